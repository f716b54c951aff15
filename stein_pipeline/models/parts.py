"""The optional parts of a model. A model has one by deriving from it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from numpy.random import Generator

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.models.axes import Axis
from stein_pipeline.models.base import Draws, Model
from stein_pipeline.models.family import Family, Terms
from stein_pipeline.quantities.terms import exact_terms
from stein_pipeline.theory.embedding import TARGET

NOT_KNOWN = "not known for this model"
NO_FAMILY = "only the models runs, iid and subgraph, and a narrow sp.Sliding, have one"


class Unknown(Exception):
    """An exact value is not available; the message says why."""


class Prepared(NamedTuple):
    """A checked study: the constructor's options, with files read, and the whole grid."""

    options: Record
    grid: dict[str, list[Any]]
    notes: Sequence[str] = ()  # on how the files were read


class BuiltIn(Model):
    """A model that a config can name, with the axes of its grid."""

    axes: ClassVar[dict[str, Axis]]
    counts: ClassVar[str] = ""  # its target in plain words
    axes_in_words: ClassVar[str] = ""

    def set_cell(self, **values: Any) -> list[Any]:
        """Check and keep the axis values, and return them."""
        self.cell = {name: self.axes[name].check(name, value) for name, value in values.items()}
        return list(self.cell.values())

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study's options and axes."""
        check_names(cls.name, "option", options, (), required=False)
        check_names(cls.name, "axis", grid, cls.axes)
        return Prepared(options, dict(grid))

    @classmethod
    def at_cell(cls, cell: Record, options: Record) -> "BuiltIn":
        """The model at a cell's axis values, with the options that `prepare` has returned."""
        return cls(**cell, **options)


def check_names(
    model: str, kind: str, given: Mapping[str, Any], known: Any, required: bool = True
) -> None:
    """Refuse an unknown or a missing axis or option."""
    for name in given:
        if name not in known:
            raise InputError(f"the model {model} has no {kind} '{name}'. {suggest(name, known)}")
    for name in known:
        if required and name not in given:
            raise InputError(f"the model {model} needs the {kind} '{name}' in its grid.")


class Calibrated(Model):
    """A model that makes random choices or fits, once for each cell."""

    @abstractmethod
    def calibrate(self, rng: Generator) -> Record:
        """Make the cell's random choices or fits. `restore` takes the result."""

    @abstractmethod
    def restore(self, calibration: Record) -> None:
        """Take up what `calibrate` returned, perhaps on another worker."""


def calibrate(model: Model, rng: Generator) -> Record:
    """Make any model ready for use. Return the record with which `restore` does so again."""
    calibration = model.calibrate(rng) if isinstance(model, Calibrated) else {}
    restore(model, calibration)
    return calibration


def restore(model: Model, calibration: Record) -> None:
    """Make any model ready for use, from what `calibrate` returned for its cell."""
    if isinstance(model, Calibrated):
        model.restore(calibration)


class Fitted(Calibrated):
    """A model whose mean, Σ and Λ come from a sample."""

    @property
    @abstractmethod
    def target_errors(self) -> tuple[float, float]:
        """The standard errors of the `target_moments`. NaN withholds that moment."""

    @property
    @abstractmethod
    def fits_on_draws(self) -> bool:
        """Whether `calibrate_on_draws` takes the place of `calibrate`."""

    @abstractmethod
    def calibrate_on_draws(self, rng: Generator, size: int) -> tuple[Record, Draws]:
        """Fit the model to so many draws and restore it. Return the calibration and those draws."""


class ExactTerms(Model):
    """A model whose terms, and so whose bounds, are known without sampling."""

    @abstractmethod
    def exact_features(self) -> tuple[Array, Array]:
        """The exact mean and variance over states of each moment, in `feature_layout`.

        It raises Unknown at a cell where they are out of reach.
        """

    @cached_property
    def _features(self) -> tuple[Array, Array]:
        return self.exact_features()

    def exact_terms(self, *names: str) -> dict[str, Array]:
        """Every quantity, or the formulas with these names, from the exact moments."""
        return exact_terms(self.embedding, self.limit, *self._features, names)

    def closed_forms(self, h: Array) -> Record:
        """The closed-form bounds for the norms `h`, by their variables' names."""
        return {}

    @property
    def inexact_terms(self) -> str:
        """The note on any terms that have no exact values, although the others do."""
        return ""


def lacking(moments: Sequence[str]) -> str:
    """The note on any declared moments that a model's own formulas do not give."""
    if not moments:
        return ""
    return f"the model lacks the moments {', '.join(moments)}, and all that needs them"


class EveryLargerN(ExactTerms):
    """A model whose terms are known as functions of its size n, and whose G has no remainder."""

    n: int

    @abstractmethod
    def family(self) -> Family:
        """The same statistic at every size. It raises Unknown where that gives no statement."""

    def target_terms(self) -> Terms:
        """The target's K₁, K₂ and K₇ at this size."""
        found = self.exact_terms(*Terms._fields)
        terms = Terms(*(float(found[name][TARGET]) for name in Terms._fields))
        if not sum(terms) < 1e50:
            raise Unknown("the terms are too large for floating point")
        return terms


class Formulas(NamedTuple):
    """The mean, Λ and Σ of a model's counts, in their own units, as expressions in n and p."""

    mean: list[Any]
    Lambda: list[list[Any]]
    Sigma: list[list[Any]]


class HasFormulas(Model):
    """A model whose embedding can be written down."""

    @abstractmethod
    def formulas(self, n: Any, p: Any) -> Formulas:
        """The embedding for an n and a p that may be symbols."""


class ExactLaw(Model):
    """A model whose target has a known law, or at least some known moments."""

    @abstractmethod
    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The atoms of the standardised target, ascending, and their probabilities.

        Each tail that starts within z of 0, or within `approximations.reach`, must be right to a
        relative 10⁻⁶. It raises Unknown at a cell where the law is out of reach. The atoms are
        NaN where the target has no moments.
        """

    def target_atoms(self, standardised: Array) -> Array:
        """The `target_values` for the atoms of `exact_law`."""
        return self.target_values(standardised)

    def exact_distances(self) -> Array | None:
        """The exact distance for each of the `TEST_FUNCTIONS`, or None if there is no formula.

        Without one, those for the target's cosine and sine are taken from `exact_law`.
        """
        return None

    def exact_shape(self) -> tuple[float, float] | None:
        """The target's skewness and excess kurtosis. With None, its law gives them."""
        return None
