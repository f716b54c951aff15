"""No output claims more than is known."""

import re
import shutil
import signal
import sys
import warnings

import numpy as np
import pytest
import user_models as mine
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sweeps import ROOT, write_config

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.cubes import show
from stein_pipeline.cubes.findings import findings
from stein_pipeline.figures import bounds
from stein_pipeline.models import Descents, Matrices, Runs

quick = pytest.mark.quick
RANDOM = np.random.default_rng(1).exponential(size=(2, 6, 6))


def changed(base, *arguments, **methods):
    return type("Mine", (base,), methods)(*arguments)


def along(dim, values, analyse):
    cells = [analyse(x).assign_coords({dim: x}) for x in values]
    return xr.concat(cells, dim, join="outer", coords="minimal", compat="override")


def edge(n):
    b = np.zeros((n, n))
    b[0, 1] = b[1, 0] = 1
    return b


def test_moran_with_two_neighbouring_ones_gets_no_small_bound():
    w = squareform(pdist(np.indices((30, 30)).reshape(2, -1).T)) == 1
    for seed in range(1, 9):  # until a sample lacks the rare permutations, as most do
        result = sp.moran(w, np.arange(900) < 2, permutations=999, seed=seed)
        if not result.kolmogorov_bound > result.kolmogorov > 0.45:
            break
    assert np.isnan(result.kolmogorov_bound) and "withheld" in result.warnings[0]
    assert "withheld" in str(result) and result.to_dict()["kolmogorov_bound"] is None


@quick
def test_a_sample_that_misses_the_one_edge_gives_no_estimate():
    cells = [sp.analyse(Matrices(b=edge(200), c=edge(200)), 40, 0, seed) for seed in range(8)]
    missed = [cell for cell in cells if not cell.kolmogorov_bound > 0.51]  # the distance
    assert missed
    for cell in missed:
        assert "withheld" in cell.status.item() and "has the mean 1," in cell.status.item()
        assert all(cell[name].isnull().all() for name in ("A", "bound", "kolmogorov_bound_se"))


@quick
def test_a_sample_that_holds_only_the_edges_neighbours_gives_no_small_estimate():
    # T is about n²/8 where the edges coincide, with the chance 2/n²; so the bound is above n/6.
    cells = [sp.analyse(Matrices(b=edge(60), c=edge(60)), 400, 0, seed) for seed in range(8)]
    assert all(cell.kolmogorov_bound > 10 or cell.status_code == "withheld" for cell in cells)
    assert any("target's square" in cell.status.item() for cell in cells)


@quick
def test_a_sample_that_holds_the_edge_gives_the_exact_bound():
    cell = sp.analyse(Matrices(b=edge(8), c=edge(8)), 20_000, 0)
    assert abs(cell.kolmogorov_bound - cell.kolmogorov_bound_exact) < 4 * cell.kolmogorov_bound_se


@quick
def test_a_bound_that_a_distance_contradicts_is_withheld():
    """The model draws from another law than the one whose pairs it simulates."""

    class Skewed(Runs):
        def draw(self, rng, size):
            return super().draw(rng, size) + 0.5

    cell = sp.analyse(Skewed(10**7 + 1, 0.5, 2), 20, 5000)
    assert re.search(r"withheld, as \w*bound = .* is below distance", cell.status.item())
    assert cell.kolmogorov_bound.isnull() and cell.A.isnull() and cell.kolmogorov > 0.05
    assert cell.status_code == "withheld" and cell.kolmogorov_bound_exact.notnull()


@quick
def test_what_is_fitted_is_neither_exact_nor_a_guarantee():
    fitted, known = sp.analyse(mine.Sum(5), 0, 0), sp.analyse(Runs(10, 0.5, 2), 0, 0)
    for name in ("lambda_weight_bound", "Lambda", "target_mean"):
        assert fitted[name].kind == "estimate" and (fitted[f"{name}_se"] > 0).all()
    assert abs(fitted.lambda_weight_bound - 5) < 4 * fitted.lambda_weight_bound_se
    assert (known.lambda_weight_bound.kind, known.Lambda.kind) == ("guarantee", "exact")
    assert known.nonsmooth_bound_exact.kind == "rate" and fitted.Lambda_hat.kind == "fitted"
    assert re.search(r"lambda_weight_bound +\S+ ± ", show.show(fitted))


