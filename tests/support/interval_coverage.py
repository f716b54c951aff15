"""How often the intervals of a model with no coupling cover. Run this file to measure that."""

from collections import defaultdict
from functools import cache

import numpy as np
from scipy import stats

from stein_pipeline.api.in_memory import OneModel, outcomes_of
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.storage.rows import unpack
from stein_pipeline.theory.normal import LEVELS
from stein_pipeline.user_models.kinds import kind_of

LEVEL = np.array(LEVELS)


class Drawn:
    """A statistic with a SciPy law."""

    def __init__(self, law):
        self.truth = law

    def sample(self, rng, size):
        return self.truth.rvs(size, random_state=rng)

    def statistic(self, states):
        return states


class LognormalMean(Drawn):
    """Its law is that of 2·10⁷ means, but its moments are exact."""

    def __init__(self, n, sigma):
        self.n, self.sigma = n, sigma
        rng = np.random.default_rng(0)
        x = np.sort(np.concatenate([self.sample(rng, 10**5) for _ in range(200)]))
        one = stats.lognorm(sigma)

        class Truth:
            cdf = staticmethod(lambda v: np.searchsorted(x, v) / len(x))
            sf = staticmethod(lambda v: 1 - np.searchsorted(x, v) / len(x))
            ppf = staticmethod(lambda q: x[np.minimum(q * len(x), len(x) - 1).astype(int)])
            stats = staticmethod(lambda _: one.stats("mvs") / np.array([1, n, n**0.5]))

        self.truth = Truth

    def sample(self, rng, size):
        return np.exp(self.sigma * rng.standard_normal((size, self.n))).mean(axis=1)


@cache
def truths(model):
    """Each quantity's true value, by SciPy's functions alone."""
    law = model.truth
    mean, variance, skewness = law.stats("mvs")
    is_count = hasattr(law, "pmf")
    half = 0.5 if is_count else 0
    normal, gamma = stats.norm(mean, variance**0.5), stats.pearson3(skewness, mean, variance**0.5)
    tails = [
        (lambda v, x=x, h=h: x.cdf(v + h), lambda v, x=x, h=h: x.sf(v - h), x)
        for x, h in ((normal, 0), (normal, half), (gamma, half))
    ]
    v = np.arange(100) if is_count else law.ppf(np.linspace(1e-6, 1 - 1e-6, 20_001))
    at_most, at_least = law.cdf(v), law.sf(v - half)
    if is_count:
        tails.append((stats.poisson(mean).cdf, lambda v: stats.poisson(mean).sf(v - 1), None))
    size, distance = np.full((6, 3, 4), np.nan), np.full(4, np.nan)
    for k, (less, greater, x) in enumerate(tails):
        distance[k] = max(abs(less(v) - at_most).max(), abs(greater(v) - at_least).max())
        sides = []
        for level in (LEVEL, LEVEL / 2):
            if is_count:
                sides.append([(p(v) <= level[:, None]) @ law.pmf(v) for p in (less, greater)])
            else:
                sides.append([law.cdf(x.ppf(level)), law.sf(x.isf(level))])
        size[..., k] = np.column_stack([*sides[0], sum(sides[1])])
    found = {"true_size": size, "test_size": size[:, :2, 0], "approximation_distance": distance}
    for name, level in (("critical_value", LEVEL), ("critical_value_two_sided", LEVEL / 2)):
        lower = np.full(6, -np.inf) if is_count else law.ppf(level)
        found[name] = np.column_stack([lower, law.ppf(1 - level) + 2 * half])
    return found | {"kolmogorov": distance[0], "target_mean": mean, "target_variance": variance}


def coverage(model, seeds, draws, fit_states=None):
    """For each quantity, as (seeds, …): whether its interval is given, and whether that misses."""
    given, missed = defaultdict(list), defaultdict(list)
    for seed in seeds:
        wrapped = kind_of(model).model(fit_states=fit_states)
        rows = outcomes_of(Cell(Recipe(seed, OneModel(wrapped)), {}, 0, draws))
        found = defaultdict(lambda: np.nan, unpack(rows["derive"]) | unpack(rows["compare"]))
        for name, truth in truths(model).items():
            half = np.fmax(found[f"{name}_margin"], 1.96 * found[f"{name}_se"])
            low = np.fmin(found[f"{name}_low"], found[name] - half)
            high = np.fmax(found[f"{name}_high"], found[name] + half)
            is_given = np.broadcast_to(~np.isnan(found[name]), np.shape(truth))
            given[name].append(is_given)
            missed[name].append(is_given & ~((low <= truth + 1e-12) & (truth <= high + 1e-12)))
    return {name: (np.array(given[name]), np.array(missed[name])) for name in given}


if __name__ == "__main__":
    for case, model in {
        "gamma(20)": Drawn(stats.gamma(20)),
        "a count with the mean 0.02": Drawn(stats.poisson(0.02)),
        "means of 10 lognormals, σ = 1": LognormalMean(10, 1),
        "means of 10 lognormals, σ = 2": LognormalMean(10, 2),
    }.items():
        print(case)
        for name, (given, missed) in coverage(model, range(200), 200_000).items():
            most = missed.sum(axis=0).max()
            print(f"  {name}: given {given.sum(axis=0).max()} times; at most {most} misses of 200")
