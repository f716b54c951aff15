"""How large must n be, for runs?"""

import numpy as np
import xarray as xr

from stein_pipeline.api.arguments import check_epsilon
from stein_pipeline.arrays import Record
from stein_pipeline.models import Runs
from stein_pipeline.quantities.terms import FORMULAS
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.theory.smooth import TEST_FUNCTIONS, derivative_norms

_OVER_ROOT_N = (
    "kolmogorov_bound",
    "wasserstein_bound",
    "projected_bound",
    "bound",
    "refined_wasserstein_bound",
)
_BISECTED = (
    "refined_kolmogorov_bound",
    "refined_bound",
    "second_order_kolmogorov_bound",
    "convex_bound",
)
_POWERS: Record = {"K0": 0.5, "S": 0.5, "K2": 0.5, "K3": 0.5, "K4": 0.5, "K5": 1, "K7": 1}  # of 1/n
_POWERS |= {"J1": 0.5, "J3": 1, "J4": 0.5, "J5_parts": np.array([1, 1.5])}


def required_n(epsilon: float, p: float, d: int) -> xr.Dataset:
    """For d-runs: the smallest n from which each exact bound stays at or below `epsilon`.

    Parameters
    ----------
    epsilon : float
        The error to be guaranteed.
    p : float
        The chance of a one.
    d : int
        The length of the runs, from 2 to 10.

    Returns
    -------
    xarray.Dataset
        A variable for each bound. Those for test functions have the dimension `h`. The values
        are whole numbers, held as floats because they can be huge. `convex_bound` is NaN where Σ
        is too nearly singular to standardise W.

    Notes
    -----
    The values may pass 10⁹, the largest n of a sweep, as each term of a bound is exactly a
    constant over a power of n, from n = 6d − 7 on.

    Examples
    --------
    >>> needed = sp.required_n(0.01, p=0.5, d=3)
    >>> needed.kolmogorov_bound.item(), needed.refined_kolmogorov_bound.item()
    (579386.0, 79325.0)
    """
    check_epsilon(epsilon)
    model = Runs(100, p, d)
    d, steady = model.d, model.steady_n
    least = {
        name: np.maximum(np.ceil(steady * (bound / epsilon) ** 2), steady)
        for name, bound in _exact_bounds(steady, p, d).items()
    }
    least |= _least_n_by_bisection(epsilon, steady, p, d)
    for n in range(steady - 1, 2 * d - 1, -1):
        if not any((value == n + 1).any() for value in least.values()):
            break
        for name, bound in _exact_bounds(n, p, d).items():
            least[name] = np.where((least[name] == n + 1) & (bound <= epsilon), n, least[name])
    found = xr.Dataset(coords={"h": list(TEST_FUNCTIONS), "epsilon": epsilon, "p": p, "d": d})
    for name, size in least.items():
        found[name] = VARIABLES[name].dims, size
        found[name].attrs["long_name"] = f"smallest n with {name} ≤ {epsilon:g}"
    return found


def _exact_bounds(n: int, p: float, d: int) -> Record:
    """The exact bounds of d-runs in n bits, by their names."""
    model = Runs(n, p, d)
    exact = model.exact_terms(*_OVER_ROOT_N, *_BISECTED)
    closed_forms = model.closed_forms(derivative_norms(model.embedding))
    return exact | closed_forms


def _least_n_by_bisection(epsilon: float, steady: int, p: float, d: int) -> Record:
    """For each of the `_BISECTED` bounds, the least n ≥ `steady` where it is at most `epsilon`.

    From n = `steady` on, each of the bounds' terms is a constant over a power of n.
    """
    model = Runs(steady, p, d)
    at_steady = model.exact_terms(*_POWERS)

    def least(name: str, index: int = 0) -> float:
        def bound(n: int) -> float:
            terms = {k: at_steady[k][None] * (steady / n) ** power for k, power in _POWERS.items()}
            return float(FORMULAS.evaluate([name], e=model.embedding, **terms)[name].flat[index])

        if np.isnan(bound(steady)):
            return np.nan
        low, high = steady - 1, steady
        while bound(high) > epsilon:
            low, high = high, 2 * high
            if high > 1e307:
                return np.inf
        while high - low > max(1, high >> 53):
            middle = (low + high) // 2
            low, high = (middle, high) if bound(middle) > epsilon else (low, middle)
        return float(high)

    found = {name: np.array(least(name)) for name in _BISECTED}
    found["refined_bound"] = np.array(
        [least("refined_bound", k) for k in range(len(TEST_FUNCTIONS))]
    )
    if model.diagnosis.nearly_singular:
        found["convex_bound"] = np.array(np.nan)
    return found
