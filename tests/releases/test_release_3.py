"""What the third release (commit 7d2fa7f) promised. It passes on that commit, and must for good.

Every public name, argument, flag, config key, result field and cube variable that it added to the
second release is used here. No test depends on printed wording, or on a user's model's estimates.

The stored folder is that release's `stein-pipeline run -- --until compare`, with its config and
its models, and without the logs.
"""

import csv
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal
from reference_values import runs_row
from released import assert_opens_whole, call, unpack
from scipy import stats
from sweeps import NO_FIGURES, ROOT, invoke, progress, run
from tolerances import assert_close

import stein_pipeline as sp

ARCHIVE = "results-release-3.tar.xz"
TABLES = ROOT / "tests/data/cases/tables"
STUDIES = ("runs", "word", "own_test")  # a built-in model, a sliding score, and no coupling
PVALUE = (
    "observed alternative pvalue pvalue_low pvalue_high pvalue_method p_reference notes warnings"
)
SUMMARY = (
    "alternative reference_law true_size_0.05 true_size_0.05_error true_size_0.001 "
    "true_size_0.001_error true_size_1e-06 true_size_1e-06_error"
)
RULES = "derive simulate estimate compare cube stores figures report_page"
QUICKLY = {"permutations": 99, "smallest_p": 0.01}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The release's results folder, for tests that only read it."""
    return unpack(ARCHIVE, tmp_path_factory.mktemp("release"))


def test_theory():
    t = sp.theory
    terms = {"J1": 0.04, "J3": 0.006, "J4": 0, "J5": 0.02, "r": 3}
    assert_close(call(t.joint_wasserstein_bound, terms), 0.133, atol=5e-4)
    assert_close(call(t.convex_bound, {"w": 0.01, "r": 3}), 0.0655, atol=5e-5)
    assert_close(call(t.chi2_size_bound, {"w": 0, "r": 3, "level": 0.05}), 0.05, atol=5e-4)
    terms = {"K0": 0, "S": 0.01, "K2": 0.02, "K4": 0, "K7": 0.001}
    assert_close(call(t.second_order_kolmogorov_bound, terms), 0.0083, atol=5e-5)


class Heads(sp.Sliding):
    n, width, probabilities = 20, 1, (0.5, 0.5)

    def score(self, windows):
        return windows[:, 0]


class MarkovHeads(Heads):
    probabilities, transitions = None, ((0.6, 0.4), (0.4, 0.6))


class HeadsAsATest:
    """A class with no coupling, and a test of its own."""

    alternative = "greater"

    def sample(self, rng, size):
        return rng.integers(2, size=(size, 20))

    def statistic(self, states):
        return states.sum(axis=1)

    def law(self):
        return np.arange(21), stats.binom.pmf(np.arange(21), 20, 0.5)

    def reference_law(self):
        return stats.norm(10, 5**0.5)


def test_a_sliding_score_supplies_its_states_and_statistic():
    lines = call(Heads().sample, {"rng": np.random.default_rng(1), "size": 3})
    assert_array_equal(call(Heads().statistic, {"states": lines}), lines.sum(axis=1))
    assert isinstance(Heads(), sp.Independent)


def test_a_cell_of_each_new_kind_of_model(stored):
    heads = sp.analyse(Heads(), states=None, draws=100)
    markov = sp.analyse(MarkovHeads(), draws=100)
    test = sp.analyse(HeadsAsATest(), draws=100, fit_states=1000)
    assert heads.exact_embedding and heads.has_coupling
    assert not markov.has_coupling and not test.has_coupling
    assert test.model_alternative == "greater" and test.reference_law.item()
    at = {"approximation": "reference", "alternative": "greater", "nominal_level": 0.05}
    assert_close(markov.target_mean, 10)
    for cell in (heads, test):
        assert_close(cell.kolmogorov_exact, stats.binom.pmf(10, 20, 0.5) / 2)
        assert_close(cell.true_size_exact.sel(at), stats.binom.sf(13, 20, 0.5))
    for cell in (heads, markov, test):
        for name, old in sp.open_cube(stored / "runs").items():
            assert cell[name].dims == old.dims[3:] and cell[name].dtype.kind == old.dtype.kind, name


