"""The model for a user's class: exact for a sliding score that has a table, and else fitted."""

from stein_pipeline.models.base import DRAWS, Model
from stein_pipeline.quantities.status import MARKOV_LETTERS
from stein_pipeline.user_models.couplings import SlidingSampler
from stein_pipeline.user_models.model import STATES_WORK, UserModel
from stein_pipeline.user_models.sampler import Sampler
from stein_pipeline.user_models.sliding.base import TOO_MANY_WINDOWS
from stein_pipeline.user_models.sliding.model import SlidingModel

WIDE_FIT_STATES = 2000
WIDE_DRAWS_WORK = 10**9  # letters in the windows of a cell's default draws


class _WideScore(UserModel):
    """A sliding score with too many windows to list. It is fitted, with smaller defaults."""

    without_coupling = MARKOV_LETTERS

    def __init__(self, sampler: SlidingSampler, steps: int | None, fit_states: int | None) -> None:
        super().__init__(sampler, steps, fit_states or WIDE_FIT_STATES)
        affordable = WIDE_DRAWS_WORK // (sampler.line.n * sampler.line.m)
        self.default_draws = min(DRAWS, affordable // 10**4 * 10**4)

    @property
    def default_states(self) -> int:  # type: ignore[override]
        states = super().default_states
        return states if states * self.sampler.state_work(self._steps) <= STATES_WORK else 0

    def notes(self) -> list[str]:
        if self.default_states or not self.has_coupling:
            return [TOO_MANY_WINDOWS]
        return [TOO_MANY_WINDOWS, "so long a line has states only if `states` asks for them"]


def model_of(sampler: Sampler, steps: int | None = None, fit_states: int | None = None) -> Model:
    """The model of a user's checked class. An exact one has no use for the two settings."""
    if not isinstance(sampler, SlidingSampler):
        return UserModel(sampler, steps, fit_states)
    if sampler.is_tabulated:
        return SlidingModel(sampler)
    return _WideScore(sampler, steps, fit_states)
