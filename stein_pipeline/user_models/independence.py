"""Whether the entries of a user's states are independent.

Take two states. If their entries are independent, exchanging any of them between the two leaves
the law of the pair as it is. Every feature here changes sign under such an exchange, so it is
exactly symmetric, and Hoeffding's inequality bounds the rate of false alarms.
"""

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.user_models.checks import LEVEL, p_bound
from stein_pipeline.user_models.sampler import Sampler

PAIRS = 2000  # of states
PRODUCTS = 400_000  # pairs of entries: a few are each tried against all
ADVICE = "Sample independent variables, and build the rest from them in statistic."


def check_independence(sampler: Sampler, rng: Generator) -> float:
    """Test that a state's entries are independent: raise an InputError, or bound the p-value."""
    pilot = np.concatenate([V for _, V in sampler.batches(rng, 200)])
    some = sampler.sample(rng, 9)
    shape, n = some.shape[1:], some[0].size
    centre = np.median(some.reshape(9, n), axis=0) if some.dtype.kind == "f" else None
    probes = np.sort(rng.permutation(n)[: max(PRODUCTS // n, 4)])
    kinds_of_sign = 1 if centre is None else 2
    sums, counts = np.zeros((2, kinds_of_sign, len(probes), n), np.float32)
    halves, mixed, faults = [], [], []
    for states, V in sampler.batches(rng, PAIRS):
        copies = sampler.sample(rng, len(states))
        X, Y = (x.reshape(len(states), n) for x in (states, copies))
        swap = rng.integers(2, size=X.shape, dtype=bool)
        features = []
        for k, signs in enumerate(_signs(X, Y, centre)):
            sums[k] += signs[:, probes].T @ signs
            counts[k] += np.abs(signs[:, probes]).T @ np.abs(signs)
            part = (signs * swap).sum(axis=1, dtype=float)
            features.append(part * (signs.sum(axis=1, dtype=float) - part))
        halves.append(np.column_stack(features))
        try:
            others = (x.reshape(states.shape) for x in (Y, *np.where(swap, [Y, X], [X, Y])))
            mixed.append(_mixed(np.array([V, *map(sampler.statistic, others)]), pilot))
        except InputError as fault:  # dependence may be its cause, so that is looked for first
            faults.append(fault)

    z = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
    z[:, np.arange(len(probes)), probes] = 0
    _, probe, other = np.unravel_index(z.argmax(), z.shape)
    first, second = (_place(k, shape) for k in sorted((probes[probe], other)))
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


def _signs(X: Array, Y: Array, centre: Array | None) -> list[Array]:
    """Which state has the larger entry; and for real numbers, which has the more extreme one."""
    if X.dtype.names:  # records have no order
        return [np.zeros(X.shape, np.float32)]
    with np.errstate(invalid="ignore"):  # an entry may be infinite
        pairs = [(X, Y)] if centre is None else [(X, Y), (np.abs(X - centre), np.abs(Y - centre))]
    return [((x > y).view(np.int8) - (x < y).view(np.int8)).astype(np.float32) for x, y in pairs]


def _mixed(seen: Array, pilot: Array) -> Array:
    """Features of the two states' statistics, less those of their two mixtures."""
    U = (seen - pilot.mean(axis=0)) / np.where(pilot.std(axis=0), pilot.std(axis=0), 1)
    features = np.dstack([np.tanh(U), np.minimum(U * U, 9)])
    return np.asarray((features[0] + features[1]) - (features[2] + features[3]))


def _place(entry: int, shape: tuple[int, ...]) -> str:
    """How a user's code would index this entry of the flattened states."""
    return f"states[:, {', '.join(map(str, np.unravel_index(entry, shape or (1,))))}]"
