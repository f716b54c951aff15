"""The theorems take anything that NumPy takes for an array."""

import pytest
from numpy.testing import assert_allclose

import stein_pipeline as sp

quick = pytest.mark.quick


@quick
def test_theory_takes_lists():
    assert_allclose(sp.theory.kolmogorov_bound([1, 2], [3, 4], 0), [4, 6])
