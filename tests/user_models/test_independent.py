"""`Independent`: its path by enumeration, its estimates, and its check of the sampler."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.findings import faults
from stein_pipeline.answers.show import show
from stein_pipeline.estimation.moments import row_layout
from stein_pipeline.theory.embedding import PathEmbedding
from stein_pipeline.theory.normal import kolmogorov_distance, wasserstein_distance
from stein_pipeline.user_models.kinds import independent, kind_of

LAWS = np.array([[0.5, 0.3, 0.2], [0.1, 0.6, 0.3], [0.7, 0.3, 0], [0.25, 0.25, 0.5]])
OF_THE_PATH = ("G_delta", "abs_G_delta", "abs_G_delta_squared", "abs_G_delta_cubed")
SMALL = {"states": 400, "draws": 0, "fit_states": 2000}
BOUNDS = [f"{a}{b}_bound" for a in ("", "refined_") for b in ("kolmogorov", "wasserstein")]


class Tangle(sp.Independent):
    """Four unequal laws, and a statistic of full degree."""

    def sample(self, rng, size):
        return (rng.random((size, 4, 1)) > LAWS.cumsum(axis=1)[:, :2]).sum(axis=2).reshape(-1, 2, 2)

    def statistic(self, states):
        a, b, c, d = states.reshape(-1, 4).T.copy()
        states[:] = 0  # which must harm nothing
        return np.column_stack([a + b, 7 + a + d + 3 * np.sin((a + 1) * (b - 1) * (c + d + 1))])


@cache
def enumerated():
    """Each state's chance and U, and E[G | X], T, H, K₃ and K₅ from every copy and order."""
    X = np.array(list(product(range(3), range(3), range(2), range(3))))
    chance, sampler = LAWS[np.arange(4), X].prod(axis=1), kind_of(Tangle())
    V = sampler.statistic(X.reshape(-1, 2, 2))
    sd = np.sqrt(chance @ (V[:, 1] - chance @ V[:, 1]) ** 2)
    x, y = np.divmod(np.arange(len(X) ** 2), len(X))
    e, total = PathEmbedding(np.eye(2), np.eye(2), target=1), 0
    for order in map(np.array, permutations(range(4))):
        differ = (X[x] != X[y])[:, order]
        first = np.argsort(~differ, axis=1, kind="stable")
        places = np.where(np.take_along_axis(differ, first, 1), order[first], -1)
        paths = independent.follow(
            sampler, X[x].reshape(-1, 2, 2), V[x], X[y].reshape(-1, 2, 2), places
        )
        rows = paths.rows([e], np.full(2, sd))[:, 0]
        moments = [rows[:, row_layout(e)[name].start] for name in OF_THE_PATH]
        total += np.column_stack([paths.g[:, 1].sum(axis=1) / sd, *moments]) / 24
    means = np.einsum("xyk,y->kx", total.reshape(len(X), len(X), -1), chance)
    return chance, (V[:, 1] - chance @ V[:, 1]) / sd, means


def exact_bounds():
    chance, _, (_, G_delta, H, K3, K5) = enumerated()
    S, K2 = np.sqrt(chance @ (1 - G_delta / 2) ** 2), np.sqrt(chance @ H**2)
    K3, K5, theory = chance @ K3, chance @ K5, sp.theory
    return {
        "kolmogorov_bound": S + K2,
        "wasserstein_bound": np.sqrt(2 / np.pi) * S + K3 / 2,
        "refined_kolmogorov_bound": theory.refined_kolmogorov_bound(K0=0, S=S, K2=K2, K4=0),
        "refined_wasserstein_bound": np.sqrt(2 / np.pi) * S + K3 / 4,
        "projected_bound": S / 2 + K3 / 12,
        "refined_bound": S / 3 + min(K3 / 24, K5 / 96),
    }


def test_the_path_by_enumeration():
    chance, U, (G, G_delta, H, _, _) = enumerated()
    assert_close(G, -U, atol=1e-12)
    assert_close([chance @ G_delta / 2, chance @ H], [1, 0], atol=1e-12)
    law = np.sort(U), chance[np.argsort(U)]
    smooth = max(abs(chance @ np.sin(U)), abs(chance @ np.cos(U) - np.exp(-0.5)))
    distances = {"kolmogorov": kolmogorov_distance(*law), "wasserstein": wasserstein_distance(*law)}
    for name, bound in exact_bounds().items():
        assert bound > distances.get(name.split("_")[-2], smooth) > 0, name


def test_the_order_is_uniform():
    counts, entry = np.tile([3, 0, 5], 3000), np.tile([2, 4, 7, 0, 1, 2, 3, 4], 3000)
    order = independent.random_order(np.random.default_rng(1), counts, entry)
    orders, seen = np.unique(order[::3], axis=0, return_counts=True)
    assert orders.tolist() == [[*p, -1, -1] for p in permutations([2, 4, 7])]
    assert stats.chisquare(seen).pvalue > 1e-4 and (order[1::3] == -1).all()


@pytest.mark.slow
def test_the_estimates_cover():
    exact, covered = exact_bounds(), []
    for seed in range(100):
        # With far fewer states than the default, a few carry the terms, which then have no errors.
        cell = sp.analyse(Tangle(), draws=0, seed=seed, fit_states=5000).sel(h="sin_target")
        covered.append([abs(cell[k] - x) < 1.96 * cell[f"{k}_se"] for k, x in exact.items()])
    assert (np.sum(covered, axis=0) >= 88).all(), np.sum(covered, axis=0)  # 0.0015 each at 95%
    assert np.mean(covered) < 0.995


