"""Distances for sine and cosine from characteristic functions, in extended precision."""

from typing import Any

import gmpy2
import numpy as np

from stein_pipeline.arrays import Array

PRECISION = 512  # bits; the phases of very rare events are as large as 2²⁰⁰


def trigonometric_gaps(target: Any, total: Any) -> Array:
    """The distances for the `TEST_FUNCTIONS`: the cosines and sines, and NaN for the bump.

    The arguments are E exp(iU), where U is the standardised target, and the standardised sum of
    all the components.
    """
    normal = gmpy2.exp(gmpy2.mpfr(-0.5))
    gaps = (target.real - normal, target.imag, total.real - normal, total.imag, np.nan)
    return np.abs([0.0 if abs(gap) < 1e-100 else float(gap) for gap in gaps])  # rounding
