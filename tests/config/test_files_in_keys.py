"""A study's key changes with each file that its model reads, and with no other."""

import shutil
import sys

import pytest
from sweeps import ROOT, write_config

from stein_pipeline.config.load import load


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


def test_a_word_that_names_the_results_folder_is_no_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/support/user_models.py", "mine.py")
    write_config(tmp_path, {"s": {"model": "mine.py:Word", "grid": {"n": 20, "word": "results"}}})
    key = load([tmp_path / "config.yaml"]).studies["s"].key
    (tmp_path / "results").mkdir()
    (tmp_path / "results/report.html").write_text("a page")
    assert load([tmp_path / "config.yaml"]).studies["s"].key == key
