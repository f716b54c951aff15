"""The exact law of a sliding score, and where it is withheld."""

from itertools import product

import numpy as np
import pytest
from dna_word import Word
from sliding_scores import Scored, built, law_of, tabled, words
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.models.parts import Unknown
from stein_pipeline.user_models.sliding import law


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
    assert_close(atoms, values, rtol=1e-6, atol=1e-9)
    assert_close(mass, np.bincount(which, chance[chance > 0]), rtol=1e-6)
    covariance = np.cov(V.T, aweights=chance, ddof=0)
    model, sd = built(user), np.sqrt(covariance.diagonal())
    assert_close(model.target_moments, [chance @ V[:, 1], covariance[1, 1]], rtol=1e-6)
    assert_close(model.embedding.Sigma, covariance / np.outer(sd, sd), rtol=1e-6)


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
        assert_close(tilted[other >= x].sum(), mass[atoms >= x].sum(), rtol=1e-6)
        assert_close(tilted[other <= x].sum(), mass[atoms <= x].sum(), rtol=1e-6)


def test_nists_probabilities_of_nine_ones_in_1032_bits():
    """SP 800-22, revision 1a, section 3.8."""
    _, mass = law_of(words(1032, ["1" * 9], probabilities=(0.5, 0.5)))
    published = [0.364091, 0.185659, 0.139381, 0.100571, 0.070432, 0.139865]
    assert_close([*mass[:5], mass[5:].sum()], published, rtol=0, atol=1e-6)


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
        assert_close(law_of(user)[1], masses, rtol=1e-6)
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
        assert_close(mass[atoms >= x].sum(), true[every >= x].sum(), rtol=1e-6)


def test_a_word_has_its_law_at_a_billion_letters():
    atoms, mass = law_of(Word(10**9, "ACG"))
    mean, variance = built(Word(10**9, "ACG")).target_moments
    assert_close(
        [mass.sum(), mass @ atoms, mass @ (atoms - mean) ** 2], [1, mean, variance], rtol=1e-6
    )


@pytest.mark.parametrize("offset", [4e12, 1e13])
def test_sums_that_floating_point_would_merge_are_refused(offset):
    user = Scored(1000, 1, lambda w: w[:, 0] + offset, probabilities=(0.5, 0.5))
    with pytest.raises(sp.InputError, match="Subtract a constant"):
        sp.pvalue(user, 1000 * offset + 550)


def test_a_mean_in_the_middle_of_the_range():
    """Rounding may put both it and its mirror image above the middle."""
    for n in range(30_001, 30_007):
        assert_close(
            law_of(Scored(n, 2, rises_less_falls, probabilities=(0.1, 0.9)))[1][0], 0.09, rtol=1e-6
        )


@pytest.mark.parametrize("scores", [(0, 1, 1e10), (0, 1e-10, 1)])
def test_scores_of_very_different_sizes_lie_on_no_lattice(scores):
    with pytest.raises(Unknown, match="no lattice"):
        law_of(Scored(5, 1, lambda w: np.array(scores)[w[:, 0]], probabilities=(0.3, 0.3, 0.4)))


@pytest.mark.parametrize(("n", "m"), [(10**4, 11), (10**4, 12), (10**4, 13), (10**5, 14)])
def test_a_long_run_of_heads_keeps_its_law(n, m):
    """A run comes in clumps, so the count's tail is too flat for any tilt."""
    atoms, mass = law_of(words(n, ["1" * m], probabilities=(0.5, 0.5)))
    lengths = np.eye(m, k=1) / 2  # the chain of the present run's length, until it reaches m
    lengths[:, 0] = 0.5
    assert_close(mass[0], np.linalg.matrix_power(lengths, n)[0].sum(), rtol=1e-6)
    assert_close(mass @ atoms, (n - m + 1) / 2**m, rtol=1e-6)
    if m == 12:
        assert_close(mass[0], 0.294833, atol=5e-7)
