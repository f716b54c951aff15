"""`make soak`: interrupt one sweep at random moments. Arguments: how often, and a seed.

Whenever it gets to its end, its cubes must be a clean run's, and it starts again from nothing.
"""

import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import xarray as xr
from sweeps import COMMAND, cube, family, named, survivors, write_config

# Cells that a worker does whole, and cells that are spread out.
GRID = {"n": [300, 5e4, 1e7], "p": [0.3, 0.6], "d": [2, 4]}
STUDY = {"model": "runs", "grid": GRID, "states": 1000, "draws": 500_000}
# Cells that go through all the stages in one pass.
MANY = {"n": {"start": 100, "stop": 499, "step": 1}, "p": 0.5, "d": 2}
STUDIES = {"s": STUDY, "many": {"model": "runs", "grid": MANY, "states": 200, "draws": 10_000}}
KINDS = ("SIGKILL", "SIGKILL of all", "SIGKILL of one", "SIGTERM", "Ctrl-C", "worker", "full disk")


@contextmanager
def small_disk(folder):
    """Whether a disk that can be filled was mounted. If not, a limit on files' size stands in."""
    command = ["mount", "-t", "tmpfs", "-o", "size=128m", "none", folder]
    mounted = os.geteuid() == 0 and not subprocess.run(command, capture_output=True).returncode
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def disturb(kind, process, folder, mounted, rng):
    """Return the processes to be signalled; there may be none yet."""
    members = family(process)
    if kind == "full disk" and mounted:
        with suppress(OSError), open(folder / "ballast", "wb", buffering=0) as file:
            while True:
                file.write(bytes(2**20))
    victims = {
        "SIGKILL of all": members,
        "SIGKILL of one": rng.sample(members, min(len(members), 1)),
        "worker": named(process, "stein-worker")[:1],
        "full disk": members,
    }.get(kind, members[:1])
    for victim in victims:
        with suppress(psutil.NoSuchProcess):
            if kind != "full disk":
                numbers = {"SIGTERM": signal.SIGTERM, "Ctrl-C": signal.SIGINT}
                victim.send_signal(numbers.get(kind, signal.SIGKILL))
            elif not mounted:
                victim.rlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
    return victims


def was_still_importing(output):
    """Whether this is Python's own report of a Ctrl-C, from before the command's `main` began."""
    return output.rstrip().endswith("KeyboardInterrupt") and ", in main\n" not in output


def main(times=100, seed=1):
    rng, done, whole, slowest = random.Random(seed), Counter(), 0, 0.0
    with ExitStack() as stack:
        top = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder := top / "disk").mkdir()
        mounted = stack.enter_context(small_disk(folder))

        def start(where):
            with open(top / "output.txt", "w") as output:
                return subprocess.Popen(
                    [*COMMAND, "run", "--cores", "2"],
                    cwd=where,
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                    env=os.environ | {"SOAK": str(top)},
                )

        for where in (top / "clean", folder):
            write_config(where, STUDIES)
        began = time.monotonic()
        assert start(top / "clean").wait() == 0, (top / "output.txt").read_text()
        span = 0.4 * (time.monotonic() - began)
        expected = {name: cube(top / "clean", name) for name in STUDIES}
        finished = False
        while done.total() < times or not finished:
            process, kind = start(folder), None
            while done.total() < times and kind in (None, "worker"):  # a run outlives a worker
                with suppress(subprocess.TimeoutExpired):
                    process.wait(rng.uniform(0, span))
                    break
                kind = rng.choice(KINDS)
                done[kind] += bool(disturb(kind, process, folder, mounted, rng))
            began = time.monotonic()
            status = process.wait(300)
            if kind in ("SIGTERM", "Ctrl-C"):
                slowest = max(slowest, time.monotonic() - began)
            assert not survivors("SOAK", str(top), 15), f"processes outlived {kind}"
            (folder / "ballast").unlink(missing_ok=True)
            output = (top / "output.txt").read_text()
            if kind == "full disk" and status:
                assert "Error: " in output, f"no message after a full disk:\n{output}"
            if kind == "Ctrl-C" and was_still_importing(output):
                print("    Ctrl-C came before the command had started", flush=True)
            else:
                assert "Traceback" not in output, f"a traceback after {kind}:\n{output}"
            assert status == 0 or kind not in (None, "worker"), output
            for name in STUDIES:
                if status == 0 or (folder / "results" / name / "cube.zarr").exists():
                    xr.testing.assert_identical(cube(folder, name), expected[name])
            print(f"{done.total():3} {kind}: status {status}", flush=True)
            if finished := status == 0:
                assert (folder / "results/report.html").exists()
                whole += 1
                shutil.rmtree(folder / "results")
    print(f"{dict(done)}\nThe sweep ended {whole} times, each with the clean run's cubes.")
    print(f"No process was left. The slowest end after SIGTERM or Ctrl-C took {slowest:.1f} s.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
