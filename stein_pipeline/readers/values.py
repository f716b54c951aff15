# SHIM
from stein_pipeline.readers.inputs.values import as_values as as_values
