"""A user's `reference_law` and `alternative`: the test as they use it.

A class with a coupling may have these names for another purpose. So there a fault only leaves them
unused, with a warning.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.theory.approximations import Approximation
from stein_pipeline.theory.discrete_law import ROUNDING
from stein_pipeline.theory.tails import ALTERNATIVES
from stein_pipeline.user_models.sampler import Sampler, describe

TWO_SIDED = "two-sided"


@dataclass(frozen=True)
class OwnTest:
    alternative: str = TWO_SIDED
    law_name: str = ""  # empty where there is no reference law


def own_test(sampler: Sampler, target: Array, unused: list[str]) -> OwnTest:
    """The class's alternative and the name of its law, which is tried on these target values.

    Why either is not used is added to `unused`.
    """
    found = {}
    for name, read in (("alternative", _alternative), ("law_name", _tried_law_name)):
        try:
            found[name] = read(sampler, target)
        except InputError as fault:
            if sampler.needs_its_test:
                raise
            unused.append(str(fault).rstrip("."))
    return OwnTest(**found)


def _alternative(sampler: Sampler, target: Array) -> str:
    given = getattr(sampler.user, "alternative", TWO_SIDED)
    if not (isinstance(given, str) and given in ALTERNATIVES):
        choices = ", ".join(map(repr, ALTERNATIVES))
        raise sampler.fault("alternative", f"must be one of {choices}, but is {given!r}.")
    return given


def _tried_law_name(sampler: Sampler, target: Array) -> str:
    """The name of the class's reference law, once that has given p-values for the target."""
    law = _scipy_law(sampler)
    if law is None:
        return ""
    approximation = reference(sampler)
    some = target[:20]
    if (approximation.less(some) + approximation.greater(some) < 1 - 1e-6).any():
        raise sampler.fault("reference_law", "gave a law whose two tails do not add up to 1.")
    return _name(law)


def _scipy_law(sampler: Sampler) -> Any:
    """What the class's `reference_law` is or returns, or None."""
    law = getattr(sampler.user, "reference_law", None)
    if callable(law) and not hasattr(law, "cdf"):
        law = sampler.call("reference_law")
    if law is not None and not (hasattr(law, "cdf") and hasattr(law, _upper_tail_method(law))):
        raise sampler.fault(
            "reference_law",
            f"must return a SciPy law, such as scipy.stats.t(9), but gave {type(law).__name__}.",
        )
    return law


def _upper_tail_method(law: Any) -> str:
    """SciPy's frozen laws call P(X > x) `sf`, and its newer ones `ccdf`."""
    return "ccdf" if hasattr(law, "ccdf") else "sf"


def _name(law: Any) -> str:
    """A SciPy law in short, such as "t(29)"."""
    family = getattr(getattr(law, "dist", law), "name", None)
    if not isinstance(family, str):
        text = str(law)
        return text[:100] if " object at 0x" not in text else type(law).__name__

    def short(value: Any) -> str:
        return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)

    arguments = [short(value) for value in getattr(law, "args", ())]
    arguments += [f"{name}={short(value)}" for name, value in getattr(law, "kwds", {}).items()]
    return f"{family}({', '.join(arguments)})"


def reference(sampler: Sampler) -> Approximation:
    """The class's reference law, for values of the target in the sampler's units."""
    law = _scipy_law(sampler)
    at_most = _checked(sampler, law.cdf)
    above = _checked(sampler, getattr(law, _upper_tail_method(law)))
    own = sampler.units.outside
    atom = _an_atom(sampler, law)
    if atom is None:
        return Approximation(lambda v: at_most(own(v)), lambda v: above(own(v)))
    if hasattr(getattr(law, "dist", law), "xk"):  # its atoms are listed, and lie on no lattice
        slack = ROUNDING * float(law.std())
        return Approximation(lambda v: at_most(own(v) + slack), lambda v: above(own(v) - slack))
    # The others lie a whole number apart, and are not all defined in between.
    return Approximation(
        lambda v: at_most(atom + np.floor(own(v) - atom + ROUNDING)),
        lambda v: above(atom + np.ceil(own(v) - atom - ROUNDING) - 1),
    )


def _an_atom(sampler: Sampler, law: Any) -> float | None:
    """A value to which the law gives a chance of its own, or None if the law is continuous."""
    if not hasattr(law, "pmf"):
        return None
    _checked(sampler, law.cdf)(np.zeros(1))  # wrong parameters are named here
    median = float(law.median())
    return median if law.pmf(median) > 0 else None


def _checked(sampler: Sampler, tail: Callable[[Array], Any]) -> Callable[[Array], Array]:
    """A law's tail function, with an InputError wherever it fails or gives no probabilities."""

    def checked(x: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                p = np.asarray(tail(x.ravel()), dtype=float).reshape(x.shape)
        except Exception as error:
            problem = f"must return one law with all its parameters ({describe(error)})."
            raise sampler.fault("reference_law", problem) from None
        if not ((p >= -1e-9) & (p <= 1 + 1e-9)).all():
            problem = "gave a law with NaN for a probability. Are its parameters in range?"
            raise sampler.fault("reference_law", problem)
        return p

    return checked