@pytest.mark.parametrize("model", [Heads(), HeadsAsATest()], ids=["sliding", "own test"])
def test_pvalue(model):
    arguments = {"model": model, "observed": 15, "alternative": "greater", "smallest_p": 1e-6}
    found = call(sp.pvalue, arguments | {"rng": 2})
    assert isinstance(found, sp.PValueResult) and found.pvalue_method == "exact"
    assert all(hasattr(found, name) for name in PVALUE.split())
    assert_close([found.pvalue, found.pvalue_low, found.pvalue_high], stats.binom.sf(14, 20, 0.5))
    assert_close(found.p_reference, stats.norm.sf(15, 10, 5**0.5))


def test_functions(stored):
    arguments = {"cube": stored / "runs", "level": 0.05, "alternative": "two-sided"}
    needed = call(sp.sample_size, arguments | {"within": 1.5, "approximation": "reference"})
    assert needed.n.item() == needed.n_low.item() == needed.n_high.item() == 100
    guaranteed = sp.required_n(0.01, p=0.5, d=3)
    assert guaranteed.second_order_kolmogorov_bound < guaranteed.convex_bound
    arguments = {"path": TABLES / "sentinel.csv", "column": "value"}
    assert len(call(sp.read_column, arguments, sheet=None, drop_missing=True, missing=-999)) == 8
    assert Path(sp.snakefile()).is_file()


def test_tests_on_data(monkeypatch):
    monkeypatch.chdir(TABLES)
    shared = QUICKLY | {"bound": False, "missing": None}
    ranks = shared | {"sheet": None, "order": None, "date_format": None}
    groups = {"column": "value", "group": "group", "groups": ("old", "young")}
    result = sp.mann_whitney(table="three.csv", **groups, **ranks)
    assert result.statistic == 15
    assert np.isnan([result.best_bound, result.best_bound_se]).all()
    assert set(result.to_dict()) >= {"best_bound", "best_bound_se"}
    assert sp.mann_whitney("control", "treated", table="wide.csv", **ranks).statistic == 0
    tau = sp.kendall("year", "flow", table="footer.csv", **ranks).statistic
    assert_close(tau, 0.785714, atol=1e-6)
    assert sp.mantel("geo.phy", "geo.phy", **shared).statistic > 0.999

    places = {"neighbours": 4, "radius": None, "coordinates": ("x", "y"), "per_total": False}
    found = sp.moran("sites.csv", "ozone.csv", column="ozone", **places, **shared)
    assert_close(found.statistic, 0.309906, atol=1e-6)
    table = sp.moran_table("sites.csv", "ozone.csv", split=0, missing=None, **places, **QUICKLY)
    assert_close(table.statistic, [0.309906], atol=1e-6)
    assert_close(sp.moran("visium", column="Grad1", **shared).statistic, 0.626838, atol=1e-6)


@pytest.mark.parametrize(
    ("line", "statistic"),
    [
        ("kendall sentinel.csv --x year --y value --missing -999 --drop-missing", -0.428571),
        ("kendall date_mmyyyy.csv --x date --y level --date-format %m.%Y", 0.909091),
        ("mann-whitney wide.csv --x control --y treated", 0),
        ("mann-whitney three.csv --column value --group group --groups old young", 15),
        (
            "mann-whitney likert.csv --column value --group group "
            "--order 'Disagree,Neutral,Agree,Strongly agree'",
            1,
        ),
        ("moran sites.csv ozone.csv --column ozone --neighbours 4 --coordinates x y", 0.309906),
        ("moran spots.h5ad --column Grad1 --radius 120", 0.626838),
    ],
)
def test_commands_and_flags(line, statistic, monkeypatch):
    monkeypatch.chdir(TABLES)
    result = invoke(*shlex.split(line), "--no-bound", "--permutations", 99, "--json")
    assert result.exit_code == 0, result.stderr
    assert_close(json.loads(result.stdout)["statistic"], statistic, atol=1e-6)


def test_the_flags_for_a_section():
    flags = "--all-columns --per-total --drop-missing --split 0 --permutations 99 --csv"
    result = invoke("moran", TABLES / "visium", *flags.split())
    assert result.exit_code == 0 and "Grad1" in result.stdout, result.stderr


@pytest.mark.parametrize("example", ["t_test", "pearson"])
def test_the_gallery(tmp_path, example):
    assert invoke("init", tmp_path, "--example", example).exit_code == 0
    assert (tmp_path / "config.yaml").exists() and (tmp_path / f"{example}.py").exists()