@quick
def test_an_older_cube_of_a_users_model_is_given_true_kinds(tmp_path):
    old = sp.analyse(mine.Sum(5), 0, 0)[["status", "lambda_weight_bound"]]
    old.lambda_weight_bound.attrs["kind"] = "guarantee"
    old.attrs |= {"format_version": 1, "model": "mine.py:Sum"}
    old.drop_vars("status").to_zarr(tmp_path / "cube.zarr", zarr_format=2)
    assert sp.open_cube(tmp_path).lambda_weight_bound.kind == "fitted"


@quick
def test_events_are_counted_or_unknown():
    assert sp.analyse(Runs(100, 0.5, 2), 0, 0).events == 12.5
    word = sp.analyse(mine.Word(100, "ACG"), 0, 0, fit_states=5000)  # expected 1.6 times
    assert word.events.isnull() and sp.analyse(Descents(5), 0, 0).events.isnull()


@quick
@pytest.mark.parametrize(
    "arrays",
    [
        {"b": 0.1 * np.eye(6), "c": RANDOM[0]},
        {"b": RANDOM[0], "c": 0.1 * (1 - np.eye(6)) + 0.7 * np.eye(6)},
        {"b": (RANDOM[1] * 0.1 / RANDOM[1]) * (1 - np.eye(6)), "c": RANDOM[0]},
        {"a": np.einsum("ij,kl->ijkl", 0.1 * np.eye(6), RANDOM[0])},
    ],
)
def test_rounding_error_is_no_statistic(arrays):
    cell = sp.analyse(Matrices(**arrays), 50, 50)
    assert "same for every permutation" in cell.status.item() and cell.bound.isnull().all()


@quick
def test_rounding_error_is_no_column():
    def statistic(self, states):
        return (states / states.sum(axis=1, keepdims=True)).sum(axis=1)[:, None]

    with pytest.raises(sp.InputError, match="but for rounding error"):
        sp.analyse(changed(mine.Sum, 7, statistic=statistic), 0, 0)


@quick
@pytest.mark.parametrize("scale", [1e80, 1e-80, 1e200])
def test_the_size_of_the_entries_changes_no_bound(scale):
    plain, scaled = (
        sp.analyse(Matrices(b=s * RANDOM[0], c=s * RANDOM[1]), 0, 0) for s in (1, scale)
    )
    for name in ("bound_exact", "kolmogorov_bound_exact", "kolmogorov_exact", "Sigma"):
        assert_allclose(scaled[name], plain[name], rtol=1e-9, equal_nan=False)
    assert scaled.target_variance.isnull() and "range of floating point" in scaled.notes.item()
    assert_allclose(
        scaled.target_mean, plain.target_mean * scale * scale if scale < 1e100 else np.nan
    )


@quick
def test_a_huge_statistic_of_a_user_does_not_overflow():
    huge = changed(
        mine.ListedBinomial,
        50,
        0.5,
        statistic=lambda self, x: 1e80 * x[:, None],
        moves=lambda self, x: (1e80 * (m := mine.ListedBinomial.moves(self, x))[0], m[1]),
    )
    found, plain = (sp.analyse(m, 200, 0) for m in (huge, mine.ListedBinomial(50, 0.5)))
    assert_allclose(found.kolmogorov_bound, plain.kolmogorov_bound, rtol=1e-6, equal_nan=False)


@pytest.fixture(scope="module")
def alone():
    """2-runs without their embedding: one column, whose remainder is most of the bound."""
    return along(
        "n",
        [40, 160],
        lambda n: sp.analyse(mine.ListedTargetAlone(n, 0.5, 2), 500, 0, fit_states=5000),
    )


@quick
def test_the_report_names_the_term_that_is_largest(alone):
    cell = alone.sel(h="sin_target")
    assert (0.7 * cell.bound < 1.5 * cell.C).all()  # |h|₁ + |h|₂/2 = 1.5
    assert "In (2.2) for sin_target, the largest term is C's in 2 of 2 cells." in findings(alone)


@quick
def test_one_column_is_no_embedding(alone):
    assert sp.figures.draw(alone, "embedding") is None


@quick
def test_each_verdict_on_R_names_its_cells():
    runs = along(
        "p", [0.3, 0.5], lambda p: along("n", [20, 40], lambda n: sp.analyse(Runs(n, p, 2), 0, 0))
    )
    assert "In 4 of 4 cells: R is zero." in findings(runs)
    runs["remainder_order"] = runs.remainder_order.where(runs.p == 0.3, "R is not resolved")
    assert "In 2 of 4 cells (p=0.3): R is zero." in findings(runs)
    assert "In 2 of 4 cells (p=0.5): R is not resolved." in findings(runs)


