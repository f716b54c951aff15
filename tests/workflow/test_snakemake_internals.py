"""What we use of Snakemake beyond its manual. After an upgrade, these fail first."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from stein_pipeline.workflow import snakemake_internals

# Each attribute of `workflow`, with the type that we rely on.
ATTRIBUTES = {
    "included_stack": "list",
    "is_main_process": "bool",
    "modifier.is_main_snakefile": "method",
    "modifier.path_modifier.prefix": "NoneType",
    "modifier.path_modifier._prefix_replacements": "NoneType",
    "local_exec": "bool",
    "remote_exec": "bool",
    "resource_settings.cores": "int",
    "storage_settings.default_storage_provider": "NoneType",
    "config_settings.configfiles": "list",
    "config_settings.config": "dict",
    "configfiles": "list",
    "dag.forcefiles": "set",
    "dag.needrun_jobs": "method",
    "persistence.unlock": "method",
    "scheduler.running": "set",
    "scheduler._executor.report_job_submission": "method",
}
SNAKEFILE = """
import json
from operator import attrgetter
from stein_pipeline.workflow import snakemake_internals as internals

link = internals.Snakemake(workflow)
seen = {"way": link.way.name, "included": link.is_included}


def note(record):
    if internals.says_nothing_to_be_done(record):
        print("SAW: nothing to be done")
    if internals.warns_that_our_stores_exist(record):
        print("SAW: the stores exist")
    return True


internals.filter_log(note)


def inputs(wildcards):
    if config.get("force"):
        link.force("stamp")
    return []


rule cube:
    input: "stamp"
    output: directory("store")


rule stage:
    input: inputs
    output: "stamp"
    run:
        os.makedirs("store", exist_ok=True)
        seen["planned"] = sorted(link.planned_outputs())
        seen["types"] = {}
        for name in config["names"]:
            try:
                seen["types"][name] = type(attrgetter(name)(workflow)).__name__
            except AttributeError:
                seen["types"][name] = "absent"
        json.dump(seen, open(output[0], "w"))
"""
COMMAND = """
import sys
from stein_pipeline.workflow.snakemake_internals import run_command
sys.exit(run_command(sys.argv[1:]))
"""


def snakemake(folder, *arguments):
    flags = ["--configfile", "config.json", "--force-use-threads", "--scheduler", "greedy"]
    command = [sys.executable, "-c", COMMAND, *flags, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A small workflow's folder, its output, and what its job found."""
    folder = tmp_path_factory.mktemp("internals")
    (folder / "Snakefile").write_text(SNAKEFILE)
    (folder / "config.json").write_text(json.dumps({"names": list(ATTRIBUTES)}))
    output = snakemake(folder, "--config", "force=0")
    return folder, output, json.loads((folder / "stamp").read_text())


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_attribute_of_the_workflow(first_run, name):
    assert first_run[2]["types"][name] == ATTRIBUTES[name]


def test_every_attribute_that_we_use_is_listed():
    source = Path(snakemake_internals.__file__).read_text()
    used = set(re.findall(r"workflow\.((?:\w+\.)*\w+)", source.partition("class Snakemake")[2]))
    assert len(used) > 10
    for name in used:
        assert any(x.startswith(name) or name.startswith(f"{x}.") for x in ATTRIBUTES), name


def test_no_other_module_imports_snakemake_or_holds_its_workflow():
    package = Path(snakemake_internals.__file__).parents[1]
    pattern = re.compile(r"^\s*(from|import) snakemake|\b_workflow\.", re.MULTILINE)
    found = [path.name for path in package.rglob("*.py") if pattern.search(path.read_text())]
    assert found == ["snakemake_internals.py"]


def test_cli_parse_args_and_args_to_api_give_local_jobs_all_the_cores(first_run):
    _, output, seen = first_run
    assert f"Provided cores: {len(os.sched_getaffinity(0))}" in output
    assert (seen["way"], seen["included"]) == ("MAIN", False)


def test_the_logger_its_two_messages_and_the_jobs_that_are_to_run(first_run):
    folder, output, seen = first_run
    assert seen["planned"] == ["stamp", "store"]
    assert "SAW: the stores exist" in output
    assert "SAW: nothing to be done" in snakemake(folder, "--config", "force=0")
    assert "rule stage" in snakemake(folder, "--dry-run", "--config", "force=1")


def test_load_configfile(tmp_path):
    (tmp_path / "c.yaml").write_text("a: [1, two]")
    assert snakemake_internals.read_config_file(tmp_path / "c.yaml") == {"a": [1, "two"]}
