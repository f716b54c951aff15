"""A one-node SLURM on loopback, run from a temporary folder."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from sweeps import wait_for

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
CONF = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MpiDefault=none
ReturnToService=2
KillWait=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=closed Nodes={host} State=DOWN
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def background(*command, **options):
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


@contextmanager
def one_node():
    """Yields the environment in which SLURM's commands reach it."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        host, ports = socket.gethostname().partition(".")[0], [free_port(), free_port()]
        (folder / "slurm.conf").write_text(CONF.format(host=host, ports=ports, folder=folder))
        env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        # Snakemake's executor clears SLURM_CONF before it calls srun.
        (folder / "bin").mkdir()
        (folder / "bin/srun").write_text(
            f'#!/bin/sh\nSLURM_CONF={folder}/slurm.conf exec {shutil.which("srun")} "$@"\n'
        )
        (folder / "bin/srun").chmod(0o755)
        env["PATH"] = f"{folder}/bin:{env['PATH']}"
        files = (f"--{x}-file={folder}/munge.{x}" for x in ("key", "pid", "log", "seed"))
        stack.enter_context(
            background("munged", "-F", "-f", f"--socket={folder}/munge.socket", *files)
        )
        wait_for((folder / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(background(daemon, "-D", env=env))
        wait_for(lambda: "idle" in ask(env, "sinfo", "--noheader", "--format=%T"))
        yield env


def one_node_or_skip():
    if not all(map(shutil.which, PROGRAMS)) or os.geteuid() != 0:
        assert not os.environ.get("REQUIRE_SLURM"), "SLURM is required, and needs root"
        pytest.skip("needs root, and SLURM and munge installed")
    return one_node()


def ask(env, *command):
    return subprocess.run(command, env=env, capture_output=True, text=True).stdout.split()


def jobs(env, *options):
    return ask(env, "squeue", "--noheader", "--format=%i", *options)
