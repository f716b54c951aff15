"""What a user's class declares of its target: `names`, `law`, `reference_law` and `alternative`.

A class may have these names for another purpose. Then a fault only leaves them unused, with a
warning: the first two if it has no base class, and the last two if it has a coupling.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.theory.approximations import Approximation
from stein_pipeline.theory.discrete_law import ROUNDING
from stein_pipeline.theory.normal import ALTERNATIVES
from stein_pipeline.user_models.checks import LEVEL, surprise
from stein_pipeline.user_models.sampler import Sampler, describe, exactly, lacks_moments

TWO_SIDED = "two-sided"
_TWO_SIDED_P_VALUE = (
    "the reference law is uniform and there is no `alternative`, so large values reject too. If "
    'the statistic is a p-value, set alternative = "less"'
)


@contextmanager
def faults_tolerated(sampler: Sampler, unused: list[str]) -> Iterator[None]:
    """Add a fault's message to `unused` and go on, if the class has no base class."""
    try:
        yield
    except InputError as fault:
        if sampler.has_base_class:
            raise
        unused.append(str(fault).rstrip("."))


def names(sampler: Sampler) -> list[str]:
    """The names that the user's class gives to the columns in use, or an empty list."""
    given = getattr(sampler.user, "names", None)
    if given is None:
        return []
    given = sampler.call("names") if callable(given) else given
    given = [given] if isinstance(given, str) else given
    listed = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(listed) != sampler.width or not all(isinstance(x, str) and x for x in listed):
        wanted = f"a text for each of the statistic's {sampler.width} columns"
        raise sampler.fault("names", f"must hold {wanted}.")
    return [str(listed[k]) for k in sampler.columns or range(len(listed))]


class Law(NamedTuple):
    """A target's law given that it does not fail, and the chance that it does."""

    values: Array  # ascending, and perhaps infinite
    mass: Array
    failure_rate: float

    @property
    def has_moments(self) -> bool:
        return not lacks_moments(self.values).any()


def own_law(sampler: Sampler) -> Law | None:
    """The law of the target that the user's class gives, if any."""
    given = getattr(sampler.user, "law", None)
    if callable(given):
        given = sampler.call("law")
    elif not sampler.has_base_class:
        return None
    if given is None:
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise sampler.fault("law", "must return the pair (values, probabilities).")
    x = exactly(given[0], sampler.any_numbers("law", given[0]))
    mass = sampler.numbers("law", given[1])
    if x.ndim != 1 or x.shape != mass.shape:
        raise sampler.fault("law", f"gave the shapes {x.shape} and {mass.shape}, not two (k,).")
    single = getattr(given[1], "dtype", None) == np.float32
    if mass.min(initial=0) < -1e-12:
        raise sampler.fault("law", "gave a negative probability.")
    if abs(mass.sum() - 1) > (1e-6 if single else 1e-9):
        raise sampler.fault(
            "law", f"must give probabilities that sum to 1, but their sum is {mass.sum():.10g}."
        )
    x = sampler.units.of_target().inside(x)
    is_kept = (mass > 0) & ~np.isnan(x)
    if not is_kept.any():
        raise sampler.fault("law", "gave only NaN for its values.")
    atoms, which = np.unique(x[is_kept], return_inverse=True)
    failure_rate = float(np.maximum(mass[np.isnan(x)], 0).sum() / mass.sum())
    return Law(atoms, np.bincount(which, mass[is_kept]) / mass[is_kept].sum(), failure_rate)


