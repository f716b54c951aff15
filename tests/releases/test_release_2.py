"""What the second release (commit c115d80) promised. It passes on that commit, and must for good.

Every public name, argument, flag, config key, result field and cube variable that it added to the
first release is used here. No test depends on printed wording, or on a user's model's estimates.

The stored folder is that release's `stein-pipeline run -- --until compare`, with its config and
its model, and without the cluster's log.
"""

import csv
import io
import json

import numpy as np
import openpyxl
import pytest
import yaml
from numpy.testing import assert_array_equal
from reference_values import runs_row
from released import assert_opens_whole, call, unpack
from scipy import stats
from sweeps import NO_FIGURES, ROOT, invoke, progress, run
from tolerances import assert_close

import stein_pipeline as sp

ARCHIVE = "results-release-2.tar.xz"
CASES = ROOT / "tests/data/cases"
STUDIES = ("runs", "mine")  # a built-in model, and a user's with an axis of text
RESULT = (
    "test n statistic mean variance z alternative pvalue pvalue_low pvalue_high pvalue_method "
    "p_normal log10_p_normal p_permutation p_permutation_se permutations exact seed kolmogorov "
    "kolmogorov_margin kolmogorov_bound kolmogorov_bound_se verdict notes warnings"
)
MORAN_TABLE = (
    "n statistic mean variance z p_normal log10_p_normal permutations pvalue pvalue_low "
    "pvalue_high pvalue_method qvalue reason"
)
SUMMARY = (
    "kolmogorov kolmogorov_error best_bound best_bound_error guaranteed skewness skewness_error "
    "size_0.05 size_0.05_error size_0.001 size_0.001_error size_1e-06 size_1e-06_error rare status"
)
REFINED = ("refined_bound", "refined_kolmogorov_bound", "refined_wasserstein_bound")
LAYOUTS = ("diagonal", "no-diagonal", "row-names", "square", "pairs", "directed", "undirected")
RING = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
LINE = np.abs(np.arange(5.0)[:, None] - np.arange(5))
FILE_CHOICES = {"sheet": None, "matrix": None, "layout": None}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The release's results folder, for tests that only read it."""
    return unpack(ARCHIVE, tmp_path_factory.mktemp("release"))


