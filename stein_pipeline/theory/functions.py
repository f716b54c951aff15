"""The five test functions h."""

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.theory.embedding import Embedding

TEST_FUNCTIONS = ("cos_target", "sin_target", "cos_sum", "sin_sum", "bump")

# sup |d³/dx³ exp(−x²/2)|, reached at x² = 3 − √6.
_BUMP_THIRD = np.sqrt(6 * (3 - np.sqrt(6))) * np.exp(-(3 - np.sqrt(6)) / 2)


def evaluate(embedding: Embedding, W: Array) -> Array:
    """h(W) as (5, size), for draws W of shape (size, dimension)."""
    W = W - embedding.shift
    target, total = embedding.t @ W.T
    bump = np.exp(-0.5 * np.einsum("si,si->s", W, W))
    return np.array([np.cos(target), np.sin(target), np.cos(total), np.sin(total), bump])


def derivative_norms(embedding: Embedding) -> Array:
    """|h|₁, |h|₂ and |h|₃ as rows, with a column for each test function."""
    largest = np.abs(embedding.t).max(axis=1).repeat(2)
    return np.column_stack([largest ** np.arange(1, 4)[:, None], [np.exp(-0.5), 1, _BUMP_THIRD]])


def normal_expectations(Sigma: Array) -> Array:
    """E h(Σ^½ Z)."""
    bump = np.linalg.det(np.eye(len(Sigma)) + Sigma) ** -0.5
    return np.array([np.exp(-0.5), 0, np.exp(-0.5), 0, bump])
