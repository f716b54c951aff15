"""Sliding scores, against reference values, every line of letters, and published laws."""

import csv
import tracemalloc
from itertools import combinations, product

import numpy as np
import pytest
from dna_word import Word
from numpy.testing import assert_allclose
from pearson import Counts
from scipy import stats
from sweeps import ROOT

import stein_pipeline as sp
from stein_pipeline.cubes.audit import audit
from stein_pipeline.estimation.features import features
from stein_pipeline.estimation.moments import rows_of_moves
from stein_pipeline.models.base import Unknown
from stein_pipeline.quantities.layout import feature_layout
from stein_pipeline.user_models.choice import model_of
from stein_pipeline.user_models.couplings import sampler_of
from stein_pipeline.user_models.sliding import law
from stein_pipeline.user_models.sliding import model as sliding

pytestmark = pytest.mark.quick
REFERENCE = list(csv.DictReader((ROOT / "tests/data/sliding.csv").read_text().splitlines()))


class Scored(sp.Sliding):
    def __init__(self, n, width, score, **letters):
        self.n, self.width, self.score = n, width, score
        vars(self).update(letters)


def words(n, texts, width=None, **letters):
    def score(windows):
        return np.column_stack([(windows[:, : len(x)] == list(map(int, x))).all(1) for x in texts])

    return Scored(n, width or len(texts[-1]), score, **letters)


def tabled(n, table, **letters):
    """The class whose scores are a table's, which has an axis for each letter and then columns."""
    return Scored(n, table.ndim - 1, lambda windows: table[tuple(windows.T)], **letters)


def built(user):
    return model_of(sampler_of(user))


def law_of(user, z=0):
    model = built(user)
    x, mass = model.law_out_to(z)
    return model.target_atoms(x), mass


def close(found, expected, rtol=1e-6, atol=0):
    assert_allclose(found, expected, rtol, atol, equal_nan=False)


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
        close(found[name] if name in found else cell[f"{name}_exact"], float(row[name]))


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
    close(e.Sigma, (chance * W.T) @ W)
    close(e.Lambda @ e.Sigma, -(chance * (Delta @ steps[0]).T) @ W)
    close(G @ steps[0], -W, atol=1e-9)
    f = features(e, rows_of_moves(e, Delta, steps, G), W)
    mean, variance = model.exact_features()
    known = ~np.isnan(mean)
    lacking = {name for name, part in feature_layout(e).items() if not known[part].all()}
    assert lacking == {"U_squared", "Y_squared"}
    close(mean[known], (chance @ f)[known], atol=1e-9)
    close(variance[known], (chance @ (f - chance @ f) ** 2)[known], atol=1e-12)


@pytest.mark.parametrize("is_markov", [False, True])
@pytest.mark.parametrize(("k", "m", "n"), [(3, 1, 7), (2, 3, 4), (3, 2, 8), (2, 4, 12), (3, 3, 3)])
def test_the_law_and_Sigma_against_every_line(k, m, n, is_markov):
    rng = np.random.default_rng([k, m, n])
    P = rng.dirichlet(np.ones(k), k) if is_markov else np.tile(rng.dirichlet(np.ones(k)), (k, 1))
    if k == 3 and is_markov:
        P[0] = 0, 0.4, 0.6  # some words cannot occur
    user = tabled(n, rng.integers(-3, 4, (*[k] * m, 2)) / 4 + 0.1, transitions=P)
    lines = np.array(list(product(range(k), repeat=n)))
    start = np.linalg.matrix_power(P, 1000)[0]
    chance = start[lines[:, 0]] * P[lines[:, :-1], lines[:, 1:]].prod(axis=1)
    V = user.statistic(lines)
    values, which = np.unique(V[chance > 0, 1].round(9), return_inverse=True)
    atoms, mass = law_of(user)
    close(atoms, values, atol=1e-9)
    close(mass, np.bincount(which, chance[chance > 0]))
    covariance = np.cov(V.T, aweights=chance, ddof=0)
    model, sd = built(user), np.sqrt(covariance.diagonal())
    close(model.target_moments, [chance @ V[:, 1], covariance[1, 1]])
    close(model.embedding.Sigma, covariance / np.outer(sd, sd))


@pytest.mark.parametrize(
    "user",
    [
        words(3000, ["010"], probabilities=(0.4, 0.6)),
        words(3000, ["111"], probabilities=(0.001, 0.999)),
        words(2000, ["11"], probabilities=(0.999, 0.001)),
        words(2000, ["120"], transitions=[[0.8, 0.2, 0], [0.1, 0.1, 0.8], [0.5, 0.2, 0.3]]),
        tabled(
            500, np.random.default_rng(1).integers(9, size=(3, 3, 1)), probabilities=[1 / 3] * 3
        ),
        tabled(600, np.array([[0], [2], [25]]), probabilities=(0.5, 0.499, 0.001)),
    ],
)
@pytest.mark.parametrize("short", [0, 512])
def test_far_tails_of_a_long_line_against_adding_positive_terms(user, short, monkeypatch):
    atoms, mass = law_of(user, z=100)
    monkeypatch.setattr(law, "MOST_ADDITIONS", 0)
    monkeypatch.setattr(law, "SHORT", short)
    other, tilted = law_of(user, z=12)
    mean, variance = built(user).target_moments
    for x in atoms[abs(atoms - mean) < 12 * np.sqrt(variance)][::7]:
        close(tilted[other >= x].sum(), mass[atoms >= x].sum())
        close(tilted[other <= x].sum(), mass[atoms <= x].sum())


