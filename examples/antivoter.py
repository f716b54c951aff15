"""The anti-voter model on the complete graph: a voter takes the opposite of another's opinion.

Rinott and Rotar, On coupling constructions and rates in the CLT for dependent summands with
applications to the antivoter model and weighted U-statistics (1997).

No base class fits. A state is the number k who say yes: a birth-and-death chain, so reversible.
"""

import numpy as np
from scipy.special import softmax


class AntiVoter:
    """The lead of one opinion among n anti-voters."""

    names = ("yes less no",)

    def __init__(self, n):
        self.n = n

    def rates(self, k):
        """The chances that k falls, and that it rises."""
        return np.array([k * (k - 1), (self.n - k) * (self.n - k - 1)]) / (self.n * (self.n - 1))

    def law(self):
        """By detailed balance. The chain never returns to 0 or n."""
        k = np.arange(1, self.n)
        down, up = self.rates(k)
        return 2 * k - self.n, softmax(np.append(0, np.log(up[:-1] / down[1:]).cumsum()))

    def sample(self, rng, size):
        return rng.choice(np.arange(1, self.n), size, p=self.law()[1])

    def statistic(self, states):
        return (2 * states - self.n)[:, None]

    def step(self, rng, states):
        (down, up), u = self.rates(states), rng.random(len(states))
        return states - (u < down) + (u > 1 - up)

    def moves(self, states):
        down, up = self.rates(states)
        changes = np.tile([[-2], [2], [0]], (len(states), 1, 1))
        return changes, np.column_stack([down, up, 1 - down - up])
