"""Sliding scores, against reference values, every line of letters, and published laws."""

import csv
import tracemalloc
from itertools import combinations, product

import numpy as np
import pytest
from dna_word import Word
from pearson import Counts
from scipy import stats
from sliding_scores import Scored, built, tabled, words
from sweeps import ROOT
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes.audit import audit
from stein_pipeline.estimation.moments import features, rows_of_moves
from stein_pipeline.quantities.layout import feature_layout
from stein_pipeline.user_models.sliding import model as sliding

REFERENCE = list(csv.DictReader((ROOT / "tests/data/sliding.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['words']} in {row['n']}")
def test_the_reference_values(row):
    p = list(map(float, row["probabilities"].split()))
    user = words(int(row["n"]), row["words"].split(), int(row["width"]), probabilities=p)
    cell = sp.analyse(user, 0, 0)
    found = {name: x.flat[0] for name, x in built(user).exact_terms(*list(row)[7:13]).items()}
    found |= {"mean": cell.target_mean, "variance": cell.target_variance}
    for level in (0.05, 0.001):
        found[f"chi2_size_bound_{level}"] = cell.chi2_size_bound_exact.sel(nominal_level=level)
    for name in list(row)[4:]:
        assert_close(
            found[name] if name in found else cell[f"{name}_exact"], float(row[name]), rtol=1e-6
        )


def hoeffding_potential(V, p):
    """Σ Vⱼ/j by the definition, for V with an axis for each letter and then its columns."""
    n, total = V.ndim - 1, 0
    for j in range(1, n + 1):
        for chosen in combinations(range(n), j):
            part = V
            for axis in range(n):
                mean = np.expand_dims(np.tensordot(part, p, (axis, 0)), axis)
                part = part - mean if axis in chosen else mean
            total = total + part / j
    return total


@pytest.mark.parametrize(
    ("k", "m", "n", "d"),
    [
        (2, 3, 3, 1),
        (2, 3, 4, 2),
        (3, 3, 5, 1),
        (2, 3, 10, 2),
        (3, 2, 7, 3),
        (4, 1, 4, 2),
        (2, 4, 9, 1),
    ],
)
def test_random_scores_against_every_line(k, m, n, d):
    rng = np.random.default_rng([k, m, n])
    p = rng.dirichlet(np.full(k, 3))
    user = tabled(n, rng.normal(size=(*[k] * m, d)), probabilities=p)
    lines = np.array(list(product(range(k), repeat=n)))
    chance = p[lines].prod(axis=1)
    V = user.statistic(lines)
    W = (V - chance @ V) / np.sqrt(chance @ (V - chance @ V) ** 2)
    potential = hoeffding_potential(W.reshape(*[k] * n, d), p).reshape(-1, d)
    digits = k ** np.arange(n - 1, -1, -1)[:, None]
    after = np.arange(k**n)[:, None, None] + (np.arange(k) - lines[..., None]) * digits
    Delta, G = (
        np.ascontiguousarray((x[after.reshape(k**n, -1)] - x[:, None]).swapaxes(1, 2))
        for x in (W, n * potential)
    )
    steps = np.tile(p, n)[None] / n
    model = built(user)
    e = model.embedding
    assert_close(e.Sigma, (chance * W.T) @ W, rtol=1e-6)
    assert_close(e.Lambda @ e.Sigma, -(chance * (Delta @ steps[0]).T) @ W, rtol=1e-6)
    assert_close(G @ steps[0], -W, rtol=1e-6, atol=1e-9)
    f = features(e, rows_of_moves(e, Delta, steps, G), W)
    mean, variance = model.exact_features()
    known = ~np.isnan(mean)
    lacking = {name for name, part in feature_layout(e).items() if not known[part].all()}
    assert lacking == {"U_squared", "Y_squared"}
    assert_close(mean[known], (chance @ f)[known], rtol=1e-6, atol=1e-9)
    assert_close(variance[known], (chance @ (f - chance @ f) ** 2)[known], rtol=1e-6, atol=1e-12)


def test_a_long_line_agrees_with_the_circle_of_runs():
    line = sp.analyse(words(10**6, ["111"], probabilities=(0.7, 0.3)))
    circle = sp.analyse(sp.models.Runs(10**6, 0.3, 3), 0, 0)
    for name in ("kolmogorov_exact", "wasserstein_exact", "target_skewness_exact"):
        assert_close(line[name], circle[name], rtol=0.01)
    assert_close(line.distance_exact[:2], circle.distance_exact[:2], rtol=0.01)
    assert line.states == line.draws == 0 and "`draws` asks" in line.notes.item()
    assert sp.summary(line).guaranteed.item() and line.Lambda.attrs["kind"] == "exact"


def test_the_terms_keep_their_digits_up_to_a_billion():
    small, large = (built(Word(n, "ACA")).exact_terms("K1", "K2", "J3") for n in (10**7, 10**9))
    for name, power in (("K1", 0.5), ("K2", 0.5), ("J3", 1)):
        assert_close(large[name], small[name] / 100**power, rtol=1e-5)
    cell = sp.analyse(words(10**9, ["1"], probabilities=(0.7, 0.3)), states=100, draws=100)
    z = stats.norm.isf(1e-9)
    expected = stats.binom.sf(np.ceil(3e8 + z * np.sqrt(2.1e8)) - 1, 10**9, 0.3)
    assert_close(
        cell.test_size_exact.sel(nominal_level=1e-9, tail_side="upper"), expected, rtol=1e-6
    )
    assert cell.states == cell.draws == 0


@pytest.mark.parametrize(
    "user", [words(60, ["00", "101"], probabilities=(0.4, 0.6)), Counts(40, (0.5, 0.3, 0.2))]
)
def test_simulation_agrees_with_the_exact_values(user):
    cell = sp.analyse(user, draws=20_000)
    found = audit(cell)
    assert cell.status == "ok" and found.estimates > 50 and not found.outliers


def test_the_counts_of_classes_give_pearsons_test():
    cell = sp.analyse(Counts(30, p := np.array([0.7, 0.2, 0.1])), 0)
    counts = np.array([(a, b, 30 - a - b) for a in range(31) for b in range(31 - a)])
    rejected = stats.chisquare(counts, 30 * p, axis=1).pvalue <= 0.05
    size = stats.multinomial.pmf(counts[rejected], 30, p).sum()
    at = cell.sel(nominal_level=0.05)
    assert cell["rank"] == 2 and abs(at.chi2_size - size) < 0.002 < size < at.chi2_size_bound_exact


def test_markov_letters_get_a_law_and_the_reason_for_no_bounds():
    cell = sp.analyse(words(200, ["01"], transitions=[[0.9, 0.1], [0.3, 0.7]]), draws=20_000)
    assert abs(cell.kolmogorov - cell.kolmogorov_exact) < cell.kolmogorov_margin
    assert cell.kolmogorov_bound_exact.isnull() and "Markov letters" in cell.notes.item()


def test_past_the_limit_on_terms_they_are_estimated_and_a_words_law_is_still_exact():
    tracemalloc.start()
    cell = sp.analyse(words(300, ["0110100110010"], probabilities=(0.5, 0.5)), 40, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cell.kolmogorov_exact > 0 and cell.kolmogorov_bound_exact.isnull() and peak < 2e8
    assert "so the bounds are estimates" in cell.notes.item()
    for letters, width in ((4, 6), (2, 11)):
        user = words(10**9, ["1" * width], probabilities=[1 / letters] * letters)
        assert not built(user)._why_no_exact_terms


def test_features_that_are_held_in_parts_give_the_same(monkeypatch):
    user = Word(50, "ACA")
    whole = built(user).exact_features()
    monkeypatch.setattr(sliding, "HELD", 5000)
    assert_close(built(user).exact_features(), whole, 1e-9, 1e-12, with_gaps=True)


def test_a_score_with_too_many_windows_is_fitted():
    def scan(windows):
        return windows.sum(axis=1) >= 14

    cell = sp.analyse(Scored(40, 24, scan, probabilities=(0.5, 0.5)), 40, 2000)
    assert abs(cell.target_mean - 17 * stats.binom.sf(13, 24, 0.5)) < 4 * cell.target_mean_se
    assert "nothing is exact" in cell.notes.item() and cell.kolmogorov_bound > 0
    with pytest.raises(sp.NotCovered, match="n × width"):
        sp.analyse(Scored(10**9, 24, scan, probabilities=(0.5, 0.5)))


FAIR = {"probabilities": (0.5, 0.5)}


@pytest.mark.parametrize(
    ("score", "letters", "message"),
    [
        (lambda w: w[:, 0] + np.random.default_rng().random(len(w)), FAIR, "not a pure function"),
        (lambda w: w[:, 0] - w.mean(), FAIR, "not a pure function"),
        (lambda w: np.arange(len(w)) * w[:, 0], FAIR, "not a pure function"),
        (lambda w: w.sum(), FAIR, "must return the shape"),
        (lambda w: np.where(w[:, 0], np.nan, 0), FAIR, "NaN"),
        (lambda w: 0 * w[:, 0], FAIR, "is constant"),
        (lambda w: w[:, 0], {"probabilities": (0.5, 0.49)}, "add up to 0.99"),
        (lambda w: w[:, 0], {"transitions": [[0.5, 0.6], [0.5, 0.4]]}, "in each row"),
        (lambda w: w[:, 0], {"transitions": np.eye(2)}, "several stationary laws"),
        (lambda w: w[:, 0], {}, "either `probabilities` or `transitions`"),
    ],
)
def test_a_fault_is_named(score, letters, message):
    with pytest.raises(sp.InputError, match=message):
        sp.pvalue(Scored(20, 2, score, **letters), 1)


class Rises(sp.Sliding):
    n, width, probabilities = 4, 2, (0.25, 0.25, 0.5)

    def score(self, windows):
        return windows[:, 0] < windows[:, 1]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([[1, 3, 1, 3]], "from 0 to 2"),
        ([[0, -1, 0, 1]], "from 0 to 2"),
        ([[0, 0.9, 0, 1]], "from 0 to 2"),
        ([[0, np.nan, 0, 1]], "from 0 to 2"),
        ([list("ATAT")], "from 0 to 2"),
        ([0, 1, 0, 1], r"n = 4 .* got \(4,\)"),
        ([[0, 1, 0, 1, 0]], r"n = 4 .* got \(1, 5\)"),
        ([[0, 1, 0, 1], [0]], "lengths differ"),
    ],
)
def test_data_must_be_lines_of_the_model(lines, message):
    assert Rises().statistic([[0, 1.0, 0, 2]]).tolist() == [2]
    with pytest.raises(sp.InputError, match=message):
        Rises().statistic(lines)
