"""Mergeable sums of features. State number s belongs to the jackknife's group s mod GROUPS."""

from dataclasses import dataclass

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.estimation.features import features
from stein_pipeline.estimation.moments import ConditionalMoments
from stein_pipeline.quantities.layout import condensed, feature_layout, norm_entries
from stein_pipeline.theory.embedding import Embedding

GROUPS = 40


@dataclass(frozen=True)
class Sums:
    """Count, mean and centred sum of squares of each feature, for each group along the first axis.

    `noise` sums the part of the squares that is due to sampling the steps.
    """

    count: Array
    mean: Array
    squares: Array
    noise: Array

    @classmethod
    def of(cls, group: Array, size: int, values: Array, noise: Array) -> "Sums":
        """The sums of the rows of `values`, which belong to `group`, one of `size`."""
        member = (group == np.arange(size)[:, None]).astype(float)
        count = member.sum(axis=1)
        # Centring on a value that occurs keeps a constant feature's variance at exactly 0.
        offset = member @ (values - values[0]) / np.maximum(count, 1)[:, None]
        squares = member @ (values - values[0] - offset[group]) ** 2
        return cls(count, (values[0] + offset) * (count > 0)[:, None], squares, member @ noise)

    @property
    def states(self) -> int:
        return int(self.count[:GROUPS].sum())

    def __add__(self, other: "Sums") -> "Sums":
        """The sums of both samples together, by Chan's formula, group by group."""
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[:, None]
        gap = other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * self.count[:, None] * share
        return Sums(count, self.mean + gap * share, squares, self.noise + other.noise)

    def pooled(self, member: Array) -> tuple[Array, Array]:
        """Means, and unbiased variances over states, pooling the groups that each row marks."""
        count = (member @ self.count)[:, None]
        centre = self.mean[np.argmax(self.count)]
        gap, size = self.mean - centre, self.count[:, None]
        offset = member @ (size * gap) / count
        squares = member @ (self.squares + size * gap**2) - count * offset**2
        return centre + offset, squares / (count - 1) - member @ self.noise / count


def summarise(fits: list[Embedding], moments: ConditionalMoments, first: int) -> Sums:
    """The sums of states numbered from `first`: GROUPS rows, then one for each further fit."""
    size, _, batches, _ = moments.rows.shape
    parts = []
    for k, fit in enumerate(fits):
        f = features(fit, moments.rows[:, k], moments.W[:, None])
        # The variance of an inner mean is too large by (inner variance)/batches.
        noise = f.var(axis=1, ddof=1) / batches if batches > 1 else np.zeros_like(f[:, 0])
        values = f.mean(axis=1)
        # Where only a norm is needed, a state's value is an unbiased estimate of its square.
        norm = norm_entries(feature_layout(fit))
        values[:, norm] = values[:, norm] ** 2 - noise[:, norm]
        groups = 1 if k else GROUPS
        group = (first + np.arange(size)) % groups
        parts.append(Sums.of(group, groups, condensed(fit, values), condensed(fit, noise)))
    return Sums(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])})
