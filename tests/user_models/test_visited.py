"""Small models of a user's, against brute force; and `entry_law` beyond their size."""

from itertools import combinations, product

import numpy as np
import pytest
from curie_weiss import CurieWeiss
from enumeration import Chain
from reference_values import SUBGRAPHS, exact_value
from scipy import stats
from small_models import Bits, FourCycles, Torus
from spearman import Spearman
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.api import find_embedding as search
from stein_pipeline.cubes.audit import audit
from stein_pipeline.cubes.selection import as_whole_cube


def changed(base, **attributes):
    return type("Mine", (base,), attributes)


def in_own_units(cell):
    sd = cell.column_sd.values
    return cell.Lambda.values * sd[:, None] / sd


class Ragged(sp.Independent):
    """Four entries with their own laws. One is constant, and the value 7 is mostly impossible."""

    values = (-1, 2, 7)
    chances = np.array([[0.2, 0.8, 0], [0, 1, 0], [0.5, 0.3, 0.2], [0.01, 0.99, 0]])

    def entry_law(self):
        return self.values, self.chances

    def sample(self, rng, size):
        return np.column_stack([rng.choice(self.values, size, p=p) for p in self.chances])

    def statistic(self, states):
        assert (states[:, [0, 1, 3]] != 7).all() and (states[:, 1] == 2).all()
        return np.column_stack([states[:, 0] + states[:, 2], np.sin(states.prod(axis=1))])


def test_independent_entries_against_hoeffdings_parts_by_subsets():
    model, varying = Ragged(), (0, 2, 3)
    laws = [{v: p for v, p in zip(model.values, x, strict=True) if p} for x in model.chances]
    states = list(product(*laws))
    mass = np.array([np.prod([law[v] for law, v in zip(laws, x, strict=True)]) for x in states])
    V = model.statistic(np.array(states))
    steps = [(i, v) for i in varying for v in laws[i]]
    after = np.array([[states.index((*x[:i], v, *x[i + 1 :])) for i, v in steps] for x in states])
    chance = np.array([laws[i][v] / 3 for i, v in steps])
    chain = Chain(mass, V, after, chance, target=1).scaled(np.sqrt(mass @ (V - mass @ V) ** 2))

    def given(entries):
        same = (np.array(states)[:, None, entries] == np.array(states)[:, entries]).all(axis=2)
        return same @ (mass * chain.U) / (same @ mass)

    def subsets(entries):
        return [list(x) for k in range(len(entries) + 1) for x in combinations(entries, k)]

    potential = sum(
        (-1) ** (len(S) - len(T)) * given(T) / len(S)
        for S in subsets(varying)[1:]
        for T in subsets(S)
    )
    delta, G = chain.U[after] - chain.U[:, None], 3 * (potential[after] - potential[:, None])
    assert_close(G @ chance, -chain.U)
    Lambda = -np.linalg.solve(chain.Sigma, chain.V.T @ (mass[:, None] * chain.drift)).T
    expected = {
        "K1": chain.sd((G * delta) @ chance / 2),
        "K2": chain.sd((abs(G) * delta) @ chance),
        "K3": mass @ abs(G * delta**2) @ chance,
        "K4": 0,
        "K7": chain.sd((abs(G * delta) * delta) @ chance),
    }
    cell = sp.analyse(model, 0, 0)
    assert_close(cell.Lambda, Lambda, atol=1e-14)
    assert_close([cell.A_exact, cell.B_exact, cell.C_exact], chain.ABC(Lambda))
    assert_close(cell.pair_term_exact.sel(term=list(expected)), list(expected.values()))
    assert_close(cell.target_mean, mass @ V[:, 1])
    assert cell.guaranteed and cell.C_exact > 0.01


def test_four_cycles_as_a_class_equal_the_reference():
    (row,) = (x for x in SUBGRAPHS if (x["pattern"], x["n"]) == ("four-cycle", 6))
    cell = sp.analyse(FourCycles(6), states=400, draws=20_000)
    for name in ("A", "B", "K1", "K2", "K7", "K3", "K5", "kolmogorov", "target_variance"):
        assert_close(exact_value(cell, name), row[name], rtol=1e-8, err_msg=name)
    assert_close([cell.A_exact, cell.B_exact], [26.2478, 139.798], rtol=5e-6)
    assert cell.C_exact == 0 and cell.guaranteed and cell.remainder_order == "R is zero"
    checked = audit(as_whole_cube(cell))
    assert checked.estimates > 50 and not checked.outliers
    found = sp.find_embedding(FourCycles(6))
    assert found.columns == [0, 1, 2, 3, 4] and found.linear
    assert "with a linear drift, counted" in str(found)


