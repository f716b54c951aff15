"""What a test on data says."""

from types import SimpleNamespace

import numpy as np
import pytest

import stein_pipeline as sp
from stein_pipeline.on_data.result import verdict


def test_the_verdict_names_the_exact_p_value_that_the_permutations_cannot_see():
    result = sp.mann_whitney(np.arange(22), 100 + np.arange(23), permutations=99, bound=False)
    assert result.p_permutation == 0.01
    assert result.verdict.endswith("Quote the exact p-value, 4.858e-13.")  # 2 / C(45, 22)


@pytest.mark.parametrize(
    ("method", "value", "low", "high", "named"),
    [
        ("exact", 0.02, 0.02, 0.02, "the exact p-value, 0.02"),
        ("permutations", 0.02, 0.015, 0.03, "the permutation p-value, 0.02 (0.015 to 0.03)"),
        ("splitting", 0.02, 0.015, 0.03, "the p-value from splitting, 0.02 (0.015 to 0.03)"),
        ("below", 0.0201, 0, 0.0201, "the p-value's upper limit, < 0.021"),
    ],
)
@pytest.mark.parametrize("normal", [0.021, 0.04, 0.9])
def test_every_verdict_names_the_p_value_to_quote(method, value, low, high, named, normal):
    p = SimpleNamespace(value=value, low=low, high=high, method=method)
    assert verdict(np.log10(normal), p).endswith(f"Quote {named}.")
