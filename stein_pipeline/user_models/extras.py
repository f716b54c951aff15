"""A user's `names` and `law`.

A plain class may have these for another purpose. So there a fault only leaves them unused.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.special import rel_entr

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.user_models.checks import LEVEL
from stein_pipeline.user_models.sampler import Sampler


@contextmanager
def optional(sampler: Sampler, unused: list[str]) -> Iterator[None]:
    """In a plain class, note a fault in `unused` and go on. With a base class, let it be raised."""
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


def law(sampler: Sampler) -> tuple[Array, Array] | None:
    """The user's law of the target, if any: its values, ascending, and their probabilities."""
    given = getattr(sampler.user, "law", None)
    if callable(given):
        given = sampler.call("law")
    elif not sampler.has_base_class:
        return None
    if given is None:
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise sampler.fault("law", "must return the pair (values, probabilities).")
    x, mass = sampler.exact_numbers("law", given[0]), sampler.numbers("law", given[1])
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
    atoms, which = np.unique(x[mass > 0], return_inverse=True)
    return atoms, np.bincount(which, mass[mass > 0]) / mass[mass > 0].sum()


def check_law(sampler: Sampler, atoms: Array, mass: Array, target: Array) -> None:
    """Check a declared law against the target's draws, atom by atom and tail by tail."""
    own = sampler.units.outside
    nearest = np.searchsorted(atoms[:-1] / 2 + atoms[1:] / 2, target)
    gap = np.abs(target - atoms[nearest])
    # The statistic may have been summed in single precision.
    if gap.max() > 1e-4 * target.std() + 1e-6 * min(np.abs(target).max(), 1e4 * target.std()):
        raise sampler.fault(
            "law", f"gives no chance to {own(target[gap.argmax()]):.10g}, which the target took."
        )
    # Atoms closer than that cannot be told apart.
    starts = np.flatnonzero(np.diff(atoms, prepend=-np.inf) > 4 * gap.max() + 1e-9 * target.std())
    ends = np.append(starts[1:], len(atoms)) - 1
    N = len(target)
    count = np.add.reduceat(np.bincount(nearest, minlength=len(atoms)), starts)
    mass = np.add.reduceat(mass, starts)
    for relation, at, seen, given in (
        ("≤", ends, np.cumsum(count), np.cumsum(mass)),
        ("≥", starts, np.cumsum(count[::-1])[::-1], np.cumsum(mass[::-1])[::-1]),
        ("=", starts, count, mass),
    ):
        given = np.minimum(given, 1 - 1e-12)
        surprise = N * (rel_entr(seen / N, given) + rel_entr(1 - seen / N, 1 - given))
        k = surprise.argmax()
        if surprise[k] > np.log(6 * len(mass) / LEVEL):
            raise sampler.fault(
                "law",
                f"disagrees with simulation: P(target {relation} {own(atoms[at[k]]):.6g}) is given "
                f"as {given[k]:.4g}, but comes out near {seen[k] / N:.3g}.",
            )