@quick
def test_R_is_zero_only_if_all_of_it_is():
    def statistic(self, states):
        return np.column_stack([(states - 20.0) ** 4, states])

    def moves(self, states):
        changes, chance = mine.ListedBinomial.moves(self, states)
        after = states[:, None] + changes[..., 0]
        fourth = (after - 20.0) ** 4 - (states[:, None] - 20.0) ** 4
        return np.stack([fourth, changes[..., 0]], axis=2), chance

    cell = sp.analyse(
        changed(mine.ListedBinomial, 40, 0.5, statistic=statistic, moves=moves), 500, 0
    )
    assert cell.C > 0.1 and cell.remainder < 1e-9
    assert cell.remainder_order == "the target's remainder is zero, but not all of R"


@quick
def test_a_term_that_is_unknown_is_not_called_zero():
    line = along("n", [20, 40], lambda n: sp.analyse(Runs(n, 0.5, 2), 0, 0))
    assert bounds.terms(line).caption.count("is zero") == 1
    assert "is zero" not in bounds.terms(line.assign(C_exact=line.C_exact * np.nan)).caption


def test_intervals_of_a_fit_cover_95_percent():
    from stein_pipeline.estimation.jackknife import jackknife_variance

    x = np.random.default_rng(2).normal(size=(10, 20_000))
    left_out = (x.sum(axis=0) - x) / 9
    covered = abs(x.mean(axis=0)) < 1.96 * np.sqrt(jackknife_variance(left_out))
    assert stats.binomtest(int(covered.sum()), covered.size, 0.95).pvalue > 1e-3
    cells = [sp.analyse(mine.Binomial(4, 0.5), 0, 0, seed, fit_states=1000) for seed in range(60)]
    truths = {"target_mean": 2, "Lambda": 0.25}
    hits = [
        abs(c[x] - truths[x]).item() < 1.96 * c[f"{x}_se"].item() for c in cells for x in truths
    ]
    assert stats.binomtest(sum(hits), len(hits), 0.95).pvalue > 1e-3


