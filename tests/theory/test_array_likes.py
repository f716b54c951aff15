"""The theorems take anything that NumPy takes for an array."""

from tolerances import assert_close

import stein_pipeline as sp


def test_theory_takes_lists():
    assert_close(sp.theory.kolmogorov_bound([1, 2], [3, 4], 0), [4, 6])
