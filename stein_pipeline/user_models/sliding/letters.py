"""The law of a line of letters: independent ones, or a stationary Markov chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.compiled import kernel

MOST_LETTERS = 2**16


@dataclass(frozen=True, eq=False)
class Letters:
    """The law of one letter, and for a Markov chain that of the next letter given the last."""

    probabilities: Array
    transitions: Array | None = None

    @classmethod
    def of(cls, user: Any) -> "Letters":
        """The letters that a user's class declares, checked."""
        name = type(user).__name__
        probabilities = getattr(user, "probabilities", None)
        transitions = getattr(user, "transitions", None)
        if (probabilities is None) == (transitions is None):
            raise InputError(f"the class {name} needs either `probabilities` or `transitions`.")
        if transitions is None:
            return cls(_checked(probabilities, 1, f"{name}.probabilities"))
        P = _checked(transitions, 2, f"{name}.transitions")
        if (P[0] == P).all():
            return cls(P[0])
        return cls(_stationary(P, f"{name}.transitions"), P)

    @property
    def k(self) -> int:
        """The size of the alphabet."""
        return len(self.probabilities)

    def after(self, size: int) -> Array:
        """The next letter's law after each of `size` words, which are numbered in base k."""
        if self.transitions is None:
            return np.broadcast_to(self.probabilities, (size, self.k))
        return np.tile(self.transitions, (size // self.k, 1))

    def of_words(self, length: int) -> Array:
        """The probability of each word of this length. Its first letter is its leading digit."""
        weights = self.probabilities if length else np.ones(1)
        for _ in range(length - 1):
            weights = (weights[:, None] * self.after(len(weights))).ravel()
        return weights

    def possible(self, length: int) -> Array:
        """Whether each word of this length can occur, however small its probability is."""
        steps = None if self.transitions is None else 1.0 * (self.transitions > 0)
        return Letters(1.0 * (self.probabilities > 0), steps).of_words(length) > 0

    def sample(self, rng: Generator, size: int, n: int) -> Array:
        """So many lines of n letters."""
        laws = self.probabilities[None]
        if self.transitions is not None:
            laws = np.vstack([laws, self.transitions])
        ends = np.cumsum(laws, axis=1)
        ends /= ends[:, -1:]
        lines = np.empty((size, n), np.uint16)
        rows = 1 + 2**16 // n
        for start in range(0, size, rows):
            some = lines[start : start + rows]
            _fill(ends, rng.random(some.shape), some)
        return lines


def _checked(given: Any, axes: int, name: str) -> Array:
    """Probabilities along the last of so many axes, which all have the alphabet's size."""
    try:
        p = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, but is {given!r}.") from None
    if p.ndim != axes or len(set(p.shape)) != 1 or not 2 <= len(p) <= MOST_LETTERS:
        shape = "(k,)" if axes == 1 else "(k, k)"
        raise InputError(
            f"{name} must have the shape {shape}, for 2 to {MOST_LETTERS:,} letters, but has "
            f"{p.shape}."
        )
    if not (p >= 0).all():
        raise InputError(f"{name} may not be negative or NaN.")
    sums = p.sum(axis=-1, keepdims=True)
    worst = sums.flat[np.abs(sums - 1).argmax()]
    if abs(worst - 1) > 1e-9:
        rows = "" if axes == 1 else " in each row"
        raise InputError(f"{name} must add up to 1{rows}, but add up to {worst:.10g}.")
    return np.asarray(p / sums)


def _stationary(P: Array, name: str) -> Array:
    """A chain's one stationary law, which is exactly 0 at any letter that it leaves for good."""
    from scipy.sparse.csgraph import connected_components

    _, group = connected_components(P > 0, connection="strong")
    leaves = ((P > 0) & (group[:, None] != group)).any(axis=1)
    closed = set(group) - set(group[leaves])
    if len(closed) != 1:
        raise InputError(f"{name} has several stationary laws: some letters never lead to others.")
    kept = np.flatnonzero(group == closed.pop())
    # Grassmann, Taksar and Heyman's elimination, which never subtracts.
    Q = P[np.ix_(kept, kept)]
    for last in range(len(Q) - 1, 0, -1):
        Q[:last, last] /= Q[last, :last].sum()
        Q[:last, :last] += np.outer(Q[:last, last], Q[last, :last])
    weights = np.ones(len(Q))
    for j in range(1, len(Q)):
        weights[j] = weights[:j] @ Q[:j, j]
    law = np.zeros(len(P))
    law[kept] = weights / weights.sum()
    return law


@kernel("void(f8[:,::1], f8[:,::1], u2[:,::1])")
def _fill(ends: Array, uniforms: Array, lines: Array) -> None:
    """Turn uniforms into letters. `ends` has the first letter's cumulative law, then the next's."""
    k, is_chain = ends.shape[1], len(ends) > 1
    for s in range(len(lines)):
        law = 0
        for i in range(lines.shape[1]):
            u, letter = uniforms[s, i], 0
            if k > 16:
                letter = int(np.searchsorted(ends[law], u, side="right"))
            else:
                for a in range(k - 1):
                    letter += u >= ends[law, a]
            lines[s, i] = letter
            law = letter + 1 if is_chain else 0
