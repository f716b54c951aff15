"""Configs as people type them, and configs that are wrong."""

import subprocess
import sys

import numpy as np
import pytest
from sweeps import invoke

from stein_pipeline.config.load import load
from stein_pipeline.storage import versions

GRID = "{n: 100, p: 0.5, d: 2}"


def study(body=f"grid: {GRID}", model="runs", name="s"):
    return f"studies:\n  {name}:\n    model: {model}\n    {body}\n"


def loaded(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return load([tmp_path / "c.yaml"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_numbers(tmp_path, encoding, newline):
    body = "grid: {d: 2.0, p: ['.5', 0.30000000000000004], n: [1e4, 10_000, 100, 10000.0]}"
    body += "\n    draws:\u00a02E+5"
    config = loaded(tmp_path, study(body, name="été").replace("\n", newline), encoding)
    assert config.studies["été"].axes == [("n", [100, 10_000]), ("p", [0.3, 0.5]), ("d", [2])]
    assert config.studies["été"].settings["draws"] == 200_000


def test_ranges_give_the_values_that_users_mean(tmp_path):
    n, p = "[7, {start: 100, stop: 1e3, num: 3, log: true}]", "{start: 0.1, stop: 0.7, step: 0.1}"
    grid = (
        loaded(tmp_path, study(f"grid: {{n: {n}, p: {p}, d: {{start: 2, stop: 4, num: 3}}}}"))
        .studies["s"]
        .grid
    )
    assert grid == {
        "n": [7, 100, 316, 1000],
        "p": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7],
        "d": [2, 3, 4],
    }


def test_anchors_and_an_unquoted_walltime(tmp_path):
    text = "cluster: {kind: slurm, walltime: 1:30:00, account: 0042}\n"
    text += f"studies:\n  no: &a {{model: runs, grid: {GRID}}}\n"
    config = loaded(tmp_path, text + "  2024: {<<: *a, states: 0}\n")
    assert config.cluster["walltime"] == "01:30:00" and config.cluster["account"] == "0042"
    assert [(name, s.settings["states"]) for name, s in config.studies.items()] == [
        ("no", 2000),
        ("2024", 0),
    ]


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}*a{k}]\n" for k in range(12)
)
BAD = {
    "Did you mean 'states'": study(f"grid: {GRID}\n    state: 5"),
    "Did you mean 'studies'": "studys: {}",
    "Did you mean 'runs'": study(model="run"),
    "Did you mean 'slurm'": study() + "cluster: {kind: slrum}",
    "Did you mean 'walltime'": study() + "cluster: {kind: slurm, waltime: 5}",
    "Did you mean 'uniform'": study("grid: {n: 5, d: 1}\n    options: {law: unifrom}", "iid"),
    "uniform has no p": study(f"grid: {GRID}\n    options: {{law: uniform}}", "iid"),
    "p must lie strictly between 0 and 1, but is 1": study("grid: {n: 100, p: [0.5, 1], d: 2}"),
    "'.nan' is not a finite number": study("grid: {n: 100, p: .nan, d: 2}"),
    "'True' is not a finite number": study("grid: {n: true, p: 0.5, d: 2}"),
    "limit of 1,000,000,000": study("grid: {n: 1e10, p: 0.5, d: 2}"),
    "limit of 10, but is 11": study("grid: {n: 100, p: 0.5, d: 11}"),
    "but is 100.5": study("grid: {n: 100.5, p: 0.5, d: 2}"),
    "needs the axis 'd'": study("grid: {n: 100, p: 0.5}"),
    "has no axis 'q'": study("grid: {n: 100, q: 0.5, d: 2}"),
    "grid.n: has no values": study("grid: {n: [], p: 0.5, d: 2}"),
    "without commas": study("grid: {n: [10,000], p: 0.5, d: 2}"),
    "values, from 1 to 100,000": study("grid: {n: {start: 1, stop: 1e9, step: 1}, p: 0.5, d: 2}"),
    "the limit is 100,000": study(
        "grid: {n: {start: 1, stop: 1e3, step: 1}, p: {start: .1, stop: .9, num: 999}, d: 2}"
    ),
    "studies.s.states: must be greater": study(f"grid: {GRID}\n    states: -1"),
    "studies.s.draws: must be less": study(f"grid: {GRID}\n    draws: 1e11"),
    "max_states is the cap": study(f"grid: {GRID}\n    max_states: 5000"),
    "line 4: broken YAML": study("\tgrid: 1"),
    "from line 4": study("grid: {n: [100, p: 0.5"),
    "line 5: the key 'grid' is given twice": study(f"grid: {GRID}\n    grid: {GRID}"),
    "'../x' cannot name a study": study(name="../x"),
    "'/x' cannot name a study": study(name="/x"),
    "'.cache' cannot name a study": study(name=".cache"),
    "'report.html' cannot name a study": study(name="report.html"),
    "aliases expanded": BOMB,
    "or 20 levels": "a: &a [*a]",
    "nest": "a: " + "[" * 100_000,
    "is not supported": "studies: !!python/object/apply:os.system [ls]",
    "must be a mapping with the key": "",
    "studies: may not be empty": "studies: {}",
    "larger than the limit": "#" * 1_000_001,
    "cluster.queue: may hold only": study() + "cluster: {kind: slurm, queue: 'a; ls'}",
    "is a file, and not a folder": study() + "results: c.yaml/x",
    "absent.csv: cannot be read": study("options: {b: absent.csv, c: absent.csv}", "matrices"),
    "absent.py: cannot be read": study("grid: {n: 5}", "absent.py:Mine"),
    "no module 'absent'": study("grid: {n: 5}", "absent.mod:Mine"),
    "broken.py, line 2: ModuleNotFoundError": study("grid: {n: 5}", "broken.py:Mine"),
    "typo.py, line 1: SyntaxError": study("grid: {n: 5}", "typo.py:Mine"),
    "Did you mean 'Sum'": study("grid: {n: 5}", "user_models:Summ"),
    "unexpected keyword argument 'm'": study("grid: {m: 5}", "user_models:Sum"),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_config_gets_one_message_before_any_work(tmp_path, monkeypatch, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("snakemake.cli.main", lambda *_: pytest.fail("the run started"))
    (tmp_path / "c.yaml").write_text(BAD[message])
    (tmp_path / "broken.py").write_text("import numpy\nimport no_such_library")
    (tmp_path / "typo.py").write_text("class Mine")
    result = invoke("run", "c.yaml")
    assert result.exit_code == 2 and message in result.stderr, result.stderr
    assert result.stderr.startswith("Error: c.yaml") and result.stderr.count("\n") == 1
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("arguments", [["--help"], ["run", "c.yaml"]])
def test_help_and_a_config_error_import_nothing_heavy(tmp_path, arguments):
    (tmp_path / "c.yaml").write_text(study() + "  t: {model: runs, grid: {n: 5, p: 2, d: 2}}")
    command = [sys.executable, "-X", "importtime", "-m", "stein_pipeline", *arguments]
    lines = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True
    ).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "click" in imported and not imported & {"numba", "dask", "distributed", "matplotlib"}


@pytest.mark.parametrize("example", ["quick", "full", "slurm", "models", "triangles"])
def test_init_writes_a_valid_config_and_overwrites_nothing(tmp_path, example):
    assert invoke("init", tmp_path, "--example", example).exit_code == 0
    assert (
        "of CPU time to go"
        in invoke("plan", tmp_path / "config.yaml", "--results", tmp_path).output
    )
    (tmp_path / "config.yaml").write_text("mine")
    assert (
        invoke("init", tmp_path).exit_code == 2 and (tmp_path / "config.yaml").read_text() == "mine"
    )


def test_what_changes_a_cache_key(tmp_path, monkeypatch):
    def key(extra="", model="matrices"):
        return (
            loaded(tmp_path, study("options: {b: b.npy, c: b.npy}", model) + extra).studies["s"].key
        )

    np.save(tmp_path / "b.npy", np.eye(4))
    first = key()
    assert first == key("    states: 5\nresults: x\ncluster: {kind: slurm}") != key("seed: 2")
    np.save(tmp_path / "b.npy", np.eye(4)[::-1])
    second = key()
    monkeypatch.setitem(versions.NUMERICS, "matrices", -1)
    assert len({first, second, key()}) == 3