def test_a_remainder_at_one_rare_state_is_found():
    def statistic(self, states):
        return np.column_stack([states[:, 0], states.sum(axis=1) + 1e-3 * states.all(axis=1)])

    found = sp.find_embedding(changed(Bits, statistic=statistic)(16, 0.4), states=100)
    assert not found.linear and found.analysis.C_exact > 0


def test_a_permuted_class_equals_the_built_in_model():
    class Inversions(sp.Permuted):
        n = 6

        def statistic(self, states):
            i, j = np.triu_indices(self.n, 1)
            return np.column_stack(
                [states @ np.arange(self.n), (states[:, i] > states[:, j]).sum(1)]
            )

    mine, theirs = sp.analyse(Inversions(), 0, 0), sp.analyse(sp.models.Inversions(6), 0, 0)
    for name in ("kolmogorov_exact", "target_variance", "refined_kolmogorov_bound_exact"):
        assert_close(mine[name], theirs[name], err_msg=name)
    assert mine.C_exact == 0 and mine.guaranteed
    assert_close(sp.analyse(Spearman(8), 0, 0).Lambda, 2 / 7)
    assert not sp.analyse(Spearman(9), 100, 0, fit_states=2000).guaranteed


def test_spins_against_the_chain_of_their_magnetisation():
    n, beta = 12, 0.7
    S, mass = CurieWeiss(n, beta).law()
    up = (n + S) / 2

    def turns_up(others):
        return 1 / (1 + np.exp(-2 * beta * others / n))

    rise, fall = (n - up) / n * turns_up(S + 1), up / n * (1 - turns_up(S - 1))
    variance = mass @ S**2
    drift, second = 2 * (rise - fall) / np.sqrt(variance), 4 * (rise + fall) / variance
    rate = mass @ second / 2
    A = np.sqrt(mass @ (second - 2 * rate) ** 2) / rate
    C = np.sqrt(mass @ (drift + rate * S / np.sqrt(variance)) ** 2) / rate
    cell = sp.analyse(CurieWeiss(n, beta), 400, 20_000)
    assert_close([cell.Lambda.item(), cell.A_exact, cell.C_exact], [rate, A, C])
    assert cell.unused == "" and not audit(as_whole_cube(cell)).outliers


def test_the_statistic_is_evaluated_once_for_each_state():
    seen = []

    def statistic(self, states):
        seen.append(len(states))
        return states.sum(axis=1)

    cell = sp.analyse(changed(Bits, statistic=statistic)(17, 0.3), states=200, draws=0)
    assert 2**17 < sum(seen) < 1.2 * 2**17  # the rest are the trial's and the checks'
    k = np.arange(18)
    assert_close(cell.target_skewness_exact, stats.binom(17, 0.3).stats("s"))
    assert_close(
        sp.pvalue(Bits(17, 0.3), 15, "greater").pvalue, stats.binom.pmf(k, 17, 0.3)[15:].sum()
    )


@pytest.mark.parametrize(("factor", "offset"), [(1e-120, 0), (1e120, 0), (1, 2**60)])
def test_units_change_nothing(factor, offset):
    model = changed(Bits, statistic=lambda self, x: factor * x.sum(axis=1) + offset)(10, 0.3)
    found, usual = sp.analyse(model, 0, 0), sp.analyse(sp.models.IID(10, 0.3), 0, 0)
    for name in ("best_bound", "kolmogorov_exact", "A_exact"):
        assert_close(found[name], usual[name], err_msg=name)
    assert_close(found.target_mean, 3 * factor + offset)


def test_a_state_with_no_finite_value_leaves_estimates_and_a_warning():
    def statistic(self, states):
        return np.where(states.all(axis=1), np.inf, states.sum(axis=1))

    with pytest.warns(UserWarning, match="exact sums over all the states, as .* infinite"):
        cell = sp.analyse(changed(Bits, statistic=statistic)(14, 0.1), 100, 0, fit_states=2000)
    assert not cell.guaranteed and np.isnan(cell.kolmogorov_exact)


