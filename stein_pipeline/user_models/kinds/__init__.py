"""The kinds of state, and the one table that finds the kind of a user's object."""

from collections.abc import Callable
from typing import Any

from stein_pipeline.user_models.kinds.base import Kind, OwnStep
from stein_pipeline.user_models.kinds.independent import Independent, IndependentEntries
from stein_pipeline.user_models.kinds.linear import Linear, LinearScores
from stein_pipeline.user_models.kinds.permutation import Permutation, Permuted
from stein_pipeline.user_models.kinds.sliding import Sliding, kind_of_letters
from stein_pipeline.user_models.kinds.spins import Glauber, Spins

# By base class, what makes the kind from the object and its columns in use. The first match counts.
KINDS: dict[type, Callable[[Any, list[int] | None], Kind]] = {
    Linear: LinearScores,
    Sliding: kind_of_letters,
    Independent: IndependentEntries,
    Permuted: Permutation,
    Glauber: Spins,
}


def kind_of(user: Any, columns: list[int] | None = None, batch_size: int | None = None) -> Kind:
    """A user's object as its kind of state, once its class has been checked.

    With `columns`, only those of its statistic are used. Its methods get at most `batch_size`
    states at once.
    """
    plain = OwnStep if callable(getattr(user, "step", None)) else Kind
    make = next((make for base, make in KINDS.items() if isinstance(user, base)), plain)
    kind = make(user, columns)
    kind.batch_size = batch_size
    kind.check_class()
    return kind
