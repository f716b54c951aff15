# SHIM
from stein_pipeline.cubes.whole import as_whole_cube

regular = as_whole_cube