def doubled_moves(self, states):
    changes, chance = sp.Permuted.moves(self, states)
    return 2 * changes, chance


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (changed(Bits, mean=lambda m: 6)(10), r"mean disagrees .* given as 6, but is 5\."),
        (changed(Bits, Sigma=lambda m: 3)(10), r"Sigma disagrees .* given as 3, but is 2.5\."),
        (changed(Bits, Lambda=lambda m: 0.2)(10), r"Lambda disagrees .* as 0.2, but is 0.1\."),
        (changed(Spearman, moves=doubled_moves)(5), "moves disagrees with the exact value"),
        (
            changed(CurieWeiss, log_weight=lambda m, x: x.sum(axis=1) ** 2 * 0.6 / 20)(10, 0.5),
            "sample does not match log_weight",
        ),
        *(
            (changed(Bits, entry_law=lambda m, law=law: law)(n), message)
            for n in (10, 40)
            for law, message in (
                (((0, 1), (0.48, 0.52)), r"entry_law disagrees .* P\(an entry = [01]\) is given"),
                (((0, 2), (0.5, 0.5)), "entry True, which is not among its values"),
                (((0, 1), (0.5, 0.6)), "chances that sum to 1"),
                (((0, 1), (0.5, 0.25, 0.25)), r"chances of the shape \(2,\) or"),
                (((0, 0), (0.5, 0.5)), "different numbers or letters"),
                (((0, 1), (1, 0)), "entry_law disagrees with simulation"),
            )
        ),
        (
            changed(Ragged, entry_law=lambda m: (m.values, m.chances[[3, 1, 2, 0]]))(),
            r"P\(states\[:, [03]\] = (-1|2)\) is given as",
        ),
    ],
)
def test_wrong_algebra_is_named(model, message):
    with pytest.raises(sp.InputError, match=message):
        sp.analyse(model, 0, 0)


def test_algebra_that_is_nearly_right_is_reported_and_not_used():
    with pytest.warns(UserWarning, match="Mine.Sigma, as entry .* given as 2.501, but is 2.5"):
        cell = sp.analyse(changed(Bits, Sigma=lambda m: 2.501, mean=lambda m: 5)(10), 0, 0)
    assert_close(cell.target_variance, 2.5)
    assert "mean" not in cell.unused.item()


@pytest.mark.parametrize("own", [stats.norm(), lambda m, x: x, lambda m: None])
def test_the_name_entry_law_may_serve_another_purpose(own):
    cell = sp.analyse(changed(Bits, entry_law=own)(10), 100, 0, fit_states=2000)
    assert cell.status == "ok" and not cell.guaranteed


def test_past_the_limit_the_fitted_lambda_is_triangular_to_rounding():
    cell = sp.analyse(FourCycles(24), states=200, draws=0, fit_states=5000)
    exact = sp.analyse(sp.models.Subgraph(24, 0.5, "four-cycle"), 0, 0)
    assert not np.triu(cell.Lambda, 1).any() and cell.C == 0 and not cell.guaranteed
    assert_close(276 * in_own_units(cell).diagonal(), [1, 2, 2, 3, 4], rtol=1e-9)
    assert_close(in_own_units(cell), in_own_units(exact), rtol=1e-8)
    assert abs(cell.B - exact.B_exact) < 4 * cell.B_se


def test_past_the_limit_the_search_has_no_noise():
    found = sp.find_embedding(FourCycles(8), states=200)
    assert found.columns == [0, 1, 2, 3, 4] and found.linear
    assert "a linear drift at every sampled state" in str(found)


@pytest.mark.slow
def test_the_torus_gets_theorem_2_1_without_noise():
    cell = sp.analyse(Torus(32, 32), draws=0).sel(h="sin_target")
    assert abs(cell.bound - 0.126) < 3 * cell.bound_se < 0.006
    assert cell.C == 0 and cell.bound_noise == 0


@pytest.mark.slow
def test_the_largest_model_that_is_visited():
    cell, exact = sp.analyse(Bits(20, 0.3), 0, 0), sp.analyse(sp.models.IID(20, 0.3), 0, 0)
    for name in ("pair_term_exact", "kolmogorov_exact", "A_exact", "B_exact"):
        assert_close(cell[name], exact[name], err_msg=name)
    assert not sp.analyse(Bits(21, 0.3), 100, 0).guaranteed


def test_a_statistic_that_no_sample_sees_vary_is_still_exact():
    all_ones = changed(Bits, statistic=lambda self, x: x.all(axis=1))(18)
    assert_close(sp.pvalue(all_ones, 1, "greater").pvalue, 2.0**-18)
    assert_close(sp.pvalue(Bits(8, 1e-6), 2, "greater").pvalue, stats.binom.sf(1, 8, 1e-6))
    cell = sp.analyse(all_ones, 200, 5000)
    assert_close(cell.target_mean, 2.0**-18)
    assert cell.rare and cell.kolmogorov_exact < cell.best_bound
    with pytest.raises(sp.InputError, match="constant column"):
        sp.analyse(changed(Bits, statistic=lambda self, x: 0 * x[:, 0])(5))


def test_fresh_states_can_refute_the_search(monkeypatch):
    monkeypatch.setattr(search, "smallest_linear_set", lambda *arguments: [1])
    found = sp.find_embedding(Torus(5, 5), states=200)
    assert found.columns == [1] and not found.linear and str(found).startswith("No set")
