"""What a kind of state gives, and the two kinds of a class that has no base class.

A kind is a `Sampler` that also knows its states' checks, their cost, how their steps are averaged,
and the moves with which splitting reaches a far tail. Nothing else asks which kind it has.
"""

import inspect
from abc import ABC
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng

from stein_pipeline.arrays import Array, Record, batches
from stein_pipeline.errors import InputError, NotFinite
from stein_pipeline.estimation.jackknife import GROUPS
from stein_pipeline.models.base import Cost, Model, Sampling
from stein_pipeline.quantities.status import NO_COUPLING
from stein_pipeline.theory.embedding import Embedding
from stein_pipeline.user_models import trial
from stein_pipeline.user_models.chains import ModelChain, Scale, Stepping, checked_rate
from stein_pipeline.user_models.fit import Fit, fit_with_steps, fit_without_steps
from stein_pipeline.user_models.model import DEFAULT_STATES, UserModel
from stein_pipeline.user_models.sampler import CHUNK, Sampler
from stein_pipeline.user_models.steps import PILOT_STEPS, ListedMoves, SampledSteps
from stein_pipeline.user_models.visited.model import visit
from stein_pipeline.user_models.visited.states import AllStates

METHODS = ("sample(rng, size)", "statistic(states)")
STATES_WORK = 1e10  # entries of states that a cell reads by default, if the fewest states allow
VISIT_SECONDS = 1e-5  # nominal, for the moments of one state of a model that is visited whole


class Kind(Sampler):
    """States that can only be drawn, so that there are no bounds. Every kind derives from this."""

    default_fit_states: int | None = None  # with none, the first draws serve for the fit too
    why_no_coupling = NO_COUPLING

    def check_class(self) -> None:
        """Raise an InputError unless the object is an instance with all the methods it needs."""
        user = self.user
        if inspect.isclass(user):
            raise InputError(f"pass an instance, such as {user.__name__}(...), and not the class.")
        for method in METHODS:
            name, _ = method.split("(")
            if not self.defines(name):
                raise InputError(f"the class {self.name} lacks the method {method}.")
        if self.defines("moves") and not self.defines("step"):
            raise self._lacks_step()

    def _lacks_step(self) -> InputError:
        return InputError(f"the class {self.name} lacks the method step(rng, states).")

    def try_out(self) -> float:
        """Try each of the user's methods, and return the seconds of a step, or else of a draw.

        A fault raises an InputError.
        """
        states = trial.try_states(self)
        with suppress(NotFinite):  # the fit will withhold the bounds
            self._try_coupling(states)
        trial.try_optional_methods(self, states)
        return self._check_columns_and_time()

    def _try_coupling(self, states: Array) -> None:
        """Try the user's methods that the coupling calls, on a few states."""

    def _check_columns_and_time(self) -> float:
        return trial.check_columns_and_time(self, work=None)

    def measured_cost(self, seconds: float, steps: int | None, fit_states: int | None) -> Cost:
        """What the work at a cell really takes, from the `seconds` that `try_out` returned."""
        return Cost(seconds * (fit_states or 0), state=0, draw=seconds)

    @property
    def steps(self) -> SampledSteps:
        """How the steps from a state are averaged. It raises an InputError if there are none."""
        raise self._lacks_step()

    def steps_for_search(self) -> SampledSteps:
        """The `steps` for `find_embedding`. It raises an InputError if a search makes no sense."""
        return self.steps

    @property
    def embedding_type(self) -> type[Embedding]:
        return Embedding

    def coupling_variables(self, count: int) -> Record:
        """What the cube says of the coupling, with so many steps or paths from each state."""
        return {"has_coupling": False, "by_path": False}

    def sampling(self, steps: int | None) -> Sampling:
        """How many states and draws a cell takes by default, if it is asked for so many steps."""
        return Sampling(states=0, can_step=False)

    def fit(self, rng: Generator, size: int, steps: int | None) -> Fit:
        """Fit the model to so many states, and check all that its class declares."""
        return fit_without_steps(self, self.draws(rng, size))

    def all_states(self) -> AllStates | None:
        """The states with their chances and moves, if they are few enough to visit."""
        return None

    def exact_model(self) -> Model | None:
        """The model that needs no fit, if this kind has one."""
        return None

    def model(self, steps: int | None = None, fit_states: int | None = None) -> Model:
        """The model for the stages. An exact one has no use for the two settings."""
        return self.exact_model() or UserModel(self, steps, fit_states or self.default_fit_states)

    def every_state(self) -> list[Array] | None:
        """All the states in batches, if they are few and equally likely."""
        return None

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        """The chain that splitting moves towards a value. Without one, an InputError says why."""
        raise InputError(
            "it has no move that keeps its law: that needs independent letters or entries, a "
            "permutation, spins, or step(rng, states)"
        )


