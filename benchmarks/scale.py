"""What a sweep costs besides its cells."""

import os
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import yaml

from benchmarks.measure import row

NO_FIGURES = ("--", "--until", "compare")


def _role(process):
    return {"stein-job": "job", "stein-worker": "worker"}.get(process.name(), "other")


def measured_run(config, *arguments, watch=True, **environment):
    """Wall seconds; CPU seconds of jobs and of workers; a job's peak MB; files, and their kB."""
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
        paths = list(Path(folder, "results").rglob("*"))
        found["files"] = len(paths)  # a quota counts folders too
        found["kB"] = sum(path.stat().st_blocks for path in paths) * 512 / 1000
        return found


def one_cell():
    config = {"studies": {"s": {"model": "runs", "grid": {"n": 10**4, "p": 0.5, "d": 3}}}}
    _, *runs = (measured_run(config, watch=False) for _ in range(4))  # the first compiles
    median = np.median([run["wall"] for run in runs])
    yield row("A sweep of one cell, with its figures and report", median, unit=" s")
    detail = f"{runs[0]['files']:,} files and folders"
    yield row("Its results folder", runs[0]["kB"] / 1000, unit=" MB", detail=detail)


def further_cells():
    few, many = (
        measured_run({"studies": {"s": _default_cells(count)}}, *NO_FIGURES)
        for count in (102, 1101)
    )
    each = {name: (many[name] - few[name]) / 999 for name in many}
    detail = f"{1e3 * each['job']:.1f} ms over {1e3 * each['worker']:.0f} ms"
    work = "Each further cell with default settings: CPU time of the jobs over the workers'"
    yield row(work, 100 * each["job"] / each["worker"], unit="%", detail=detail)
    detail = f"{each['files']:.2g} files and folders"
    yield row("Each further cell on disk, with the cache", each["kB"], unit=" kB", detail=detail)


def _default_cells(count):
    n = {"start": 10**5, "stop": 10**5 + count // 3 - 1, "step": 1}
    return {"model": "runs", "grid": {"n": n, "p": 0.5, "d": [2, 3, 4]}}
