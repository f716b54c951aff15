# SHIM
from stein_pipeline.readers.inputs.matching import match_rows

side_by_side = match_rows
