"""A randomised experiment with a skewed outcome, on which the treatment has no effect."""

import numpy as np

import stein_pipeline as sp


class Experiment(sp.Linear):
    """The sum of the outcomes of the treated, among n units."""

    def __init__(self, n, treated):
        unit = np.arange(n)
        outcome = -np.log((unit + 0.5) / n)  # the quantiles of an exponential law
        super().__init__(unit < round(treated * n), outcome)
