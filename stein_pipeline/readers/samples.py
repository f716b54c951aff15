# SHIM
from stein_pipeline.readers.inputs.samples import Samples as Samples
from stein_pipeline.readers.inputs.samples import (
    paired_values,
    paired_values_in_table,
    two_samples,
    two_samples_in_table,
)

paired = paired_values
unpaired = two_samples
grouped_in = two_samples_in_table
paired_in = paired_values_in_table
