# SHIM
from functools import partial

from stein_pipeline.answers.many_columns import significance
from stein_pipeline.permutation_tests.moran_table import q_values

summary = partial(significance, q_values=q_values)