def test_config_keys(tmp_path):
    study = {"model": "runs", "grid": {"n": 9, "p": 0.5, "d": 2}, "states": None}
    cluster = {"kind": "slurm", "log_directory": "my logs", "python": "env python"}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"cluster": cluster, "studies": {"s": study}}))
    result = invoke("plan", tmp_path / "c.yaml", "--results", tmp_path / "elsewhere")
    assert result.exit_code == 0, result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("use", "prefix"),
    [
        ("include: sp.snakefile()", ""),
        (
            "module stein:\n    snakefile: sp.snakefile()\n    config: config\n\n"
            "use rule * from stein as stein_*",
            "stein_",
        ),
    ],
    ids=["include", "module"],
)
def test_the_rules_and_targets_in_a_users_workflow(tmp_path, use, prefix):
    unpack(ARCHIVE, tmp_path)
    start = 'import stein_pipeline as sp\n\nconfigfile: "config.yaml"\n\n'
    (tmp_path / "Snakefile").write_text(f"{start}{use}\n")
    targets = ["results/runs/cube.zarr", "results/runs/figures", "results/report.html"]
    command = [sys.executable, "-m", "snakemake", "stein_all", *targets, "--dry-run", "--forceall"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    planned = set(re.findall(r"rule (\w+):", done.stdout + done.stderr))
    assert planned >= {prefix + rule for rule in RULES.split()}


@pytest.mark.parametrize("study", STUDIES)
def test_a_stored_cube_opens_whole(stored, study):
    assert_opens_whole(stored / study, variables=169)


@pytest.mark.parametrize(
    ("study", "cell"),
    [("runs", ["n=100", "p=0.5", "d=2"]), ("word", ["n=12", "word=AC"]), ("own_test", ["n=5"])],
)
def test_a_stored_cube_shows_and_summarises(stored, study, cell):
    path = stored / study
    for arguments in ([], cell, ["--summary"]):
        result = invoke("show", path, *arguments)
        assert result.exit_code == 0 and result.stdout, (arguments, result.stderr)
    at = ["nominal_level=0.05", "alternative=less", "approximation=reference"]
    shown = invoke("show", path, *cell, *at, "--var", "true_size", "--csv").stdout
    (row,) = csv.DictReader(io.StringIO(shown))
    assert float(row["true_size"]) in sp.open_cube(path).true_size
    assert set(sp.summary(path)) >= set(SUMMARY.split())


def test_the_stored_exact_values_are_drawn_and_fitted(stored):
    cube = sp.open_cube(stored / "runs")
    assert_close(cube.A_exact.sel(n=100, p=0.5, d=2), runs_row(100, 0.5, 2)["A"])
    assert all(sp.figures.draw(cube, name).axes for name in ("joint", "chi2"))
    new = ("second_order_kolmogorov_bound", "joint_wasserstein_bound", "convex_bound")
    assert set(sp.fit_rates(cube)) >= {name + end for name in new for end in ("", "_low", "_high")}


@pytest.mark.slow
def test_the_stored_folder_carries_on(tmp_path):
    results = unpack(ARCHIVE, tmp_path)
    before = {study: sp.open_cube(results / study) for study in STUDIES}
    assert invoke("status", results).exit_code == 0
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    for study in config["studies"].values():
        study["draws"] *= 2
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    run(tmp_path, *NO_FIGURES)

    after = {study: sp.open_cube(results / study) for study in STUDIES}
    for study, cube in after.items():
        assert cube.draws.max() == 2000
        assert_array_equal(cube.status_code, before[study].status_code)
        assert all(cube[name].dims == old.dims for name, old in before[study].items())
    for study in ("runs", "word"):
        for name, old in before[study].items():
            if old.attrs["kind"] in ("exact", "guarantee") and name != "draws":
                new = after[study][name].reindex_like(old)
                assert_close(new, old, rtol=1e-9, atol=1e-13, err_msg=name, with_gaps=True)
    # The cache is reused until a release, or NumPy, changes the model's numbers.
    if after["runs"].attrs["numerics"] == before["runs"].attrs["numerics"]:
        assert progress(tmp_path, "runs: simulate")["computed"] == 0
    assert invoke("clean", tmp_path / "config.yaml", "--results", results).exit_code == 0
