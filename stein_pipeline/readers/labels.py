# SHIM
from stein_pipeline.readers.cells.labels import listed as listed
