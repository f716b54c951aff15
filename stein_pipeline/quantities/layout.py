"""Where each moment lies, when a state's moments are laid end to end along one axis."""

from functools import cache

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.moments import LINEAR_IN_THE_STATE, MOMENTS
from stein_pipeline.quantities.moves import Moves
from stein_pipeline.theory.embedding import Embedding, PathEmbedding

Layout = dict[str, slice]


def slices(sizes: dict[str, int]) -> Layout:
    """Where parts of these sizes lie, when they are laid end to end."""
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - n, end) for (name, n), end in zip(sizes.items(), ends, strict=True)}


def length(where: Layout) -> int:
    return int(max(part.stop for part in where.values()))


@cache
def moment_sizes(d: int, rank: int, G_is_linear: bool = True) -> dict[str, int]:
    """Each moment's number of entries, found by trying its formula on a W of this shape."""
    make = Embedding if G_is_linear else PathEmbedding
    e = make(np.eye(d), np.eye(d), target=0, kept=list(range(rank)))
    one_move = Moves(e, np.zeros((1, d, 1)))
    given: Record = {"e": e, "W": np.zeros((1, d)), "drift": np.zeros((1, d))}
    for name, moment in MOMENTS.items():
        if moment.source == Source.STATE:
            given[name] = moment.evaluate(given)
        elif moment.source == Source.PRODUCT:
            first_factor, _ = moment.on_moves(one_move)
            given[name] = first_factor[..., 0]
        else:
            given[name] = moment.on_moves(one_move)[..., 0]
    return {name: given[name].shape[1] for name in MOMENTS}


def feature_layout(e: Embedding) -> Layout:
    """Where each moment lies among a state's features, which hold all of its entries."""
    return slices(moment_sizes(e.dimension, e.rank, e.G_is_linear))


@cache
def layout(d: int, rank: int) -> Layout:
    """Where each moment lies in sums over states, for W's dimension d and Σ's rank."""
    sizes = moment_sizes(d, rank)
    return slices({name: 1 if x.only_norm else sizes[name] for name, x in MOMENTS.items()})


def norm_entries(where: Layout) -> Array:
    """Whether each entry of a layout belongs to a moment of which only the norm is needed."""
    sizes = [part.stop - part.start for part in where.values()]
    return np.repeat([MOMENTS[name].only_norm for name in where], sizes)


def condensed(e: Embedding, x: Array) -> Array:
    """From `feature_layout` to `layout`, by adding up the entries of each `only_norm` moment."""
    starts: list[int] = []
    for name, part in feature_layout(e).items():
        starts += [part.start] if MOMENTS[name].only_norm else range(part.start, part.stop)
    return np.add.reduceat(x, starts, axis=-1)


def packed(where: Layout, shape: tuple[int, ...], /, **parts: Array) -> Array:
    """The parts along a last axis after `shape`, each in its place. One that is lacking is NaN."""
    result = np.full((*shape, length(where)), np.nan)
    for name, part in parts.items():
        if name not in where or part.shape[-1] != where[name].stop - where[name].start:
            raise NameError(f"the layout {where} has no part {name} of {part.shape[-1]} entries.")
        result[..., where[name]] = part
    return result


def features_without_remainder(e: Embedding) -> tuple[Array, Array]:
    """The features' means and variances where R = 0: those that follow from that, and else NaN."""
    where = feature_layout(e)
    mean = np.full(length(where), np.nan)
    for name in LINEAR_IN_THE_STATE:
        mean[where[name]] = 0
    return mean, mean.copy()