def test_nists_probabilities_of_nine_ones_in_1032_bits():
    """SP 800-22, revision 1a, section 3.8."""
    _, mass = law_of(words(1032, ["1" * 9], probabilities=(0.5, 0.5)))
    published = [0.364091, 0.185659, 0.139381, 0.100571, 0.070432, 0.139865]
    close([*mass[:5], mass[5:].sum()], published, 0, 1e-6)


def test_a_long_line_agrees_with_the_circle_of_runs():
    line = sp.analyse(words(10**6, ["111"], probabilities=(0.7, 0.3)))
    circle = sp.analyse(sp.models.Runs(10**6, 0.3, 3), 0, 0)
    for name in ("kolmogorov_exact", "wasserstein_exact", "target_skewness_exact"):
        close(line[name], circle[name], 0.01)
    close(line.distance_exact[:2], circle.distance_exact[:2], 0.01)
    assert line.states == line.draws == 0 and "`draws` asks" in line.notes.item()
    assert sp.summary(line).guaranteed.item() and line.Lambda.attrs["kind"] == "exact"


def test_the_terms_keep_their_digits_up_to_a_billion():
    small, large = (built(Word(n, "ACA")).exact_terms("K1", "K2", "J3") for n in (10**7, 10**9))
    for name, power in (("K1", 0.5), ("K2", 0.5), ("J3", 1)):
        close(large[name], small[name] / 100**power, 1e-5)
    cell = sp.analyse(words(10**9, ["1"], probabilities=(0.7, 0.3)), states=100, draws=100)
    z = stats.norm.isf(1e-9)
    expected = stats.binom.sf(np.ceil(3e8 + z * np.sqrt(2.1e8)) - 1, 10**9, 0.3)
    close(cell.test_size_exact.sel(nominal_level=1e-9, tail_side="upper"), expected)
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
    assert_allclose(built(user).exact_features(), whole, 1e-9, 1e-12)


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


def rises_less_falls(windows):
    return windows[:, 1] - windows[:, 0]


def first_letter(windows):
    return windows[:, 0]


@pytest.mark.parametrize("n", [10**5, 10**7, 10**8 + 1, 10**9 - 1])
@pytest.mark.parametrize(
    ("width", "score", "letters", "masses"),
    [
        (2, rises_less_falls, {"probabilities": (0.3, 0.7)}, [0.21, 0.58, 0.21]),
        (1, first_letter, {"transitions": [[0, 1], [1, 0]]}, [0.5, 0.5]),
    ],
)
def test_a_bounded_sum_has_its_law_or_none(n, width, score, letters, masses):
    user = Scored(n | 1, width, score, **letters)
    try:
        close(law_of(user)[1], masses)
    except Unknown as reason:
        assert n > 10**7 and "rounding error" in str(reason)


@pytest.mark.parametrize("entry", [1e-3, 1e-9, 1e-11, 1e-14])
def test_a_rare_state_that_lasts_has_its_tail_or_none(entry, monkeypatch):
    user = Scored(20_000, 1, first_letter, transitions=[[1 - entry, entry], [1e-3, 1 - 1e-3]])
    try:
        atoms, mass = law_of(user, z=20)
    except Unknown as reason:
        assert entry < 1e-3 and "rounding error" in str(reason)
        return
    monkeypatch.setattr(law, "MOST_ADDITIONS", 1e10)
    every, true = law_of(user)
    for x in (1, 1000, 5000):
        close(mass[atoms >= x].sum(), true[every >= x].sum())


def test_a_word_has_its_law_at_a_billion_letters():
    atoms, mass = law_of(Word(10**9, "ACG"))
    mean, variance = built(Word(10**9, "ACG")).target_moments
    close([mass.sum(), mass @ atoms, mass @ (atoms - mean) ** 2], [1, mean, variance])


@pytest.mark.parametrize("offset", [4e12, 1e13])
def test_sums_that_floating_point_would_merge_are_refused(offset):
    user = Scored(1000, 1, lambda w: w[:, 0] + offset, probabilities=(0.5, 0.5))
    with pytest.raises(sp.InputError, match="Subtract a constant"):
        sp.pvalue(user, 1000 * offset + 550)


def test_a_mean_in_the_middle_of_the_range():
    """Rounding may put both it and its mirror image above the middle."""
    for n in range(30_001, 30_007):
        close(law_of(Scored(n, 2, rises_less_falls, probabilities=(0.1, 0.9)))[1][0], 0.09)


@pytest.mark.parametrize("scores", [(0, 1, 1e10), (0, 1e-10, 1)])
def test_scores_of_very_different_sizes_lie_on_no_lattice(scores):
    with pytest.raises(Unknown, match="no lattice"):
        law_of(Scored(5, 1, lambda w: np.array(scores)[w[:, 0]], probabilities=(0.3, 0.3, 0.4)))
