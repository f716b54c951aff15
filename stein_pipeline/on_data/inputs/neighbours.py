"""Weights from coordinates: 1 for each of a point's nearest neighbours, or for all in a radius."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import check_links

EARTH_RADIUS = 6371.0088  # km, the mean
TIED = 1e-9  # distances that differ by a smaller share are equal
MOST_BLUR = 0.02  # the largest share of a distance that is put down to single precision


@dataclass(frozen=True)
class Neighbourhood:
    """The rule for who is a point's neighbour: the nearest so many, or all within a radius."""

    neighbours: int | None = None
    radius: float | None = None
    on_sphere: bool = False  # then a point is a longitude and a latitude, and a radius is in km

    @classmethod
    def checked(cls, neighbours: Any, radius: Any) -> "Neighbourhood | None":
        """The rule from a caller's arguments, or None if they give none."""
        if neighbours is not None and radius is not None:
            raise InputError("give --neighbours or --radius, and not both.")
        if radius is not None:
            if not (isinstance(radius, Real) and 0 <= float(radius) < np.inf):
                raise InputError(f"radius must be a number from 0, but is {radius!r}.")
            return cls(radius=float(radius))
        if neighbours is None:
            return None
        if not (isinstance(neighbours, Real) and float(neighbours) >= 1 and neighbours % 1 == 0):
            raise InputError(f"neighbours must be a whole number from 1, but is {neighbours!r}.")
        return cls(neighbours=int(float(neighbours)))

    def __str__(self) -> str:
        where = " on the sphere" if self.on_sphere else " in the plane"
        if self.neighbours:
            return f"the nearest {self.neighbours}{where}, and any that tie with the last"
        return f"all within {self.radius:g}{' km' if self.on_sphere else ''}{where}"

    def link(self, points: Array, name: str) -> Any:
        """The sparse matrix with a 1 in row i for each neighbour of point i."""
        from scipy.spatial import cKDTree

        n = len(points)
        blur = 2 * single_precision_step(points)  # two distances, each with two rounded ends
        if self.on_sphere:
            points = _in_space(points)
            blur = EARTH_RADIUS * np.radians(blur)
        _, repeats = np.unique(points, axis=0, return_counts=True)
        check_links(int(repeats @ (repeats - 1)), name)  # points that coincide are all linked
        tree = cKDTree(points)
        rounding = 8 * np.spacing(np.abs(points).max())
        reach = self._reach(tree, name)
        reach = reach * (1 + TIED) + rounding + np.minimum(blur, MOST_BLUR * reach)
        counts = np.empty(n, dtype=np.int64)
        total = start = 0
        while start < n:  # few at first, so that too large a radius is refused at once
            some = slice(start, start + min(start + 16, 10_000))
            counts[some] = tree.query_ball_point(points[some], reach[some], return_length=True)
            total += int((counts[some] - 1).sum())
            check_links(total, name)
            start = some.stop
        if not total:
            raise InputError(f"{name}: no point has a neighbour within {self.radius:g}.")
        if total == n * (n - 1):
            raise self._all_linked(name)
        parts = np.array_split(np.arange(n), min(1 + total // 10**6, n))
        found = (tree.query_ball_point(points[k], reach[k], return_sorted=True) for k in parts)
        columns = np.concatenate([np.concatenate(lists) for lists in found])
        rows = np.repeat(np.arange(n), counts)
        others = rows != columns
        return csr_array((np.ones(total), (rows[others], columns[others])), shape=(n, n))

    def _all_linked(self, name: str) -> InputError:
        """The refusal of a map on which all places are neighbours, so that no pattern can show."""
        advice = "Give a smaller radius."
        if self.neighbours:
            advice = "Too many of them coincide or tie."
        elif not self.on_sphere:
            advice += (
                " It is in the coordinates' own units, and in km only for columns that are called"
                " lon and lat."
            )
        return InputError(
            f"{name}: every place is linked to every other, as its neighbours are {self}, so "
            f"there is no pattern to test. {advice}"
        )

    def _reach(self, tree: Any, name: str) -> Array:
        """For each point, the straight distance within which its neighbours lie."""
        if self.radius is not None:
            straight = self.radius
            if self.on_sphere:
                straight = 2 * EARTH_RADIUS * np.sin(min(self.radius / EARTH_RADIUS, np.pi) / 2)
            return np.full(tree.n, straight)
        assert self.neighbours
        if self.neighbours >= tree.n - 1:
            raise InputError(
                f"{name}: has {tree.n:,} points, so with {self.neighbours:,} neighbours each would "
                "be linked to all."
            )
        check_links(tree.n * self.neighbours, name)
        distances, _ = tree.query(tree.data, [self.neighbours + 1])  # a point is nearest to itself
        return np.asarray(distances[:, 0])


def single_precision_step(points: Array) -> float:
    """The most by which rounding to single precision changed a distance, or 0 if it changed none.

    The values show it, whatever their type is now. Whole numbers and sixteenths count as exact.
    """
    with np.errstate(over="ignore"):
        single = points.astype(np.float32)
    is_rounded = (single == points).all(axis=0) & (points % (1 / 16) != 0).any(axis=0)
    steps = np.spacing(np.abs(single[:, is_rounded]).max(axis=0))
    return float(np.linalg.norm(steps))


def precision_warnings(points: Array, weights: Any, name: str) -> list[str]:
    """A warning if single precision blurs the neighbours' distances too much to find their ties."""
    blur = 2 * single_precision_step(points)
    if not blur:
        return []
    rows, columns = (x[:: 1 + weights.nnz // 10**4] for x in weights.nonzero())
    lengths = np.linalg.norm(points[rows] - points[columns], axis=1)
    if not 0 < MOST_BLUR * np.median(lengths) < blur:
        return []
    return [
        f"{name}: the coordinates have single precision, which is too coarse at their size to "
        "show which distances tie. If the places lie on a grid, make them anew as float64."
    ]


def _in_space(degrees: Array) -> Array:
    """Longitudes and latitudes as points in km from the Earth's centre."""
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    x, y = across * np.cos(longitude), across * np.sin(longitude)
    return np.asarray(EARTH_RADIUS * np.column_stack([x, y, np.sin(latitude)]))


def looks_like_distances(weights: Any) -> bool:
    """Whether nearly all pairs have a weight, and it is the larger the more their rows differ."""
    n = weights.shape[0]
    if n < 5 or weights.nnz < 0.8 * n * (n - 1):
        return False
    some = np.linspace(0, n - 1, min(n, 60)).astype(int)
    x = weights[some][:, some].toarray()
    np.fill_diagonal(x, np.nan)  # so that a pair's own weight does not count as a difference
    x /= np.nanmax(x) or 1
    above = np.triu_indices(len(x), 1)
    unlike = np.nanmean(np.abs(x[above[0]] - x[above[1]]), axis=1)
    if not np.ptp(unlike) or not np.ptp(x[above]):
        return False
    return bool(np.corrcoef(x[above], unlike)[0, 1] > 0.5)
