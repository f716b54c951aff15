"""A test on data withholds a bound that its sample cannot support."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

import stein_pipeline as sp

pytestmark = pytest.mark.slow


def test_moran_with_two_neighbouring_ones_gets_no_small_bound():
    w = squareform(pdist(np.indices((30, 30)).reshape(2, -1).T)) == 1
    for seed in range(1, 9):  # until a sample lacks the rare permutations, as most do
        result = sp.moran(w, np.arange(900) < 2, permutations=999, seed=seed)
        if not result.kolmogorov_bound > result.kolmogorov > 0.45:
            break
    assert np.isnan(result.kolmogorov_bound) and "withheld" in result.warnings[0]
    assert "withheld" in str(result) and result.to_dict()["kolmogorov_bound"] is None
