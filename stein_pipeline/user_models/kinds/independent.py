"""States of independent entries: their base class, their paths, their check and their chain.

A path turns a state into a fresh copy, and needs no embedding. The copy's entries come in one at a
time, in a random order. As entry j comes in, the statistic changes by gⱼ; alone, it would change it
by δⱼ. With J uniform, G = n g_J has E[G | X] = −U.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError
from stein_pipeline.estimation.moments import row_layout, rows_of_moves
from stein_pipeline.quantities.moments import MOMENTS
from stein_pipeline.theory.embedding import Embedding, PathEmbedding
from stein_pipeline.user_models.chains import ModelChain, Scale
from stein_pipeline.user_models.checks import LEVEL, comparisons, p_bound
from stein_pipeline.user_models.entries import EntryLaw, coded, entry_law, place_of, with_entry
from stein_pipeline.user_models.kinds.base import (
    ReadyMade,
    Stepped,
    each_with_each,
    overrides,
    without_objects,
)
from stein_pipeline.user_models.pilot import Pilot, require_variation
from stein_pipeline.user_models.sampler import TARGET_COLUMN, Sampler, tamed
from stein_pipeline.user_models.steps import PILOT_STEPS, Drifts, Regression, SampledSteps
from stein_pipeline.user_models.visited.states import AllEntries, are_few

PATHS = 4  # from each state, unless `steps` says otherwise
PAIRS = 2000  # of states
LIGHT_TAIL = 0.03  # the share of steps that carry E δ⁴ is 0.086 if δ is normal
REPEATS_AT_THE_END = 5
PRODUCTS = 400_000  # pairs of entries: a few are each tried against all
# The fit of Λ lists the moves of as many states as let it read so many entries, or of the fewest.
LISTING_WORK, FEWEST_LISTED = 2e9, 200
ADVICE = "Sample independent variables, and build the rest from them in statistic."


class Independent(ReadyMade):
    """Any function of independent variables. Write `sample` and `statistic`.

    `sample(rng, size)` returns an array of `size` states, in which every entry is independent of
    the others. Their laws may differ, and be discrete or continuous. `statistic(states)` returns
    the shape (size,), or (size, columns) with the target last.

    Where the entries have finitely many values, write `entry_law()` too. It returns those values,
    in the shape (k,), and their chances, in the shape (k,) or a state's shape + (k,). Then up to
    2²⁰ states are visited whole, and the bounds are guarantees. With more, the drift has no noise.

    Notes
    -----
    The projected and refined bounds need no embedding: they come from a path that turns a state
    into an independent copy, one entry at a time. Theorem 2.1's terms are those of your columns.

    References
    ----------
    Chatterjee (2008), *A new method of normal approximation*.

    Examples
    --------
    >>> class Rises(sp.Independent):
    ...     def sample(self, rng, size):
    ...         return rng.random((size, 30))
    ...
    ...     def statistic(self, states):
    ...         return (states[:, 1:] > states[:, :-1]).sum(axis=1)
    >>> cell = sp.analyse(Rises(), states=200, draws=0, fit_states=5000)
    >>> bool(cell.by_path), round(float(cell.target_mean) * 2)
    (True, 29)
    """

    sample: Callable[[Generator, int], Array]

    def step(self, rng: Generator, states: Array) -> Array:
        """Resample one uniformly chosen entry of each state.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of all randomness.
        states : ndarray, shape (size, ...)
            As from `sample`. They are not changed.

        Returns
        -------
        ndarray, shape (size, ...)

        Examples
        --------
        >>> class Uniforms(sp.Independent):
        ...     def sample(self, rng, size):
        ...         return rng.random((size, 5))
        >>> np.count_nonzero(Uniforms().step(np.random.default_rng(1), np.zeros((2, 5))), axis=1)
        array([1, 1])
        """
        fresh = np.asarray(self.sample(rng, len(states))).reshape(len(states), -1)
        after = states.reshape(fresh.shape).astype(np.result_type(states, fresh))
        at = np.arange(len(states)), rng.integers(fresh.shape[1], size=len(states))
        after[at] = fresh[at]
        return after.reshape(states.shape)


class IndependentEntries(Stepped):
    """The kind of `Independent`."""

    def check_class(self) -> None:
        super().check_class()
        refuse_own_coupling(self)

    def sample(self, rng: Generator, size: int) -> Array:
        """The user's states, checked to be numbers or letters that always have one shape."""
        states = without_objects(self, super().sample(rng, size))
        shape = vars(self).setdefault("_first_shape", states.shape[1:])
        if states.shape[1:] != shape:
            raise self.fault(
                "sample", f"gave states of the shapes {shape} and {states.shape[1:]}: fix one."
            )
        return states

    def check_states(self, rng: Generator) -> float:
        p = check_independence(self, rng)
        if self._law:
            self._law.check(self, rng)
        return p

    @cached_property
    def _law(self) -> EntryLaw | None:
        return entry_law(self)

    @cached_property
    def steps(self) -> SampledSteps:
        return _WithListedMoves(self, self._law) if self._law else _AlongPaths(self)

    def all_states(self) -> AllEntries | None:
        if self._law is None:
            return None
        sizes = np.count_nonzero(self._law.chances[self._law.varying], axis=1)
        return AllEntries(self, self._law) if are_few(sizes.tolist()) else None

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        self.check_states(rng)
        return _Resampling(self, scale, value)


