# SHIM
from stein_pipeline.readers.formats.labelled import mirror_zeros as mirror_zeros
from stein_pipeline.readers.formats.labelled import zero_half as zero_half