@pytest.fixture
def workbook(tmp_path):
    """Two labelled matrices and a table, each on a sheet of its own."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, matrix in (("ring", RING), ("line", LINE)):
        sheet = book.create_sheet(name)
        sheet.append([None, *"abcde"])
        for label, row in zip("abcde", matrix.tolist(), strict=True):
            sheet.append([label, *row])
    sheet = book.create_sheet("table")
    sheet.append(["place", "u", "v", "side"])
    for row in zip("abcde", range(5), (1, 0, 4, 9, 16), "LLRRR", strict=True):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_theory():
    t = sp.theory
    terms = {"K0": 0, "S": 0.75, "K3": 6, "K4": 0, "K5": 12, "g": (1, 1, 1, 1)}
    assert_close(call(t.refined_bound, terms), 0.375)
    terms = {"K0": 0, "S": 0.01, "K2": 0.02, "K4": 0}
    assert_close(call(t.refined_kolmogorov_bound, terms), 0.0111, atol=5e-5)
    terms = {"K0": 0, "S": 0, "K3": 0.5, "K4": 0.125}
    assert_close(call(t.refined_wasserstein_bound, terms), 0.25)


def test_errors_and_the_version():
    with pytest.raises(sp.NotCovered):
        sp.models.Runs(n=3, p=0.5, d=2)
    assert issubclass(sp.NotCovered, sp.InputError) and issubclass(sp.RunError, RuntimeError)
    assert sp.__version__ in invoke("--version").stdout


class Heads(sp.Independent):
    names = ("heads",)

    def sample(self, rng, size):
        return rng.integers(2, size=(size, 6))

    def statistic(self, states):
        return states.sum(axis=1)

    def law(self):
        return np.arange(7), stats.binom.pmf(np.arange(7), 6, 0.5)


class Spins(sp.Glauber):
    values = (0, 1)
    sample, statistic = Heads.sample, Heads.statistic

    def names(self):
        return ["up"]

    def log_weight(self, states):
        return np.zeros(len(states))


class Footrule(sp.Permuted):
    n = 6

    def statistic(self, states):
        return abs(states - np.arange(self.n)).sum(axis=1)


def test_the_base_classes_supply_steps_and_moves():
    rng = np.random.default_rng(1)
    for model in (Heads(), Spins(), Footrule()):
        states = call(model.sample, {"rng": rng, "size": 3})
        assert call(model.step, {"rng": rng, "states": states}).shape == states.shape == (3, 6)
    changes, probabilities = call(Footrule().moves, {"states": states})
    assert (changes.shape, probabilities.shape) == ((3, 15, 1), (15,))
    changes, probabilities = call(Spins().moves, {"states": np.zeros((3, 6), int)})
    assert_close((changes[..., 0] * probabilities).sum(axis=1), 0.5)


def test_a_cell_of_each_base_class(stored):
    amounts = {"states": 100, "draws": 100, "fit_states": 1000}
    heads = sp.analyse(Heads(), **amounts, steps=2, rng=np.random.default_rng(2))
    spins = sp.analyse(Spins(), **amounts, rng=2)
    footrule = sp.analyse(Footrule(), **amounts, seed=None)
    assert heads.by_path and not spins.by_path
    assert (heads.column_name.item(), spins.column_name.item()) == ("heads", "up")
    assert_close(heads.kolmogorov_exact, 10 / 64)
    for cell in (heads, spins, footrule):
        assert cell.status_code == "ok" and np.isfinite(cell.refined_kolmogorov_bound)
        for name, old in sp.open_cube(stored / "runs").items():
            assert cell[name].dims == old.dims[3:] and cell[name].dtype.kind == old.dtype.kind, name


def test_functions():
    found = call(sp.find_embedding, {"model": Spins(), "states": 200, "seed": None}, rng=2)
    assert isinstance(found, sp.FoundEmbedding) and (found.columns, found.linear) == ([0], True)
    needed = sp.required_n(0.01, p=0.5, d=3)
    assert needed.refined_kolmogorov_bound == 79_325 and set(needed) >= set(REFINED)


def test_tests_on_data(workbook):
    shared = {"permutations": 99, "seed": None, "rng": 2, "drop_missing": True, "smallest_p": 1e-6}
    x, y = [1, 2, 4, np.nan], [3, 5, 6, 7]
    two_samples = {"x": x, "y": y, "alternative": "less"}
    for result, statistic, pvalue in (
        (call(sp.mann_whitney, two_samples, bound=True, **shared), 1, 2 / 35),
        (call(sp.kendall, two_samples, bound=False, **shared), 1, 1),
        (sp.mantel(RING, RING, triangle="keep", bound=False, **shared, **FILE_CHOICES), 1, 1 / 12),
        (sp.moran(RING, [1, 1, 0, 0, 0], bound=False, **shared, **FILE_CHOICES), 1 / 6, 1 / 2),
    ):
        assert isinstance(result, sp.PermutationResult) and result.pvalue_method == "exact"
        assert set(result.to_dict()) >= set(RESULT.split())
        assert all(hasattr(result, name) for name in RESULT.split())
        assert_close([result.statistic, result.pvalue], [statistic, pvalue])
        assert_close([result.pvalue_low, result.pvalue_high], pvalue)
        assert_close(10**result.log10_p_normal, result.p_normal)
    assert np.isnan(result.kolmogorov_bound)
    assert sp.mann_whitney(x[:3], y).alternative == sp.kendall(y, y).alternative == "two-sided"
    assert_close(sp.mantel(workbook, workbook, sheet=("ring", "line")).statistic, -0.4)

    columns = [[1, 7], [1, 7], [0, 7], [0, 7], [0, 7]]
    arguments = {"w": RING, "values": columns, "weights": "row", "alternative": "greater"}
    table = call(sp.moran_table, arguments, id=None, **shared, **FILE_CHOICES)
    assert set(table) >= set(MORAN_TABLE.split()) and set(table.attrs) >= {"notes", "warnings"}
    assert_close(table.qvalue, [0.5, np.nan], with_gaps=True)
    assert table.reason[1]


def test_commands_and_flags(workbook, monkeypatch):
    monkeypatch.chdir(workbook.parent)
    shared = "--drop-missing --smallest-p 1e-6 --no-bound --json"
    ranks = f"--sheet table --alternative less --permutations 99 --seed 3 {shared}"
    moran = "moran book.xlsx book.xlsx --sheet ring --sheet table --id place"
    for line, statistic in (
        (f"mantel book.xlsx book.xlsx --sheet ring --sheet line --triangle keep {shared}", -0.4),
        (f"{moran} --column u {shared}", 0),
        (f"mann-whitney book.xlsx --column u --group side --plot u.svg {ranks}", 0),
        (f"kendall book.xlsx --x u --y v --plot tau.svg {ranks}", 0.8),
    ):
        result = invoke(*line.split())
        assert result.exit_code == 0, (line, result.stderr)
        fields = json.loads(result.stdout)
        assert set(fields) >= set(RESULT.split())
        assert_close(fields["statistic"], statistic, atol=1e-12)
    written = invoke(*moran.split(), "--all-columns", "--csv").stdout
    assert set(next(csv.DictReader(io.StringIO(written)))) >= set(MORAN_TABLE.split())
    assert json.loads(invoke(*moran.split(), "--all-columns", "--json").stdout)
    assert invoke(*moran.split(), "--all-columns").exit_code == 0

    monkeypatch.chdir(CASES)
    for line in (
        "mantel two_blocks.mig geo_bare.txt --matrix 1 --triangle mirror",
        "mantel kin_a.rel kin_b.rel --layout diagonal",
        "moran adjacency.csv named_values.csv --layout square --matrix 1",
    ):
        result = invoke(*line.split(), "--no-bound")
        assert result.exit_code == 0, (line, result.stderr)
    for layout in LAYOUTS:
        assert invoke("mantel", "--layout", layout, "--help").exit_code == 0
        assert sp.mantel(RING, LINE, bound=False, layout=layout).n == 5


@pytest.mark.parametrize(
    "example",
    ["spearman", "dna_word", "isolated_vertices", "u_statistic", "curie_weiss", "antivoter"],
)
def test_the_gallery(tmp_path, example):
    assert invoke("init", tmp_path, "--example", example).exit_code == 0
    assert (tmp_path / "config.yaml").exists() and (tmp_path / f"{example}.py").exists()


def test_config_keys(workbook):
    folder = workbook.parent
    unpack(ARCHIVE, folder)
    (folder / "any.py").write_text(
        "from mine import Word\n"
        "class Any(Word):\n"
        "    def __init__(self, n, test_size): super().__init__(n, 'AC')\n"
    )
    sheets = {"b": "book.xlsx", "c": "book.xlsx", "sheet": ["ring", "line"]}
    triangles = {"b": str(CASES / "kin_a.rel"), "c": str(CASES / "kin_b.rel")}
    studies = {
        "sheets": {"model": "matrices", "options": sheets},
        "triangles": {
            "model": "matrices",
            "options": triangles | {"layout": "diagonal", "matrix": 1},
        },
        "texts": {"model": "mine.py:Word", "grid": {"n": 9, "word": ["AC", "CC"]}, "steps": 2},
        "variable_as_axis": {"model": "any.py:Any", "grid": {"n": 9, "test_size": 0.5}},
    }
    cluster = {"kind": "slurm", "local_directory": "${TMPDIR}/my work"}
    (folder / "c.yaml").write_text(yaml.safe_dump({"cluster": cluster, "studies": studies}))
    result = invoke("plan", folder / "c.yaml", "--results", folder / "elsewhere")
    assert result.exit_code == 0 and all(name in result.stdout for name in studies), result.stderr


@pytest.mark.parametrize("study", STUDIES)
def test_a_stored_cube_opens_whole(stored, study):
    assert_opens_whole(stored / study, variables=129)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "cell"), [("runs", ["n=100", "p=0.5", "d=2"]), ("mine", ["n=12", "word=AC"])]
)
def test_a_stored_cube_shows_draws_and_summarises(stored, study, cell):
    path = stored / study
    cube = sp.open_cube(path)
    for arguments in ([], cell, ["--summary"]):
        result = invoke("show", path, *arguments)
        assert result.exit_code == 0 and result.stdout, (arguments, result.stderr)
    selection = [*cell, "nominal_level=0.05", "tail_side=upper", "--var", "test_size", "--csv"]
    (row,) = csv.DictReader(io.StringIO(invoke("show", path, *selection).stdout))
    assert float(row["test_size"]) in cube.test_size.sel(nominal_level=0.05, tail_side="upper")

    table = call(sp.summary, {"cube": cube})
    assert set(table) >= set(SUMMARY.split()) and len(table) == cube.status.size
    rows = list(csv.DictReader(io.StringIO(invoke("show", path, "--summary", "--csv").stdout)))
    assert len(rows) == len(table) and set(rows[0]) >= set(SUMMARY.split())
    for name in ("sizes", "kolmogorov", "ladder"):
        assert sp.figures.draw(cube, name).axes


def test_the_stored_exact_values_are_summarised_and_fitted(stored):
    cube = sp.open_cube(stored / "runs")
    assert_close(cube.A_exact.sel(n=100, p=0.5, d=2), runs_row(100, 0.5, 2)["A"])
    row = sp.summary(cube).loc[100].iloc[0]
    assert row["guaranteed"]
    assert_close([row["kolmogorov"], row["best_bound"]], [0.04977, 0.2183], rtol=1e-3)
    rates = sp.fit_rates(cube)
    assert set(rates) >= {name + end for name in REFINED for end in ("", "_low", "_high")}
    assert_close(rates.kolmogorov, -0.5, atol=0.01)


@pytest.mark.slow
def test_the_stored_folder_carries_on(tmp_path):
    results = unpack(ARCHIVE, tmp_path)
    before = {study: sp.open_cube(results / study) for study in STUDIES}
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
    for name, old in before["runs"].items():
        if old.attrs["kind"] in ("exact", "guarantee") and name != "draws":
            new = after["runs"][name].reindex_like(old)
            assert_close(new, old, rtol=1e-9, atol=1e-13, err_msg=name, with_gaps=True)
    # The cache is reused until a release, or NumPy, changes the model's numbers.
    if after["runs"].attrs["numerics"] == before["runs"].attrs["numerics"]:
        assert progress(tmp_path, "runs: simulate")["computed"] == 0
    assert invoke("clean", tmp_path / "config.yaml", "--results", results).exit_code == 0