class Stepped(Kind):
    """States that have a `step`, and so a coupling. A kind with a base class derives from this."""

    has_base_class = True
    needs_its_test = False
    default_fit_states: int = 50_000
    why_no_coupling = ""

    def check_states(self, rng: Generator) -> float | None:
        """Test what makes the pair exchangeable, and bound the p-value. None leaves it to steps."""
        return None

    def _try_coupling(self, states: Array) -> None:
        self.check_states(default_rng(0))
        self.steps.try_on(states)

    def _check_columns_and_time(self) -> float:
        return trial.check_columns_and_time(self, lambda rng, x: self.values(self.step(rng, x)))

    def measured_cost(self, seconds: float, steps: int | None, fit_states: int | None) -> Cost:
        """What the work at a cell really takes, from the `seconds` of one step."""
        if states := self.all_states():
            return Cost(states.size * (seconds + VISIT_SECONDS), state=VISIT_SECONDS, draw=seconds)
        size = fit_states or self.default_fit_states
        state = 0.0
        with suppress(NotFinite):  # then no states are simulated
            state = self.steps.state_seconds(seconds, steps)
        # A pilot's state is drawn and then stepped from. The checks take about 100,000 steps.
        derive = seconds * ((1 + PILOT_STEPS) * size + 100_000)
        return Cost(derive + state * self.steps.extra_fit_states(size), state, draw=seconds)

    @cached_property
    def steps(self) -> SampledSteps:
        return ListedMoves(self) if self.defines("moves") else SampledSteps(self)

    @property
    def embedding_type(self) -> type[Embedding]:
        return self.steps.embedding_type

    def coupling_variables(self, count: int) -> Record:
        return {"has_coupling": True, "by_path": False} | self.steps.variables(count)

    def state_work(self, steps: int | None) -> float:
        """About how many entries of states are read to simulate from one state: never a timing."""
        return self.steps.work(steps)

    def sampling(self, steps: int | None) -> Sampling:
        """The most states whose work, by a formula in the model's size, is within the budget."""
        affordable = STATES_WORK / self.state_work(steps)
        return Sampling(max((x for x in DEFAULT_STATES if x <= affordable), default=GROUPS))

    def exact_model(self) -> Model | None:
        states = self.all_states()
        return visit(self, states) if states else None

    def is_known_to_vary(self) -> bool:
        return bool(self.all_states() and self.exact_model())

    def check_against(self, rng: Generator, states: Any, W: Array) -> list[str]:
        """Check `sample` against the chances of `all_states`, whose W is known. List any doubts."""
        self.check_states(rng)
        return []

    def fit(self, rng: Generator, size: int, steps: int | None) -> Fit:
        try:
            return fit_with_steps(self.steps, rng, size, steps, self.check_states(rng))
        except NotFinite as reason:
            found = fit_without_steps(self, self.draws(rng, size))
            return replace(found, no_bounds=str(reason))

    def chain(self, scale: Scale, value: float, rng: Generator) -> ModelChain:
        return Stepping(self, scale, value, checked_rate(self, rng))


class OwnStep(Stepped):
    """The states of a class that has no base class, and a `step` of its own."""

    has_base_class = False

    def _try_coupling(self, states: Array) -> None:
        # Only here, as a base class's step may well leave a few states as they are.
        trial.check_uses_rng(self, "step", lambda rng: self.step(rng, np.repeat(states, 5, axis=0)))
        calls = trial.pairs_of_calls(
            self, lambda rng, size: self.step(rng, np.repeat(states[:1], size, axis=0))
        )
        trial.check_no_fixed_seed(self, "step", calls)
        super()._try_coupling(states)


class ReadyMade(ABC):
    """A base class that supplies the coupling. Its kind checks what the user adds to it."""

    statistic: Callable[[Array], Array]

    def _checked(self) -> Sampler:
        return Sampler(self)


def overrides(user: Any, base: type, method: str) -> bool:
    """Whether the user's class has its own version of this method of its base class."""
    return getattr(getattr(user, method), "__func__", None) is not getattr(base, method)


def without_objects(sampler: Sampler, states: Array) -> Array:
    """Return the states, unless they are empty or are Python objects, which is a fault."""
    if states.dtype.hasobject or not states[0].size:
        raise sampler.fault(
            "sample", "must return an array of numbers or letters, and not an empty one."
        )
    return states


def each_with_each(states: Array, moves: int) -> Iterator[tuple[Array, Array]]:
    """The numbers of a state and of a move, for all pairs, few enough at a time to hold."""
    done = 0
    for size in batches(len(states) * moves, states[0].nbytes + 64, CHUNK):
        yield np.divmod(np.arange(done, done + size), moves)
        done += size
