# SHIM
from stein_pipeline.readers.inputs.matrices import as_array4 as as_array4
from stein_pipeline.readers.inputs.matrices import as_matrix as as_matrix
from stein_pipeline.readers.inputs.matrices import as_weights as as_weights
