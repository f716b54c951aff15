"""`Permuted` and `Glauber` by enumeration; `names` and `law`; and the advice on noise."""

from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from antivoter import AntiVoter
from curie_weiss import CurieWeiss
from scipy import stats
from spearman import Spearman
from tolerances import assert_close
from triangles import Triangles

import stein_pipeline as sp
from stein_pipeline.answers.findings import faults
from stein_pipeline.answers.show import show

SMALL = {"states": 300, "draws": 0, "fit_states": 5000}


class Lattice(sp.Glauber):
    """Three values on a 2 × 2 grid, where the first two sites may not both be 2."""

    values = (0, 0.5, 2)
    every = np.array(list(product(values, repeat=4))).reshape(-1, 2, 2)

    def log_weight(self, states):
        forbidden = states[:, 0].sum(axis=1) == 4
        return np.where(
            forbidden, -np.inf, 900 + states[:, 0, 0] * states[:, 1, 1] - states[:, 1, 0]
        )

    def chances(self):
        weights = np.exp(self.log_weight(self.every) - 900)
        return weights / weights.sum()

    def sample(self, rng, size):
        return rng.choice(self.every, size, p=self.chances())

    def statistic(self, states):
        return states.sum(axis=(1, 2)) + np.log(4 - states[:, 0].sum(axis=1))


def test_glaubers_moves_are_the_heat_bath():
    model = Lattice()
    states, chance = model.every[model.chances() > 0], model.chances()[model.chances() > 0]
    flat, V = states.reshape(-1, 4), model.statistic(states)
    P = 0
    for site in range(4):
        rest = np.delete(flat, site, axis=1)
        near = (rest[:, None] == rest).all(axis=2) * chance
        P += near / near.sum(axis=1, keepdims=True) / 4
    changes, weights = model.moves(states)
    for power in range(4):
        expected = (P * (V - V[:, None]) ** power).sum(axis=1)
        assert_close((weights * changes[..., 0] ** power).sum(axis=1), expected, atol=1e-12)
    after = model.step(np.random.default_rng(1), states[[17] * 20_000]).reshape(-1, 1, 4)
    seen = (after == flat).all(axis=2).sum(axis=0)
    assert stats.chisquare(seen[P[17] > 0], 20_000 * P[17][P[17] > 0]).pvalue > 1e-4
    assert sp.analyse(model, **SMALL).status == "ok"


def test_permuteds_moves_are_the_transpositions():
    model, rng = Spearman(5), np.random.default_rng(1)
    states = model.sample(rng, 12_000)
    assert stats.chisquare(np.unique(states, axis=0, return_counts=True)[1]).pvalue > 1e-4
    changes, chance = model.moves(states[:1])
    swapped = np.tile(states[0], (10, 1))
    for row, pair in zip(swapped, combinations(range(5), 2), strict=True):
        row[list(pair)] = row[list(pair[::-1])]
    rho = [stats.spearmanr(x, range(5)).statistic for x in (states[0], *swapped)]
    assert_close(changes[0, :, 0], np.subtract(rho[1:], rho[0]), atol=1e-12)
    after, seen = np.unique(model.step(rng, states[[0] * 5000]), axis=0, return_counts=True)
    assert after.tolist() == sorted(swapped.tolist()) and (chance == 0.1).all()
    assert stats.chisquare(seen).pvalue > 1e-4


def test_past_64_transpositions_are_sampled():
    assert np.isnan(sp.analyse(Spearman(64), 0, 0, fit_states=1000).steps)
    cell = sp.analyse(Spearman(65), **SMALL)
    assert cell.steps > 100 and abs(cell.Lambda - 2 / 64) < 4 * cell.Lambda_se < 0.005


def law_of_three(model):
    return [-1, -0.5, 0.5, 1], [0.19, 0.31, 0.31, 0.19]


def changed(base, **attributes):
    return type("Mine", (base,), attributes)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            changed(CurieWeiss, log_weight=lambda m, x: x.sum(axis=1) ** 2 * 0.6 / 200)(100, 0.5),
            r"line \d+: Mine.sample does not match log_weight: .* raise the variance",
        ),
        (
            changed(CurieWeiss, log_weight=lambda m, x: x.sum(axis=1) * -0.1)(30, 0),
            "does not match log_weight: .* lower the mean",
        ),
        (changed(CurieWeiss, values=(0, 1))(9, 0.5), "entry -1, which is not among its values"),
        (changed(CurieWeiss, values=None)(9, 0.5), "needs `values`"),
        (changed(CurieWeiss, log_weight=None)(9, 0.5), "lacks the method log_weight"),
        (changed(CurieWeiss, log_weight=lambda m, x: x)(9, 0.5), r"line \d+: Mine.log_weight must"),
        (
            changed(CurieWeiss, log_weight=lambda m, x: 1 // 0)(9, 0.5),
            r"couplings.py, line \d+: ZeroDivisionError.* \(in Mine.log_weight\)$",
        ),
        (changed(Spearman)(2.5), "needs self.n"),
        (changed(sp.Permuted, n=4)(), "lacks the method statistic"),
        (changed(Spearman, names=("a", "b"))(5), "names must hold a text for each"),
        (changed(Spearman, law=lambda m: ([0, 1], [0.5, 0.6]))(5), "their sum is 1.1"),
        (changed(Spearman, law=lambda m: ([-1, 1], [0.5, 0.5]))(9), "gives no chance to"),
        (
            changed(Spearman, law=law_of_three)(3),
            r"law disagrees with the exact value: P\(target ≤ -0.75\) is given as 0.19, but is 0.1",
        ),
        (
            changed(Spearman, law=law_of_three, step=lambda *x: sp.Permuted.step(*x))(3),
            r"law disagrees with simulation: P\(target ≤ -1\) is given as 0.19, .* near 0.1[67]",
        ),
    ],
)
def test_a_fault_is_named(model, message):
    with pytest.raises(sp.InputError, match=message):
        sp.analyse(model, 0, 0)


