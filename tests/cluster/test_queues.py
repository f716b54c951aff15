"""The queues' commands, against scripts that stand in for them."""

import os
import re
import subprocess
import time
from functools import partial

import dask.config
import pytest

from stein_pipeline import InputError, RunError
from stein_pipeline.cluster import jobs, queues
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.jobs import job_class, job_options
from stein_pipeline.config.cluster import cluster_settings

ADDRESS = "tls://127.0.0.1:1"


@pytest.fixture
def made(tmp_path, monkeypatch):
    """Each command logs its call, and then runs its script. No real queue is on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))

    def make(settings, **scripts):
        for name, script in ({"squeue": "", "scancel": ""} | scripts).items():
            log = f'echo "{name} $*" >> "{tmp_path}/calls"'
            (tmp_path / name).write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\n{log}\n{script}\n")
            (tmp_path / name).chmod(0o755)
        connection = Connection(tmp_path / "run-1")
        connection.write_settings(cluster_settings(settings, tmp_path))
        return jobs.JobKeeper(connection, ADDRESS)

    return make


def script_of(made, **settings):
    options = job_options(Connection(made(settings).queue._folder))
    return job_class(settings["kind"])(ADDRESS, name="job1", **options).job_script()


def calls(tmp_path, name):
    return [x for x in (tmp_path / "calls").read_text().splitlines() if x.startswith(name)]


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_job_scripts_pass_the_settings_on(made, kind):
    script = script_of(
        made, kind=kind, queue="short", account="acct", cores=4, walltime="1-02:00:00"
    )
    assert "short" in script and "acct" in script and "26:00" in script
    for part in ("--nworkers 4", "--nthreads 1", "--lifetime 93000s", "--tls-key"):
        assert part in script


def test_sge_jobs_ask_for_cores_and_memory(made):
    job = {"kind": "sge", "cores": 4, "memory": "8GiB"}
    assert "#$ -pe smp 4\n#$ -l mem_free=2048M" in script_of(made, **job)
    own = script_of(made, **job, resource_spec="h_vmem=3G", job_extra_directives="-pe omp 4")
    assert "smp" not in own and "mem_free" not in own and "-pe omp 4" in own


@pytest.mark.parametrize(
    ("given", "meant"),
    [("$TMPDIR", "/a b"), ("${TMPDIR}/my work", "/a b/my work"), ("~/x", "/home/me/x")],
)
def test_the_node_expands_its_local_directory(made, tmp_path, given, meant):
    (tmp_path / "python").write_text('#!/bin/sh\nprintf "%s\\n" "$@"')
    (tmp_path / "python").chmod(0o755)
    script = script_of(made, kind="slurm", local_directory=given, python=str(tmp_path / "python"))
    env = {"TMPDIR": "/a b", "HOME": "/home/me"}
    assert meant in subprocess.check_output(["/bin/sh", "-c", script], env=env, text=True).split(
        "\n"
    )


@pytest.mark.parametrize("given", ["$(id)", "`id`", 'a"b', "${A:-$(id)}", "a;b"])
def test_a_local_directory_is_no_command(tmp_path, given):
    with pytest.raises(InputError, match="local_directory"):
        cluster_settings({"kind": "slurm", "local_directory": given}, tmp_path)


def test_submission_is_tried_again_with_a_growing_delay(made, tmp_path, monkeypatch):
    monkeypatch.setattr(queues, "SUBMIT_SECONDS", 0.5)
    sbatch = """case $(grep -c ^sbatch calls) in
        1) echo "Socket timed out" >&2; exit 1;; 2) exec sleep 5;; *) echo 77;; esac"""
    queue, delays = made({"kind": "slurm"}, sbatch=sbatch), []
    for reason in ("Socket timed out", "did not answer"):
        queue.maintain([])
        delays.append(queue.next_try - time.monotonic())
        assert reason in queue.news and not queue.jobs
        queue.next_try = 0
    queue.maintain([])
    assert 0 < delays[0] <= 1 < delays[1] and not queue.news
    assert list(queue.jobs.values()) == [queues.Job("77")]


def test_lsf_keeps_the_reason_for_a_refusal(made):
    queue = made({"kind": "lsf"}, bsub='grep -q "#BSUB" && echo "No such queue" >&2; exit 255')
    with pytest.raises(RunError, match="bsub refused the job: No such queue"):
        for _ in range(jobs.TRIES_AT_FIRST):
            queue.next_try = 0
            queue.maintain([])


@pytest.mark.parametrize(
    ("kind", "command", "answer"),
    [
        ("slurm", "sbatch", "You have 30 hours left\\n4711"),
        ("slurm", "sbatch", "Your job 12 has ended.\\n2026\\nSubmitted batch job 4711"),
        ("slurm", "sbatch", "4711\\n10.5 hours are left"),
        ("pbs", "qsub", "Job 12 is next\\n4711.head2.example"),
        ("sge", "qsub", 'Your job 4711 ("stein-run-1") has been submitted'),
        ("lsf", "bsub", "Job <4711> is submitted to queue <q2>."),
    ],
)
def test_the_jobs_number_is_read(made, tmp_path, kind, command, answer):
    queue = made({"kind": kind}, **{command: f"printf '{answer}\\n'"}, qdel="", bkill="")
    queue.maintain([])
    queue.cancel()
    job = "4711.head2.example" if kind == "pbs" else "4711"
    assert calls(tmp_path, ("scancel", "qdel", "bkill"))[0].split()[1:] == [job]


def test_jobs_are_followed_on_their_own_cluster(made, tmp_path, monkeypatch):
    for name in ("SLURM_CLUSTERS", "SLURM_JOB_ID", "SQUEUE_PARTITION"):
        monkeypatch.setenv(name, "far")
    squeue = (
        "echo 'CLUSTER: far'; [ $SQUEUE_PARTITION ] || echo '5 /x mine'; echo '6 /run-1/a.sh b'"
    )
    queue = made({"kind": "slurm"}, sbatch='echo "5$SLURM_JOB_ID;$SLURM_CLUSTERS"', squeue=squeue)
    for _ in range(2):
        queue.polled = -99
        queue.maintain([])
    assert list(queue.jobs.values()) == [("5", "far")] and len(calls(tmp_path, "sbatch")) == 1
    queue.cancel()  # 6 is one that was accepted after its submission had timed out
    assert calls(tmp_path, "scancel") == [f"scancel --clusters=far {k}" for k in (5, 6)]
    assert os.environ["SLURM_JOB_ID"] == "far"


def test_a_notice_alone_is_no_job(made):
    queue = made({"kind": "slurm"}, sbatch="echo 'Maintenance in 3 days'")
    queue.maintain([])
    assert not queue.jobs and "gave no job's id" in queue.news


def test_python_may_be_a_command_or_a_path_with_spaces(made, tmp_path):
    script = script_of(made, kind="slurm", python="apptainer exec 'my image.sif' python")
    assert "\napptainer exec 'my image.sif' python -P -m distributed" in script
    (tmp_path / "my python").touch()
    assert f"\n'{tmp_path}/my python' -P" in script_of(
        made, kind="slurm", python=f"{tmp_path}/my python"
    )


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_the_logs_folder_may_have_any_name(made, tmp_path, kind):
    folder = tmp_path / "my 100% 'logs'"
    script = script_of(made, kind=kind, log_directory=str(folder))
    (named,) = re.findall(r"^#\S+ -o (\S+)/\S*$", script, re.MULTILINE)
    assert (tmp_path / named).resolve() == folder and folder.is_dir()


def test_a_sites_dask_config_fills_in_what_the_config_leaves_out(made, tmp_path, monkeypatch):
    monkeypatch.setattr(dask.config, "collect", partial(dask.config.collect, [str(tmp_path)]))
    (tmp_path / "jobqueue.yaml").write_text("""jobqueue:
  sge:
    cores: 4
    memory: 8GiB
    walltime: '03:00:00'
    queue: theirs
    project: site
    python: /site/python
    resource-spec: h_vmem=3G
    env-extra: [module load gcc]
    worker-extra-args: [--resources, A=1]
    job-extra-directives: [-V]
""")
    script = script_of(made, kind="sge", queue="mine")
    for part in ("-q mine", "-P site", "h_rt=03:00:00", "-pe smp 4", "h_vmem=3G", "#$ -V"):
        assert part in script, part
    for part in ("\nmodule load gcc\n", "/site/python -P", "--resources A=1", "--tls-key"):
        assert part in script, part
    assert "mem_free" not in script


def test_cancelling_outlasts_a_slow_queue(made, tmp_path, monkeypatch):
    monkeypatch.setattr(queues, "ASK_SECONDS", 0.1)
    queue = made({"kind": "pbs"}, qsub="echo 5.a", qdel="sleep 0.5; touch cancelled")
    queue.maintain([])
    queue.cancel()
    assert (tmp_path / "cancelled").exists()
