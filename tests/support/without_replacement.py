"""A trial kind of state: a sample without replacement. This is all the code that it needs."""

from itertools import combinations
from math import comb

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.user_models.chains import ModelChain
from stein_pipeline.user_models.kinds.base import ReadyMade, Stepped


class WithoutReplacement(ReadyMade):
    """Any symmetric function of `n` of the numbers below `population`. Write `statistic`."""

    def sample(self, rng, size):
        return rng.random((size, self.population)).argsort(axis=1)[:, : self.n]

    def step(self, rng, states):
        """Exchange one member of each sample for one that is not in it."""
        rows = np.arange(len(states))
        priority = rng.random((len(states), self.population))
        priority[rows[:, None], states] = -1
        after = states.copy()
        after[rows, rng.integers(self.n, size=len(states))] = priority.argmax(axis=1)
        return after


class Sample(Stepped):
    """The kind of `WithoutReplacement`."""

    def check_class(self):
        super().check_class()
        if not 0 < self.user.n < self.user.population:
            raise InputError(f"the n of the class {self.name} must be below its population.")

    def check_states(self, rng):
        return 1.0  # the step is ours, and reversible

    def state_work(self, steps):
        return super().state_work(steps) * self.user.population / self.user.n

    def every_state(self):
        if comb(self.user.population, self.user.n) > 10**5:
            return None
        return [np.array(list(combinations(range(self.user.population), self.user.n)))]

    def chain(self, scale, value, rng):
        return _Exchanging(self, scale, value)


class _Exchanging(ModelChain):
    most_at_once = 1

    def _proposals(self, rng, states):
        while True:
            yield self.sampler.step(rng, states)
