"""What a declaration holds: of a cube's variable, of a moment, and of a formula in the moments."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

from stein_pipeline.arrays import Array
from stein_pipeline.quantities.moves import Moves


class Kind(StrEnum):
    """How far a variable's value can be relied on."""

    GUARANTEE = "guarantee"  # the distance is below it
    EXACT = "exact"
    BEST = "guarantee where guaranteed, and else estimate"
    RATE = "rate"  # a bound but for an unknown factor
    ESTIMATE = "estimate"  # it has a standard error, a margin or an interval
    FITTED = "fitted"  # it rests on a sample, and has no stated error
    STANDARD_ERROR = "standard error"
    MARGIN = "conservative 95% margin"
    INTERVAL = "end of a 95% interval"
    SAMPLE = "sample"
    TEST = "test"
    FLAG = "flag"
    TEXT = "text"


class Group(StrEnum):
    """The groups into which a cube's variables fall."""

    ANSWER = "answer"
    EMBEDDING = "embedding"
    TERMS = "terms"
    BOUNDS = "bounds"
    DISTANCES = "distances"
    SIZES = "sizes"
    DIAGNOSTICS = "diagnostics"


class Role(StrEnum):
    """What a companion variable says about the variable that it goes with."""

    ERROR = "error"  # its standard error, or its margin
    EXACT = "exact"
    LOW = "low"  # the ends of its interval
    HIGH = "high"
    IS_NOISE = "is_noise"
    NOISE = "noise"  # the part of it that only allows for noise


@dataclass(frozen=True)
class Variable:
    """A variable of a cube. `dims` follow the grid's axes, and `fill` stands for no value."""

    name: str
    stage: str
    long_name: str
    equation: str
    dims: tuple[str, ...] = ()
    kind: Kind = Kind.EXACT
    fill: float | bool | str = float("nan")
    bounds: str | None = None  # the distance that it bounds
    label: str | None = None  # its short name. A bound that has one is in figures and findings
    of: str | None = None  # the variable whose error, exact value or noise flag this is
    role: Role | None = None  # which of those it is
    error: str | None = None  # the variable that holds its standard error or margin
    heavy_tailed: bool = False  # so in a `rare` cell its standard error is not to be trusted
    is_bound: bool = False  # so it holds only for an exchangeable pair
    standardised: bool = False  # it needs Σ^(−1/2)
    fitted: bool = False  # for a user's model it comes from a sample
    has_rate: bool = False  # `fit_rates` fits it
    joint: bool = False  # it bounds the error of all the columns together
    group: Group = Group.DIAGNOSTICS

    @property
    def dtype(self) -> type:
        return object if isinstance(self.fill, str) else type(self.fill)

    def kind_for(self, is_fitted: bool) -> Kind:
        """The variable's kind in a cube whose model is fitted, or is known exactly."""
        if not (is_fitted and self.fitted):
            return self.kind
        return Kind.ESTIMATE if self.error else Kind.FITTED

    def attrs(self, is_fitted: bool = False) -> dict[str, str]:
        kind = str(self.kind_for(is_fitted))
        about = {"long_name": self.long_name, "equation": self.equation}
        return about | {"kind": kind, "group": str(self.group)}


class Moment(NamedTuple):
    """The mean and standard deviation over states of a function of the state.

    The first axis runs over the jackknife's replicates.
    """

    mean: Array
    sd: Array


Formula = Callable[..., Any]


class Source(StrEnum):
    """What a moment is computed from. `moments.py` describes the three."""

    MOVE = "move"
    PRODUCT = "product"
    STATE = "state"


@dataclass(frozen=True)
class MomentFormula:
    """The declaration of a moment."""

    formula: Formula
    source: Source
    needs: list[str]  # the formula's parameters
    known_mean: float = float("nan")  # over states, where exchangeability or scaling fixes it
    needs_true_mean: bool = False  # whether that holds only if W is centred exactly
    only_norm: bool = False  # whether its entries are kept as one, which stands for their norm

    def evaluate(self, given: Mapping[str, Any]) -> Any:
        return self.formula(*(given[need] for need in self.needs))

    def on_moves(self, moves: Moves) -> Any:
        """The formula's result for each of the moves."""
        return self.formula(*(getattr(moves, need) for need in self.needs))

    @property
    def needs_G(self) -> bool:
        return not {"G", "G_hat"}.isdisjoint(self.needs)


class MomentFormulas(dict[str, MomentFormula]):
    """The moments by their names, in the order of their declaration."""

    def declarer(self, source: Source) -> Callable[..., Callable[[Formula], Formula]]:
        """A maker of decorators, each of which declares a function as a moment of this source."""

        def declare(formula: Formula, **about: Any) -> Formula:
            if formula.__name__ in self:
                raise NameError(f"{formula.__name__} is declared twice.")
            needs = list(inspect.signature(formula).parameters)
            self[formula.__name__] = MomentFormula(formula, source, needs, **about)
            return formula

        return lambda **about: partial(declare, **about)

    def from_source(self, source: Source) -> dict[str, MomentFormula]:
        return {name: moment for name, moment in self.items() if moment.source == source}


@dataclass
class Formulas:
    """Functions of the moments, and of each other. A formula's parameters name what it needs."""

    known: set[str]  # the moments, and whatever else is given
    needs: dict[str, tuple[Formula, list[str]]] = field(default_factory=dict)
    variables: list[Variable] = field(default_factory=list)  # with the kinds of their exact values
    roots: list[str] = field(default_factory=list)
    noisy: list[str] = field(default_factory=list)

    def step(self, formula: Formula) -> Formula:
        """Declare a value that other formulas use, and that no cube holds."""
        name = formula.__name__
        needs = list(inspect.signature(formula).parameters)
        if name in self.known or not self.known.issuperset(needs):
            raise NameError(f"{name} is declared twice, or needs {set(needs) - self.known}.")
        self.known.add(name)
        self.needs[name] = formula, needs
        return formula

    def quantity(
        self,
        long_name: str,
        equation: str,
        kind: Kind,
        *,
        root: bool = False,
        noisy: bool = False,
        **about: Any,
    ) -> Callable[[Formula], Formula]:
        """Declare a quantity: it gets an estimate, a standard error and an exact value.

        A `root` of variances may be left unresolved by sampled steps, and gets a flag for that.
        A `noisy` bound gets the part that such roots add to it.
        """

        def declare(formula: Formula) -> Formula:
            name = formula.__name__
            is_bound = kind in (Kind.GUARANTEE, Kind.RATE)
            fields: Any = {"kind": kind, "is_bound": is_bound, "has_rate": is_bound}
            fields |= {"heavy_tailed": True, "group": Group.BOUNDS if is_bound else Group.TERMS}
            fields |= about
            self.variables.append(Variable(name, "estimate", long_name, equation, **fields))
            if root:
                self.roots.append(name)
            if noisy:
                self.noisy.append(name)
            return self.step(formula)

        return declare

    def evaluate(self, names: Sequence[str] = (), /, **given: Any) -> dict[str, Array]:
        """Every quantity, or those named, from the moments or from steps that are `given`."""

        def value(name: str) -> Any:
            if name not in given:
                formula, needs = self.needs[name]
                given[name] = formula(**{need: value(need) for need in needs})
            return given[name]

        return {name: value(name) for name in names or [v.name for v in self.variables]}
