"""What a user's class can import, and that no construction of it changes another."""

import sys

import pytest
from sweeps import invoke, write_config
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.config.load import load

COIN = """
import stein_pipeline as sp

class Coin(sp.Sliding):
    width = 1

    def __init__(self, n, params=None, seen=None, law=""):
        self.n, self.seen = n, seen
        if seen is not None:
            seen.append(n)
        p = {p}
        self.probabilities = (1 - p, p)

    def score(self, windows):
        return windows[:, 0]
"""


@pytest.fixture(autouse=True)
def no_bytecode(monkeypatch):
    """Python takes a file that changes within a second, and keeps its size, for unchanged."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def study_in(folder, p, first_lines="", **settings):
    """The study of a coin whose chance is the expression p."""
    write_config(folder, {"s": {"model": "coin.py:Coin", "grid": {"n": 10_000}} | settings})
    (folder / "coin.py").write_text(first_lines + COIN.format(p=p))
    return load([folder / "config.yaml"]).studies["s"]


def test_a_constructor_that_pops_an_option_finds_it_each_time(tmp_path):
    first, second = (
        study_in(tmp_path, 'params.pop("p", 0.5)', options={"params": {"p": p}})
        for p in (0.001, 0.002)
    )
    assert first.key != second.key
    for _ in range(2):
        cell = sp.analyse(first.source.build({"n": 10_000}))
        assert_close(cell.kolmogorov_exact, 0.083, atol=5e-4)


def test_one_cells_list_does_not_leak_into_the_next(tmp_path):
    source = study_in(tmp_path, "0.5", options={"seen": [0]}).source
    assert [source.sampler({"n": n}).user.seen for n in (5, 6)] == [[0, 5], [0, 6]]


BY_PATH = """
import importlib.util, pathlib
path = pathlib.Path(__file__).parent / "lib/helper.py"
spec = importlib.util.spec_from_file_location("any", path)
helper = importlib.util.module_from_spec(spec)
spec.loader.exec_module(helper)
"""


@pytest.mark.parametrize(
    ("first_lines", "p"),
    [
        ("from lib.helper import P", "P"),
        ("import importlib", 'importlib.import_module("lib.helper").P'),
        ("import importlib", 'importlib.import_module(f"lib.{law}").P'),
        (BY_PATH, "helper.P"),
    ],
    ids=["no __init__.py", "import_module", "named by an axis", "by its path"],
)
def test_a_helper_is_found_and_watched_however_it_is_imported(tmp_path, first_lines, p):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/other.py").write_text("P = 0.5")
    grid = {"n": 100, "law": ["helper", "other"]}
    keys = []
    for chance in (0.1, 0.2, 0.1):
        (tmp_path / "lib/helper.py").write_text(f"P = {chance}")
        study = study_in(tmp_path, p, first_lines, grid=grid)
        keys.append(study.key)
        mean, _ = study.source.build({"n": 100, "law": "helper"}).target_moments
        assert_close(mean, 100 * chance)
    assert keys[0] == keys[2] != keys[1]


def test_a_file_that_is_not_loaded_is_not_watched(tmp_path):
    key = study_in(tmp_path, "0.5").key
    (tmp_path / "unrelated.py").write_text("P = 1")
    assert study_in(tmp_path, "0.5").key == key


@pytest.mark.parametrize("named", ["data", "data/*/*.csv", "data/**/x.csv"])
def test_moving_a_file_between_folders_changes_the_key(tmp_path, named):
    for group in ("control", "treated"):
        (tmp_path / "data" / group).mkdir(parents=True)
    (file := tmp_path / "data/control/x.csv").write_text("1")
    before = study_in(tmp_path, "0.5", options={"params": named}).key
    file.rename(tmp_path / "data/treated/x.csv")
    assert study_in(tmp_path, "0.5", options={"params": named}).key != before


def test_a_bare_star_is_no_pattern(tmp_path):
    before = study_in(tmp_path, "0.5", options={"params": "*"}).key
    (tmp_path / "log.txt").write_text("any")
    assert study_in(tmp_path, "0.5", options={"params": "*"}).key == before


def test_a_class_in_the_main_program_is_refused(tmp_path):
    write_config(tmp_path, {"s": {"model": "__main__:G", "grid": {"n": 5}}})
    result = invoke("plan", tmp_path / "config.yaml")
    assert result.exit_code == 2 and "Put the class in a file" in result.stderr
