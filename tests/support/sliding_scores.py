"""Sliding scores that a test can write in one line, and their laws."""

import numpy as np

import stein_pipeline as sp
from stein_pipeline.user_models.kinds import kind_of


class Scored(sp.Sliding):
    def __init__(self, n, width, score, **letters):
        self.n, self.width, self.score = n, width, score
        vars(self).update(letters)


def words(n, texts, width=None, **letters):
    def score(windows):
        return np.column_stack([(windows[:, : len(x)] == list(map(int, x))).all(1) for x in texts])

    return Scored(n, width or len(texts[-1]), score, **letters)


def tabled(n, table, **letters):
    """The class whose scores are a table's, which has an axis for each letter and then columns."""
    return Scored(n, table.ndim - 1, lambda windows: table[tuple(windows.T)], **letters)


def built(user):
    return kind_of(user).model()


def law_of(user, z=0):
    model = built(user)
    x, mass = model.exact_law(z)
    return model.target_atoms(x), mass
