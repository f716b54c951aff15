"""Running the real commands in a folder of a test's own."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import forked
import psutil
import xarray as xr
import yaml
from click.testing import CliRunner

from stein_pipeline.cli import main

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-P", "-m", "stein_pipeline"]
NO_FIGURES = ["--", "--until", "compare"]
STAGES = ("derive", "simulate", "estimate", "compare")

# A shell's background job ignores these, and so would the runs that are to be ended by them.
for number, usual in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, signal.SIG_DFL)):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, usual)


def invoke(*arguments):
    """A command that starts no run, in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write_config(folder, studies, **top):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(top | {"studies": studies}, sort_keys=False))


def start(folder, *arguments, fresh=False, **options):
    """Start `stein-pipeline run` in a process group of its own, as a terminal does.

    It is a fork with the `options` of `forked.start`, or if `fresh` a new Python with Popen's.
    """
    with open(folder / "output.txt", "w") as output:
        if not fresh:
            return forked.start(folder, ["run", *map(str, arguments)], output.name, **options)
        command = [*COMMAND, "run", *arguments]
        return subprocess.Popen(
            command, cwd=folder, stdout=output, stderr=output, start_new_session=True, **options
        )


def finish(process, folder, status=0):
    try:
        process.wait(300)
    finally:
        kill(process)
    output = (folder / "output.txt").read_text()
    assert status is None or process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def run(folder, *arguments, status=0, **options):
    return finish(start(folder, *arguments, **options), folder, status)


def family(process):
    try:
        leader = psutil.Process(process.pid)
        return [leader, *leader.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def kill(process):
    """kill -9 of a run and of all that it started."""
    if process.poll() is None:
        for member in family(process):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


def interrupt(process):
    os.killpg(process.pid, signal.SIGINT)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def progress(folder, name):
    study, stage = name.split(": ")
    with suppress(FileNotFoundError):
        path = folder / f"results/.run/progress.{study}.json"
        return json.loads(path.read_text()).get(stage, {})
    return {}


def counts(output, study="s"):
    """Blocks (computed, reused) by stage."""
    lines = re.findall(rf"{study}: (\w+) .* ([\d,]+) blocks computed, ([\d,]+) reused", output)
    return {stage: tuple(int(x.replace(",", "")) for x in numbers) for stage, *numbers in lines}


def cube(folder, study="s"):
    return xr.open_zarr(folder / "results" / study / "cube.zarr", chunks=None).load()


def named(process, name):
    """The run's processes of this name."""
    found = []
    for member in family(process):
        with suppress(psutil.NoSuchProcess):
            found += [member] * (member.name() == name)
    return found


def survivors(variable, value, seconds):
    """The processes with this variable in their environment that do not end in time."""
    deadline = time.monotonic() + seconds
    while True:
        everyone = psutil.process_iter(["environ"])
        alive = [x for x in everyone if (x.info["environ"] or {}).get(variable) == value]
        if not alive or time.monotonic() > deadline:
            return alive
        time.sleep(0.1)


def snippets(language, pages):
    """The blocks of code in this language on these pages of the manual."""
    pattern = rf"```{language}\n(.*?)```"
    return [code for page in pages for code in re.findall(pattern, page.read_text(), re.DOTALL)]
