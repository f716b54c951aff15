"""Two matrices, a map and values for six sites, which the readers' tests save and read."""

import numpy as np
import pandas as pd
import writers
from scipy import stats
from scipy.spatial.distance import squareform

NAMES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"]
B, C = (writers.distances(np.random.default_rng(seed), 6, False) for seed in (1, 2))
R = stats.pearsonr(squareform(B), squareform(C))[0]
PATH = np.eye(6, k=1) + np.eye(6, k=-1)
Y = np.array([2, 3.5, 3, 6, 9.5, 8])
TURN = [3, 0, 5, 2, 4, 1]


def frame(x, order=range(6)):
    return pd.DataFrame(x, NAMES, NAMES).iloc[list(order), list(order)]


def moran_i(w, y):
    """With rows that sum to 1, from the definition."""
    w = w / np.maximum(w.sum(axis=1, keepdims=True), 1e-300)
    z = y - y.mean()
    return len(y) / w.sum() * (z @ w @ z) / (z @ z)


def rows(table, **options):
    return [line.split(",") for line in table.to_csv(**options).splitlines()]
