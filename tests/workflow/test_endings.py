"""A run that is stopped ends at once, with one message, and leaves nothing behind."""

import os
import signal
import subprocess
import sys
import time

import pytest
from sweeps import COMMAND, ROOT, invoke, kill, named, progress, survivors, wait_for, write_config

pytestmark = pytest.mark.slow
ENDLESS = {"model": "runs", "grid": {"n": 1e7, "p": 0.5, "d": 2}, "states": 500_000}
OURS = [*COMMAND, "run"]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "--cores", "2"]
SNAKEMAKE += ["--configfile", "config.yaml"]


def ended(folder, command, stop, piped=()):
    """The exit status, and the lines after the last progress bar."""
    write_config(folder, {"s": ENDLESS})
    with open(folder / "output.txt", "w") as output:
        streams = {x: subprocess.PIPE if x in piped else output for x in ("stdout", "stderr")}
        env = os.environ | {"TEST_RUN": str(folder)}
        process = subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **streams)
    try:
        wait_for(lambda: progress(folder, "s: simulate").get("done"))
        stop(process)
        process.wait(60)  # the stage would take ten minutes
    finally:
        kill(process)
    assert not survivors("TEST_RUN", str(folder), 20)
    assert "No run is in progress" in invoke("status", folder / "results").output
    text = (folder / "output.txt").read_text()
    assert "Traceback" not in text and "Error in rule" not in text, text
    lines = text.splitlines()
    bars = [k for k, line in enumerate(lines) if line.startswith("s: ")]
    return process.returncode, [x for x in lines[max(bars, default=-1) + 1 :] if x]


@pytest.mark.parametrize(
    ("command", "number", "cause"),
    [
        (OURS, signal.SIGTERM, "SIGTERM"),
        (OURS, signal.SIGINT, "Ctrl-C"),
        (SNAKEMAKE, signal.SIGTERM, "SIGTERM"),
    ],
)
def test_a_signal(tmp_path, command, number, cause):
    status, (line,) = ended(tmp_path, command, lambda process: process.send_signal(number))
    assert status == 128 + number and cause in line and "Finished work is kept" in line
    assert not list((tmp_path / "results/.run").glob("run-*"))


@pytest.mark.parametrize("piped", [["stdout"], ["stdout", "stderr"]])
def test_the_reader_of_the_output_goes_away(tmp_path, piped):
    def leave(process):
        for name in piped:
            getattr(process, name).close()

    status, lines = ended(tmp_path, OURS, leave, piped)
    assert status == 141 and ["nothing reads" in x for x in lines] == [True] * (2 - len(piped))


@pytest.mark.parametrize(
    ("victim", "message"),
    [
        ("stein-job", "the job simulate was killed"),
        ("stein-sched", "scheduler"),
    ],
)
def test_one_of_its_processes_is_killed(tmp_path, victim, message):
    status, (line,) = ended(tmp_path, OURS, lambda process: named(process, victim)[0].kill())
    assert status == 1 and line.startswith("Error: ") and message in line


def test_the_message_comes_after_a_job_that_outlives_its_host(tmp_path):
    def kill_host_and_delay_job(process):
        (job,), (host,) = named(process, "stein-job"), named(process, "stein-host")
        job.suspend()
        host.kill()
        time.sleep(3)
        job.resume()

    status, (line,) = ended(tmp_path, OURS, kill_host_and_delay_job)
    assert status == 1 and "host process has ended" in line


def test_only_the_command_is_killed(tmp_path):
    assert ended(tmp_path, OURS, subprocess.Popen.kill) == (-9, [])