def check_law(sampler: Sampler, law: Law, target: Array) -> None:
    """Check a declared law against the target's draws, atom by atom and tail by tail."""
    own = sampler.units.outside
    failed = np.isnan(target)
    if surprise(failed.sum(), len(target), law.failure_rate) > np.log(4 / LEVEL):
        raise sampler.fault(
            "law",
            f"disagrees with simulation: P(target is NaN) is given as {law.failure_rate:.4g}, but "
            f"comes out near {failed.mean():.3g}.",
        )
    if failed.all():
        return
    atoms, target = (np.clip(x, -1e300, 1e300) for x in (law.values, target[~failed]))
    nearest = np.searchsorted(atoms[:-1] / 2 + atoms[1:] / 2, target)
    gap = np.maximum(np.abs(target - atoms[nearest]) - 1e-14 * np.abs(target), 0)
    spread = _spread(np.unique(target))
    # The statistic may have been summed in single precision.
    excess = gap - 1e-4 * spread - 1e-6 * np.minimum(np.abs(target), 1e4 * spread)
    if excess.max() > 0:
        taken = target[excess.argmax()]
        taken = own(taken if abs(taken) < 1e300 else taken * np.inf)
        raise sampler.fault("law", f"gives no chance to {taken:.10g}, which the target took.")
    # Atoms closer than that cannot be told apart.
    closest = 4 * gap.max() + 1e-9 * spread + 4e-14 * np.abs(atoms)
    starts = np.flatnonzero(np.diff(atoms, prepend=-np.inf) > closest)
    ends = np.append(starts[1:], len(atoms)) - 1
    N = len(target)
    count = np.add.reduceat(np.bincount(nearest, minlength=len(atoms)), starts)
    mass = np.add.reduceat(law.mass, starts)
    for relation, at, seen, given in (
        ("≤", ends, np.cumsum(count), np.cumsum(mass)),
        ("≥", starts, np.cumsum(count[::-1])[::-1], np.cumsum(mass[::-1])[::-1]),
        ("=", starts, count, mass),
    ):
        surprises = surprise(seen, N, given)
        k = surprises.argmax()
        if surprises[k] > np.log(12 * len(mass) / LEVEL):
            raise sampler.fault(
                "law",
                f"disagrees with simulation: P(target {relation} {own(law.values[at[k]]):.6g}) is "
                f"given as {given[k]:.4g}, but comes out near {seen[k] / N:.3g}.",
            )


def _spread(distinct: Array) -> float:
    """How far apart most of these distinct values lie, whatever a few huge ones do."""
    return float(2 * np.median(np.abs(distinct - distinct[len(distinct) // 2])))


@dataclass(frozen=True)
class OwnTest:
    alternative: str = TWO_SIDED
    law_name: str = ""  # empty where there is no reference law
    test_warning: str = ""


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
    if found.get("law_name") and not hasattr(sampler.user, "alternative"):
        chances = np.array([0, 0.25, 0.5, 1])
        if np.allclose(reference_law(sampler).less(chances), chances):
            found["test_warning"] = _TWO_SIDED_P_VALUE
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
    approximation = reference_law(sampler)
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


def reference_law(sampler: Sampler) -> Approximation:
    """The class's reference law, for values of the target in the sampler's units."""
    law = _scipy_law(sampler)
    at_most = _with_limits(_checked(sampler, law.cdf), 0, 1)
    above = _with_limits(_checked(sampler, getattr(law, _upper_tail_method(law))), 1, 0)
    own = sampler.units.outside
    atom = _an_atom(sampler, law)
    if atom is None:
        return Approximation(lambda v: at_most(own(v)), lambda v: above(own(v)))
    if hasattr(getattr(law, "dist", law), "xk"):  # its atoms are listed, and lie on no lattice
        slack = ROUNDING * float(law.std())
        return Approximation(
            lambda v: at_most(own(v) + slack), lambda v: above(own(v) - slack), has_atoms=True
        )
    # The others lie a whole number apart, and are not all defined in between.
    return Approximation(
        lambda v: at_most(atom + np.floor(own(v) - atom + ROUNDING)),
        lambda v: above(atom + np.ceil(own(v) - atom - ROUNDING) - 1),
        has_atoms=True,
    )


def reach_of_law(sampler: Sampler) -> float:
    """How far from 0 the reference law's values lie at most, if they are bounded; and else 1."""
    law = _scipy_law(sampler)
    reach = float(np.abs(law.support()).max()) if hasattr(law, "support") else np.inf
    return max(reach, 1) if np.isfinite(reach) else 1


def _with_limits(tail: Callable[[Array], Array], first: int, last: int) -> Callable[[Array], Array]:
    """A tail function that is `first` at −∞ and `last` at +∞, where SciPy may fail."""

    def extended(x: Array) -> Array:
        is_far = np.abs(x) > 1e300
        if not is_far.any():
            return tail(x)
        return np.where(is_far, np.where(x < 0, first, last), tail(np.where(is_far, 0, x)))

    return extended


def _an_atom(sampler: Sampler, law: Any) -> float | None:
    """A value to which the law gives a chance of its own, or None if the law is continuous."""
    if not hasattr(law, "pmf"):
        return None
    _checked(sampler, law.cdf)(np.zeros(1))  # wrong parameters are named here
    median = float(law.median())
    # SciPy's newer laws all have `pmf`, but it fails for some that have a density.
    if hasattr(law, "pdf") and np.isfinite(law.pdf(median)):
        return None
    return median if _checked(sampler, law.pmf)(np.array(median)) > 0 else None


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
