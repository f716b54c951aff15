# SHIM
from stein_pipeline.readers.inputs.values import as_columns as as_columns
