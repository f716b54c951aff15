# SHIM
from stein_pipeline.readers.cells.text import read_text as read_text