def test_a_law_gives_exact_distances_and_sizes():
    law = ([1, 0.5, -0.5, 0.5, -1, 9], [1 / 6, 1 / 6, 1 / 3, 1 / 6, 1 / 6, 0])
    cell = sp.analyse(changed(Spearman, law=lambda m: law)(3), 0, 1000)
    U = np.array([-1, -0.5, -0.5, 0.5, 0.5, 1]) * np.sqrt(2)
    assert_close(cell.kolmogorov_exact, stats.kstest(U, "norm").statistic)
    assert_close(cell.target_kurtosis_exact, stats.kurtosis(U))
    assert (cell.test_size_exact == 0).all()


@pytest.mark.parametrize(
    "other",
    [{"names": ["Ann", "Bo"]}, {"law": lambda m, x: x}, {"law": lambda m: ([0, 1], [0.5, 0.5])}],
)
def test_a_plain_class_may_use_those_names_for_something_else(other):
    with pytest.warns(UserWarning, match="Not used: .*Mine"):
        cell = sp.analyse(
            changed(AntiVoter, **other, sample=lambda m, *x: AntiVoter(9).sample(*x))(9), **SMALL
        )
    assert cell.bound.equals(sp.analyse(AntiVoter(9), **SMALL).bound) and cell.status == "ok"
    assert np.isnan(cell.kolmogorov_exact) == ("law" in other) and "Not used" in faults(cell)[0]


def test_names_are_shown():
    model = changed(Triangles, names=["edges", "$x_", "triangles"])(6, 0.5)
    cell = sp.analyse(model, **SMALL)
    assert ["edges", "$x_", "triangles"] in [x.split()[-3:] for x in show(cell).splitlines()]
    assert "Lambda [triangles, $x_]" in show(cell, ["Lambda"])
    figure = sp.figures.draw(cell, "pairs")
    figure.canvas.draw()
    assert figure.get_suptitle().startswith(r"Target: triangles, with edges, \$x_")
    assert "[0, 1, 2] (edges, $x_, triangles)" in str(sp.find_embedding(model, 300))


def test_noise_is_named_with_a_remedy_that_works():
    class Plain:
        n, beta = 100, 0.5
        sample, law = CurieWeiss.sample, CurieWeiss.law

        def statistic(self, states):
            return states.sum(axis=1, keepdims=True)

        def step(self, rng, states):
            at = np.arange(len(states)), rng.integers(100, size=len(states))
            field = self.beta * (states.sum(axis=1) - states[at]) / 100
            states[at] = np.where(rng.random(len(states)) < (1 + np.tanh(field)) / 2, 1, -1)
            return states

    noisy, exact = (sp.analyse(x, **SMALL) for x in (Plain(), CurieWeiss(100, 0.5)))
    (advice,) = (line for line in faults(noisy) if "of `bound` is the noise" in line)
    assert "sp.Glauber" in advice and "times the time" in advice
    assert advice in " ".join(show(noisy).split())
    assert (noisy.bound > 2 * exact.bound).all() and "noise" not in " ".join(faults(exact))
    assert (exact.bound_noise == 0).all()


def test_weights_may_not_be_shifted_by_the_batch():
    class Shifted(CurieWeiss):
        def log_weight(self, states):
            return (logs := super().log_weight(states)) - logs.max()

    with pytest.raises(sp.InputError, match=r"Shifted.log_weight .* others in the batch"):
        sp.analyse(Shifted(10, 0.5), **SMALL)


def test_single_precision_spins_and_laws():
    class Coins(sp.Glauber):
        values = (0.1, 0.7)
        law = np.arange(9), np.float32([comb(8, k) / 256 for k in range(9)]) * np.float32(1 + 1e-7)

        def sample(self, rng, size):
            return rng.choice(np.float32(self.values), (size, 8))

        def statistic(self, states):
            return (states > 0.5).sum(axis=1)

        def log_weight(self, states):
            return np.zeros(len(states))

    cell = sp.analyse(Coins(), **SMALL)
    assert abs(cell.Lambda.item() - 1 / 8) < 1e-9 and abs(cell.kolmogorov_exact - 35 / 256) < 1e-6
