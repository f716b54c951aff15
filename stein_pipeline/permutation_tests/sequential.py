"""Besag and Clifford's test of several columns on one map: each stops once its p-value is large."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array
from stein_pipeline.estimation import pvalues
from stein_pipeline.estimation.splitting import TIE
from stein_pipeline.estimation.threads import check_stopped
from stein_pipeline.permutations.moran import Moran
from stein_pipeline.theory.tails import extremeness

FIRST_ROUND = 48  # permutations, which stop most columns that have no pattern
ROUND_ENTRIES = 2**21  # of the permutations that are held at once
FEWEST_FOR_BLOCK = 3  # columns: fewer are quicker one by one


class Count(NamedTuple):
    """How many of a column's permutations were as extreme as its data, and how many it took."""

    extreme: int
    permutations: int


def count_extreme(columns: list[Moran], alternative: str, most: int, rng: Generator) -> list[Count]:
    """Permute columns that share a map, each until `ENOUGH` are as extreme, or `most` times."""
    n = columns[0].n
    # Each column is shuffled first. Otherwise like columns would share their sampling error.
    shuffles = columns[0].sample(rng, len(columns))
    counts = [Count(0, 0)] * len(columns)
    active = list(range(len(columns)))
    done = 0
    while active and done < most:
        check_stopped()
        size = min(max(2 * done, FIRST_ROUND), most - done, 1 + ROUND_ENTRIES // n)
        pi = columns[0].sample(rng, size)
        hits = _as_extreme([columns[k] for k in active], shuffles[active], pi, alternative)
        for k, row in zip(active, hits, strict=True):
            lacking = pvalues.ENOUGH - counts[k].extreme
            at = np.flatnonzero(row)[:lacking]
            taken = int(at[-1]) + 1 if len(at) == lacking else size
            counts[k] = Count(counts[k].extreme + len(at), done + taken)
        done += size
        active = [k for k in active if counts[k].extreme < pvalues.ENOUGH]
    return counts


def _as_extreme(columns: list[Moran], shuffles: Array, pi: Array, alternative: str) -> Array:
    """By column and permutation: whether the shuffled column, permuted, is as extreme as it was."""
    from stein_pipeline.permutations import column_blocks

    hits = np.zeros((len(columns), len(pi)), dtype=bool)
    in_doubt = ~hits
    if len(columns) >= FEWEST_FOR_BLOCK:
        regions = columns[0].map
        values = [x.y[shuffle] for x, shuffle in zip(columns, shuffles, strict=True)]
        sd, z = np.array([(x.sd, x.z) for x in columns]).T[:, :, None]
        null = (column_blocks.link_sums(regions, values, pi) - columns[0].mean) / sd
        lead = extremeness(null, alternative) - extremeness(z, alternative)
        hits = lead > 0
        in_doubt = np.abs(lead) <= TIE + column_blocks.rounding_error(regions) / sd
    for k in np.flatnonzero(in_doubt.any(axis=1)):
        column = columns[k]
        exact = column.standardised(shuffles[k][pi[in_doubt[k]]])
        hits[k, in_doubt[k]] = pvalues.as_extreme(exact, column.z, alternative)
    return hits