def refuse_own_coupling(sampler: Sampler) -> None:
    """Raise an InputError if a class that derives from `Independent` has its own step or moves."""
    if sampler.defines("moves") or overrides(sampler.user, Independent, "step"):
        raise InputError(
            f"the class {sampler.name} has its own step or moves, but Independent supplies the "
            "coupling. Remove them, or the base class."
        )


class _AlongPaths(SampledSteps):
    """Finds a state's moments along `count` paths, each of which is one batch."""

    embedding_type = PathEmbedding

    def count(self, asked: int | None, slowest_rate: float) -> int:
        return max(asked or PATHS, 2)  # a path's noise is found from the others

    def variables(self, count: int) -> Record:
        return super().variables(count) | {"by_path": True}

    @cached_property
    def _path_bytes(self) -> int:
        """About how many bytes one path takes, judged from three pairs of states."""
        X, Y = self.sampler.sample(default_rng(0), 6).reshape(2, 3, -1)
        return int(X[0].nbytes + 16 * len(self.sampler.units.unit) * ((X != Y).sum() / 3 + 8))

    @cached_property
    def _path_length(self) -> float:
        """About how many entries differ between two states, judged from ten pairs."""
        X, Y = self.sampler.sample(default_rng(0), 20).reshape(2, 10, -1)
        return max(float((X != Y).sum() / 10), 1)

    def extra_bytes(self, count: int) -> float:
        return count * self._path_bytes / 4

    def work(self, asked: int | None) -> float:
        entries = self.sampler.few_states[0].size
        return float(2 * (asked or PATHS) * self._path_length * entries)

    def state_seconds(self, step_seconds: float, asked: int | None) -> float:
        """What the paths from one state take, by the clock."""
        rng = default_rng(1)
        states, V = next(self.sampler.batches(rng, 200, self.extra_bytes(1)))
        start = time.process_time()
        random_paths(self.sampler, rng, states, V)
        return (asked or PATHS) * (time.process_time() - start) / len(V)

    def _some_steps(
        self, rng: Generator, states: Array, V: Array, count: int
    ) -> tuple[Array, Array]:
        return changing_steps(self.sampler, rng, states, V, count)

    def large_steps(self, pilot: Pilot) -> float:
        """How many of a path's steps carry E δ⁴, on which Var T rests, if δ has a long tail."""
        size = pilot.largest[:, TARGET_COLUMN]
        # A largest step that comes again and again is the end of the tail.
        if np.isclose(size, size.max(), rtol=1e-9, atol=0).sum() >= REPEATS_AT_THE_END:
            return np.inf
        fourth = (size / size.max()) ** 4
        carriers = fourth.sum() ** 2 / (fourth @ fourth)
        if carriers > LIGHT_TAIL * PILOT_STEPS * np.count_nonzero(size):
            return np.inf
        return float(self._path_length * carriers / (PILOT_STEPS * len(size)))

    def rows(
        self,
        rng: Generator,
        states: Array,
        V: Array,
        count: int,
        fits: list[Embedding],
        scale: Array,
    ) -> Array:
        """The states' conditional moments as (states, fits, paths, row), for W = V / `scale`."""
        owner = np.arange(len(V)).repeat(count)
        parts = []
        for some in np.array_split(owner, 1 + len(owner) * self._path_bytes // 2**24):
            if len(some):
                paths = random_paths(self.sampler, rng, states[some], V[some])
                parts.append(paths.rows(fits, scale))
        rows = np.concatenate(parts)
        return rows.reshape(len(V), -1, *rows.shape[1:]).swapaxes(1, 2)


class _WithListedMoves(_AlongPaths):
    """Lists every move by the entries' law. Only the moments that need G come from the paths."""

    can_mirror = False
    has_noisy_drifts = False

    def __init__(self, sampler: Sampler, law: EntryLaw) -> None:
        super().__init__(sampler)
        self._law = law
        self._others = len(law.values) - 1  # the values to which an entry may change
        self._move_count = len(law.varying) * self._others

    def extra_bytes(self, count: int) -> float:
        numbers_for_a_move = len(self.sampler.units.unit) + 1  # its changes, and its chance
        return super().extra_bytes(count) + 8 * self._move_count * numbers_for_a_move

    @property
    def _listing_work(self) -> float:
        return float(self._move_count * self.sampler.few_states[0].size)

    def work(self, asked: int | None) -> float:
        return super().work(asked) + self._listing_work

    def state_seconds(self, step_seconds: float, asked: int | None) -> float:
        path_share = super().work(asked) / self.work(asked)
        return super().state_seconds(step_seconds, asked) / path_share

    def extra_fit_states(self, fit_states: int) -> int:
        affordable = LISTING_WORK / self._listing_work
        return int(np.clip(affordable, FEWEST_LISTED, max(fit_states // 25, 1000)))

    def _moves(self, rng: Generator, states: Array, V: Array, count: int) -> tuple[Array, Array]:
        """Each varying entry takes each other value. The statistic sees no impossible state."""
        law = self._law
        values, states, codes = coded(self.sampler, states, law.values)
        Delta = np.zeros((len(states), V.shape[1], self._move_count))
        chances = np.empty((len(states), self._move_count))
        for state, move in each_with_each(states, self._move_count):
            entry = law.varying[move // self._others]
            code = (codes[state, entry] + move % self._others + 1) % len(values)
            chances[state, move] = chance = law.chances[entry, code] / len(law.varying)
            state, move, entry, code = (x[chance > 0] for x in (state, move, entry, code))
            if len(state):
                after = with_entry(states[state], entry, values[code])
                Delta[state, :, move] = self.sampler.statistic(after, keep=False) - V[state]
        return Delta, chances

    def _listed(self, rng: Generator, size: int) -> Pilot:
        batches = self.sampler.batches(rng, size, self.extra_bytes(0))
        return Pilot.joined([Pilot.of(V, *self._moves(rng, x, V, 0)) for x, V in batches])

    def for_regression(self, rng: Generator, pilot: Pilot) -> Regression:
        listed = self._listed(rng, self.extra_fit_states(len(pilot.V)))
        require_variation(listed.V)
        return Regression(listed, np.inf, [])

    def drifts(self, rng: Generator, size: int, asked: int | None) -> list[Drifts]:
        listed = self._listed(rng, size)
        return [Drifts(listed.V, listed.drift, np.zeros_like(listed.V))]

    def rows(
        self,
        rng: Generator,
        states: Array,
        V: Array,
        count: int,
        fits: list[Embedding],
        scale: Array,
    ) -> Array:
        rows = super().rows(rng, states, V, count, fits, scale)
        Delta, chance = self._moves(rng, states, V, 0)
        Delta /= scale[:, None]
        for k, fit in enumerate(fits):
            listed = rows_of_moves(fit, Delta, chance, np.zeros_like(Delta))
            for name, part in row_layout(fit).items():
                if name == "drift" or not MOMENTS[name].needs_G:
                    rows[:, k, :, part] = listed[:, None, part]
        return rows


@dataclass(frozen=True)
class Paths:
    """The changes g and δ along paths, as (paths, columns, places), with 0 past a path's end."""

    g: Array
    delta: Array
    entries: int  # of a state

    def rows(self, fits: list[Embedding], scale: Array) -> Array:
        """Each path's conditional moments, as (paths, fits, row), for W = statistic / `scale`."""
        chance = np.full((1, self.delta.shape[2]), 1 / self.entries)
        Delta = self.delta / scale[:, None]
        G = self.g * (self.entries / scale[:, None])
        return np.stack([rows_of_moves(fit, Delta, chance, G) for fit in fits], axis=1)


def _flat(X: Array, Y: Array) -> tuple[Array, Array]:
    """Two batches of states as rows of entries, the first in a type that holds the second's."""
    kind = np.result_type(X, Y)
    return X.reshape(len(X), -1).astype(kind, copy=False), Y.reshape(len(Y), -1)


def _differing_entries(X: Array, Y: Array) -> tuple[Array, Array]:
    """How many entries differ between X and Y in each row, and which, row after row."""
    row, entry = np.divmod(np.flatnonzero(X != Y), X.shape[1])
    return np.bincount(row, minlength=len(X)), entry


def random_order(rng: Generator, counts: Array, entry: Array) -> Array:
    """A row for each of the `counts`, with so many of `entry` shuffled, and padded with −1."""
    places = np.arange(max(counts.max(), 1))
    order = np.full((len(counts), len(places)), -1)
    order[places < counts[:, None]] = entry
    order = rng.permuted(order, axis=1)
    entry = order[order >= 0]
    order[:] = -1
    order[places < counts[:, None]] = entry
    return order


def follow(sampler: Sampler, states: Array, V: Array, copies: Array, order: Array) -> Paths:
    """Turn each state, whose statistic is V, into its copy, with the entries in this `order`.

    All the paths move in step, so each call of the statistic takes one state from each.
    """
    counts = (order >= 0).sum(axis=1)
    longest = np.argsort(-counts, kind="stable")  # so those still moving come first
    X, Y = _flat(states[longest], copies[longest])
    V, counts = V[longest], counts[longest]
    order = order[longest].T.copy()
    g, delta = np.zeros((2, len(order), len(X), V.shape[1]))
    here, last = X.copy(), V.copy()
    for k, entries in enumerate(order[: counts[0]]):
        size = np.count_nonzero(counts > k)
        shape = (size, *states.shape[1:])
        at = np.arange(size), entries[:size]
        alone = X[:size].copy()
        alone[at] = here[at] = Y[at]
        delta[k, :size] = sampler.statistic(alone.reshape(shape), keep=False) - V[:size]
        now = sampler.statistic(here[:size].reshape(shape))
        g[k, :size] = now - last[:size]
        last[:size] = now
    back = np.argsort(longest)
    g, delta = (np.ascontiguousarray(x.transpose(1, 2, 0)[back]) for x in (g, delta))
    return Paths(g, delta, X.shape[1])


def random_paths(sampler: Sampler, rng: Generator, states: Array, V: Array) -> Paths:
    """One path from each state to a fresh copy, in a random order."""
    copies = sampler.sample(rng, len(states))
    order = random_order(rng, *_differing_entries(*_flat(states, copies)))
    return follow(sampler, states, V, copies, order)


def changing_steps(
    sampler: Sampler, rng: Generator, states: Array, V: Array, steps: int
) -> tuple[Array, Array]:
    """The changes in V over steps that do change an entry, with weights that make sums unbiased."""
    X, Y = _flat(states, sampler.sample(rng, len(states)))
    counts, entry = _differing_entries(X, Y)
    starts = np.cumsum(counts) - counts
    entry = np.append(entry, 0)  # a row with no difference may take any: it changes nothing
    changes = []
    for _ in range(steps):
        at = np.arange(len(X)), entry[starts + rng.integers(np.maximum(counts, 1))]
        after = X.copy()
        after[at] = Y[at]
        changes.append(sampler.statistic(after.reshape(states.shape), keep=False) - V)
    return np.dstack(changes), np.repeat(counts[:, None] / (X.shape[1] * steps), steps, axis=1)


def check_independence(sampler: Sampler, rng: Generator) -> float:
    """Test that a state's entries are independent: raise an InputError, or bound the p-value.

    Take two states. If their entries are independent, exchanging any of them between the two leaves
    the law of the pair as it is. Every feature here changes sign under such an exchange, so it is
    exactly symmetric, and Hoeffding's inequality bounds the rate of false alarms.
    """
    pilot = tamed(sampler.draws(rng, 200))
    some = sampler.sample(rng, 9)
    shape, n = some.shape[1:], some[0].size
    centre = np.median(some.reshape(9, n), axis=0) if some.dtype.kind == "f" else None
    probes = np.sort(rng.permutation(n)[: max(PRODUCTS // n, 4)])
    kinds_of_sign = 1 if centre is None else 2
    sums, counts = np.zeros((2, kinds_of_sign, len(probes), n), np.float32)
    halves, mixed, faults = [], [], []
    for size in sampler.batch_sizes(PAIRS):
        states = sampler.sample(rng, size)
        V = sampler.values(states)
        copies = sampler.sample(rng, len(states))
        X, Y = (x.reshape(len(states), n) for x in (states, copies))
        swap = rng.integers(2, size=X.shape, dtype=bool)
        features = []
        for k, signs in enumerate(comparisons(X, Y, centre)):
            sums[k] += signs[:, probes].T @ signs
            counts[k] += np.abs(signs[:, probes]).T @ np.abs(signs)
            part = (signs * swap).sum(axis=1, dtype=float)
            features.append(part * (signs.sum(axis=1, dtype=float) - part))
        halves.append(np.column_stack(features))
        try:
            others = (x.reshape(states.shape) for x in (Y, *np.where(swap, [Y, X], [X, Y])))
            mixed.append(_mixed(tamed(np.array([V, *map(sampler.values, others)])), pilot))
        except InputError as fault:  # dependence may be its cause, so that is looked for first
            faults.append(fault)

    z = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
    z[:, np.arange(len(probes)), probes] = 0
    _, probe, other = np.unravel_index(z.argmax(), z.shape)
    first, second = (place_of(k, shape) for k in sorted((probes[probe], other)))
    found = {
        f"{first} and {second} go together": 2 * z.size * np.exp(-(float(z.max()) ** 2) / 2),
        "some rise as others rise or fall": p_bound(np.concatenate(halves)),
    }
    if not faults:
        found["a mixture of two states has another law"] = p_bound(np.concatenate(mixed))
    for sign, p in found.items():
        if 3 * p < LEVEL:
            raise sampler.fault("sample", f"gives entries that are dependent: {sign}. {ADVICE}")
    if faults:
        raise faults[0]
    return min(3 * min(found.values()), 1.0)


def _mixed(seen: Array, pilot: Array) -> Array:
    """Features of the two states' statistics, less those of their two mixtures."""
    U = (seen - pilot.mean(axis=0)) / np.where(pilot.std(axis=0), pilot.std(axis=0), 1)
    features = np.dstack([np.tanh(U), np.minimum(U * U, 9)])
    return np.asarray((features[0] + features[1]) - (features[2] + features[3]))


class _Resampling(ModelChain):
    """Independent entries. A sweep takes a fresh copy's entries in, a random block at a time."""

    most_at_once = 10**9

    def _proposals(self, rng: Generator, states: Array) -> Iterator[Array]:
        blocks = ceil(self.entries / int(self.at_once))
        in_turn = np.tile(np.arange(self.entries, dtype=np.int32) % blocks, (len(states), 1))
        while True:
            fresh = self.sample(rng, len(states))
            block = rng.permuted(in_turn, axis=1).reshape(states.shape)
            for k in rng.permutation(blocks):
                yield np.where(block == k, fresh, states)
