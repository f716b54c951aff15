"""What a sweep costs besides its cells, beside the first release."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.measure import row

RELEASE = "af0d919"
NO_FIGURES = ("--", "--until", "compare")


@contextmanager
def _release():
    """The environment in which the command is the first release's."""
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        yield {"PYTHONPATH": folder}


def _role(process):
    text = f"{process.name()} {' '.join(process.cmdline())}"
    roles = {"job": ("stein-job", "pipeline.job"), "worker": ("stein-worker", "spawn_main")}
    return next((role for role, marks in roles.items() if any(x in text for x in marks)), "other")


def measured_run(config, *arguments, watch=True, **environment):
    """Wall seconds; CPU seconds of jobs and of workers; a job's peak MB; the number of files."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-P", "-m", "stein_pipeline", "run", "--cores", "2", *arguments]
        quiet = {"stdout": output, "stderr": output}
        start, peak, seen = time.perf_counter(), 0, {}
        process = psutil.Popen(command, cwd=folder, env=os.environ | environment, **quiet)
        while watch and process.poll() is None:
            with suppress(psutil.Error):
                for child in process.children(True):
                    role = _role(child)
                    if role != "other":
                        seen[child.pid] = role, sum(child.cpu_times()[:2])
                        peak = max(peak, child.memory_info().rss * (role == "job"))
            time.sleep(0.1)
        if process.wait():
            output.seek(0)
            sys.exit(f"The sweep failed:\n{output.read()}")
        found = Counter(wall=time.perf_counter() - start, memory=peak / 1e6)
        for role, seconds in seen.values():
            found[role] += seconds
        found["files"] = sum(path.is_file() for path in Path(folder, "results").rglob("*"))
        return found


def one_cell():
    config = {"studies": {"s": {"model": "runs", "grid": {"n": 10**4, "p": 0.5, "d": 3}}}}
    with _release() as release:
        rounds = [
            [measured_run(config, watch=False, **x)["wall"] for x in (release, {})]
            for _ in range(4)
        ]
    old, new = np.median(rounds[1:], axis=0)  # the first round compiles
    work = "A sweep of one cell, with its figures and report: time over the first release's"
    yield row(work, new / old, most=0.6, aim=0.4, detail=f"{new:.1f} s against {old:.1f} s")


def further_cells():
    def further(**environment):
        few, many = (
            measured_run({"studies": {"s": _default_cells(count)}}, *NO_FIGURES, **environment)
            for count in (102, 1101)
        )
        return {name: (many[name] - few[name]) / 999 for name in many}

    with _release() as release:
        old, new = further(**release), further()
    detail = (
        f"{1e3 * new['job']:.1f} ms over {1e3 * new['worker']:.0f} ms; "
        f"the first release has {old['job'] / old['worker']:.1%}"
    )
    work = "Each further cell with default settings: CPU time of the jobs over the workers'"
    yield row(work, 100 * new["job"] / new["worker"], most=2, aim=0.5, unit="%", detail=detail)
    detail = f"the first release has {old['files']:.1f}"
    yield row("Each further cell: files", new["files"], most=0.2, aim=0.02, unit="", detail=detail)


def _default_cells(count):
    n = {"start": 10**5, "stop": 10**5 + count // 3 - 1, "step": 1}
    return {"model": "runs", "grid": {"n": n, "p": 0.5, "d": [2, 3, 4]}}