@quick
def test_between_chance_and_rejection_there_is_a_warning():
    """As the sampler's p moves off the step's, the check passes, then warns, then rejects."""
    seen = []
    for p in np.linspace(0.5, 0.4, 21):
        model = changed(
            mine.Binomial, 20, 0.5, sample=lambda self, rng, k, p=p: rng.binomial(20, p, k)
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cell = sp.analyse(model, 0, 0, fit_states=1000)
        doubtful = cell.exchangeable.item() and min(cell.same_law_p, cell.exchangeable_p) < 1e-4
        assert (
            len(caught) == doubtful == any("may not be exchangeable" in x for x in findings(cell))
        )
        seen.append(doubtful)
    assert any(seen) and not seen[0] and not cell.exchangeable


def test_precision_stops_where_the_error_is_nan(monkeypatch):
    from stein_pipeline.stages import simulate
    from stein_pipeline.stages.cell import Cell, Recipe

    def unknown(*arguments):
        return {name: value * np.nan for name, value in estimate_terms(*arguments).items()}

    def stuck(*_):
        pytest.fail("it is still adding states")

    estimate_terms, study = (
        simulate.estimate_terms,
        load([ROOT / "config/config.yaml"]).studies["runs"],
    )
    monkeypatch.setattr(simulate, "estimate_terms", unknown)
    cell = Cell(Recipe(1, study.source), {"n": 50, "p": 0.5, "d": 2}, 100, 0, 0.01, 10**8)
    before = signal.signal(signal.SIGALRM, stuck)
    signal.alarm(60)
    try:
        outcomes = sp.analyse.__globals__["evaluate"](cell)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    assert outcomes["simulate"].values["states"] == 100 and outcomes["estimate"].code != "ok"


@quick
@pytest.mark.parametrize(
    "files", [["a/x.txt"], {"first": {"path": "a/x.txt"}}, "a", {"a/x.txt": 1}]
)
def test_a_file_anywhere_in_the_options_is_part_of_the_key(tmp_path, files):
    shutil.copy(ROOT / "tests/support/user_models.py", tmp_path / "mine.py")
    options = {"word": "AC", "files": files}
    write_config(
        tmp_path, {"s": {"model": "mine.py:Digits", "grid": {"n": 20}, "options": options}}
    )
    (tmp_path / "a").mkdir()
    keys = []
    for text in ("1", "2", "1"):
        (tmp_path / "a/x.txt").write_text(text)
        keys.append(load([tmp_path / "config.yaml"]).studies["s"].key)
    assert keys[0] == keys[2] != keys[1]


@quick
@pytest.mark.parametrize("key", ["steps", "fit_states"])
def test_analyse_refuses_what_the_config_refuses(key):
    with pytest.raises(sp.InputError, match=f"'{key}' is for a user's own model"):
        sp.analyse(Runs(10, 0.5, 2), **{key: 1000})


@quick
def test_theory_takes_lists():
    assert_allclose(sp.theory.kolmogorov_bound([1, 2], [3, 4], 0), [4, 6])


@quick
def test_rng_stands_for_the_seed():
    def A(**how):
        return sp.analyse(Runs(20, 0.5, 2), 50, 0, **how).A.item()

    shared = np.random.default_rng(7)
    assert A(rng=7) == A(seed=7) != A() == A(seed=1)
    assert A(rng=np.random.default_rng(7)) == A(rng=shared) != A(rng=shared)
    assert sp.mantel(*RANDOM, rng=7).seed == sp.moran(RANDOM[0], range(6), rng=7).seed == 7
    assert sp.find_embedding(mine.ListedBinomial(9, 0.5), 100, rng=7).analysis.seed == 7
    with pytest.raises(sp.InputError, match="not both"):
        A(seed=1, rng=1)


def test_a_constant_T_is_not_withheld_for_the_bias_of_a_fit():
    class Flips:
        def sample(self, rng, size):
            return rng.integers(2, size=(size, 20))

        def statistic(self, states):
            return states.sum(axis=1)[:, None]

        def step(self, rng, states):
            states[np.arange(len(states)), rng.integers(20, size=len(states))] ^= 1
            return states

    cell = sp.analyse(Flips(), states=400, draws=0, steps=512, fit_states=1000)
    assert cell.status == "ok"  # K₁ = K₄ = 0, and E[|G|δ | X] = −2U/√n
    assert abs(cell.kolmogorov_bound - 2 / 20**0.5) < 3 * cell.kolmogorov_bound_se < 0.2


@quick
@pytest.mark.parametrize("edited", ["models/x.txt", "real/x.txt", "lib/far.py", "lib/further.py"])
def test_what_the_model_reaches_from_elsewhere_is_part_of_the_key(tmp_path, monkeypatch, edited):
    for name in ("models", "real", "lib", "a"):
        (tmp_path / name).mkdir()
    (tmp_path / "a/link").symlink_to(tmp_path / "real")
    (tmp_path / "real/circle").symlink_to(tmp_path / "a")
    (tmp_path / "lib/far.py").write_text("import further\n")
    (tmp_path / "lib/further.py").touch()
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    lines = f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\nimport far\n"
    (tmp_path / "models/mine.py").write_text(
        lines + (ROOT / "tests/support/user_models.py").read_text()
    )
    options = {"word": "AC", "files": ["x.txt", "a"]}
    study = {"model": "models/mine.py:Digits", "grid": {"n": 20}, "options": options}
    write_config(tmp_path, {"s": study})
    keys = []
    for text in ("1", "2", "1"):
        (tmp_path / edited).write_text(text)
        keys.append(load([tmp_path / "config.yaml"]).studies["s"].key)
        for name in ("far", "further"):
            sys.modules.pop(name, None)
    assert keys[0] == keys[2] != keys[1]


@quick
def test_a_word_that_names_the_results_folder_is_no_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/support/user_models.py", "mine.py")
    write_config(tmp_path, {"s": {"model": "mine.py:Word", "grid": {"n": 20, "word": "results"}}})
    key = load([tmp_path / "config.yaml"]).studies["s"].key
    (tmp_path / "results").mkdir()
    (tmp_path / "results/report.html").write_text("a page")
    assert load([tmp_path / "config.yaml"]).studies["s"].key == key


@quick
def test_no_rate_is_fitted_to_a_bound_that_is_all_error():
    cells = [sp.analyse(Runs(n, 0.5, 2), 100, 0) for n in (100, 400, 1600)]
    cube = xr.concat(cells, "n", coords="minimal", compat="override").drop_vars("bound_exact")
    assert (abs(sp.fit_rates(cube).bound + 0.5) < 0.05).all()
    assert sp.fit_rates(cube.assign(bound_se=0.6 * cube.bound)).bound.isnull().all()
