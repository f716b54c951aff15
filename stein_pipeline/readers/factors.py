# SHIM
from stein_pipeline.readers.inputs.matrices import read_factors as read_factors
