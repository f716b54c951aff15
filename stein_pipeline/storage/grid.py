"""Cells, their blocks of work, and each block's random stream."""

from collections.abc import Iterator, Mapping
from itertools import count, product
from typing import Any

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.storage.records import digest

Grid = Mapping[str, list[Any]]


def cells(grid: Grid) -> Iterator[Record]:
    """Each cell's axis values, with the last axis running fastest."""
    return (dict(zip(grid, values, strict=True)) for values in product(*grid.values()))


def stream(seed: int, model: str, cell: Record, stage: str, block: int) -> np.random.Generator:
    """The random generator of a block, which depends on these five things and on nothing else."""
    return np.random.default_rng(int(digest(seed, model, cell, stage, block), 16))


def boundaries(first: int, most: int, seconds_each: float) -> Iterator[int]:
    """The ends of blocks: first × (1, 2, 5, 10, 20, …), until a block takes about a second.

    Blocks hold at most `most` items. They end on round numbers, so a top-up loses no work.
    """
    while most > 1 and most * seconds_each > 1:
        most //= 10
    end = 0
    for mark in (first * m * 10**k for k in count() for m in (1, 2, 5)):
        while end < mark:
            end = min(end + most, mark)
            yield end


def blocks(total: int, ends: Iterator[int]) -> Iterator[tuple[int, int, int]]:
    """The number, start and length of each block of `total` items."""
    start = 0
    for number, end in enumerate(ends):
        if start >= total:
            return
        yield number, start, min(end, total) - start
        start = end


def cell_id(axes: Record) -> bytes:
    """The digest of a cell's axis values, which names it in the cache."""
    return bytes.fromhex(digest(axes))
