# SHIM
from stein_pipeline.readers.formats.labelled import Labelled as Labelled