@pytest.mark.slow
def test_theorem_2_1_is_of_the_columns_and_the_output_says_so():
    class Plain:
        sample, statistic, step = Tangle.sample, Tangle.statistic, Tangle.step

    ours, plain = (
        sp.analyse(model, 12_000, 0, fit_states=200_000, steps=steps)
        for model, steps in ((Tangle(), 64), (Plain(), 256))
    )
    for name in ("Lambda", "A", "B", "C", "remainder"):
        error = np.hypot(ours[f"{name}_se"], plain[f"{name}_se"])
        assert (abs(ours[name] - plain[name]) < 4 * error).all(), name
        assert (error < 0.1 * abs(plain[name]).max()).all(), name
    assert ours.by_path and not plain.by_path and sp.analyse(Tangle(), **SMALL).steps == 4
    for told in (lambda x: " ".join(show(x, explain=True).split()), lambda x: " ".join(faults(x))):
        assert "come from the path" in told(ours) and "come from the path" not in told(plain)


def made(sample, statistic=lambda x: x.reshape(len(x), -1)[:, :3].sum(axis=1)):
    methods = {"sample": staticmethod(sample), "statistic": staticmethod(statistic)}
    return type("Mine", (sp.Independent,), methods)()


def symmetric(rng, size):
    upper = np.triu(rng.random((size, 40, 40)) < 0.05, 1)
    return upper | upper.transpose(0, 2, 1)


def disc(rng, size):
    r, angle = np.sqrt(rng.random((size, 6))), rng.random((size, 6)) * 2 * np.pi
    return np.dstack([r * np.cos(angle), r * np.sin(angle)])


@pytest.mark.parametrize(
    "sample",
    [
        symmetric,
        disc,
        lambda rng, size: rng.random((size, 500)).argsort(axis=1),
        lambda rng, size: rng.multinomial(30, np.full(50, 0.02), size),
        lambda rng, size: (rng.random((size, 300)) < 0.3).cumsum(axis=1) % 2,
        lambda rng, size: rng.normal(size=(size, 900)) + 0.05 * rng.normal(size=(size, 1)),
    ],
)
def test_dependent_entries_are_refused(sample):
    with pytest.raises(sp.InputError, match=r"independent.py, line \d+: Mine.sample .* dependent"):
        sp.analyse(made(sample), **SMALL)


def test_the_dependent_entries_are_named():
    with pytest.raises(sp.InputError, match=r"states\[:, 0, 2\] and states\[:, 1, 0\]"):
        sp.analyse(made(lambda rng, size: rng.random((size, 5))[:, [[0, 1, 2], [2, 3, 4]]]))


@pytest.mark.parametrize(
    ("sample", "statistic"),
    [
        (lambda rng, size: rng.choice(list("ab"), (size, 30)), lambda x: (x == "a").sum(axis=1)),
        (
            lambda rng, size: rng.integers(2, size=(size, 30, 2), dtype="u1").view("u1,u1")[..., 0],
            lambda x: x["f0"].sum(axis=1),
        ),
        (
            lambda rng, size: np.asfortranarray(rng.random((size, 5, 6))),
            lambda x: (x < 0.5).sum((1, 2)),
        ),
    ],
)
def test_letters_records_and_reals_give_a_binomials_bound(sample, statistic):
    """There T is 1, and H is −2U/√n."""
    cell = sp.analyse(made(sample, statistic), 1000, 0, fit_states=5000, steps=16)
    assert abs(cell.kolmogorov_bound - 2 * 30**-0.5) < 3 * cell.kolmogorov_bound_se < 0.12


def test_a_coupling_of_ones_own_is_refused():
    class Mine(Tangle):
        def step(self, rng, states):
            return states

    with pytest.raises(sp.InputError, match="Mine has its own step"):
        sp.analyse(Mine())


def test_heavy_tails_are_flagged():
    """Student's t₅ has no eighth moment, and its intervals would cover two times in three."""

    def flagged(draw, seed):
        model = made(lambda rng, size: draw(rng, (size, 30)), lambda x: x.sum(axis=1))
        return "a few states carry every term" in sp.analyse(model, draws=0, seed=seed).notes.item()

    assert all(flagged(lambda rng, shape: rng.standard_t(5, shape), seed) for seed in range(3))
    assert not any(flagged(lambda rng, shape: rng.exponential(1, shape), seed) for seed in range(3))


def normals(rng, size):
    return rng.normal(size=(size, 9))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (made(normals, lambda x: (x > np.median(x)).sum(axis=1)), "statistic .* others in the"),
        (made(normals, lambda x: (x * np.roll(x, 1)).sum(axis=1)), "statistic .* others in the"),
        (made(normals, lambda x: x.sum(axis=1) / len(x)), "statistic .* others in the"),
        (made(normals, lambda x: x[:, 0] + np.random.random(len(x))), "statistic is random"),
        (made(lambda rng, size: np.ma.masked_less(normals(rng, size), 0)), "masked array"),
        (made(lambda rng, size: [np.ones(k) for k in range(size)]), "all have one shape"),
        (made(lambda rng, size: rng.random((size, rng.poisson(20)))), "states of the shapes"),
    ],
)
def test_what_would_give_a_wrong_number_is_refused(model, message):
    with pytest.raises(sp.InputError, match=message):
        sp.analyse(model, **SMALL)


def test_a_declared_mean_does_not_hide_weak_dependence():
    def sample(rng, size):
        x = rng.normal(size=(size, 41))
        return x[:, 1:] + 0.05 * x[:, :-1]

    model = made(sample, lambda x: x.sum(axis=1))
    model.mean = lambda: 0
    cell = sp.analyse(model, draws=0)
    assert cell.status_code == "withheld" and "entries are dependent" in cell.status.item()
