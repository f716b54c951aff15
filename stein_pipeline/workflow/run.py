"""What the Snakefile calls: the config, the outputs to ask for, the jobs, and a run's two ends."""

import atexit
import errno
import logging
import os
import shutil
import sys
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from stein_pipeline.answers.tables import LEGEND
from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.queues import Queue
from stein_pipeline.config.load import Config, load
from stein_pipeline.config.yaml_file import read_yaml
from stein_pipeline.errors import Failure, RunError, exit_on_error
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.storage.records import digest
from stein_pipeline.workflow.checks import check_open_files, check_results
from stein_pipeline.workflow.clean import record_use
from stein_pipeline.workflow.folders import Folders, bundled
from stein_pipeline.workflow.host_client import HostClient
from stein_pipeline.workflow.launch import LAUNCHES, Launch
from stein_pipeline.workflow.stopping import StopHandler

RUN_FOLDER = "STEIN_PIPELINE_RUN"


def _load_config(workflow: Any, launch: Launch | None) -> Config:
    """The checked config: that of `stein-pipeline run`, if any, with Snakemake's arguments."""
    if launch and launch.config:
        return launch.config
    paths = list(map(Path, workflow.overwrite_configfiles))
    overrides = dict(workflow.config_settings.config)
    if launch:
        paths.insert(0, launch.path)
        overrides |= launch.overrides
    # Snakemake would merge the default's studies into the user's.
    from_files = any(isinstance(x, dict) and "studies" in x for x in map(read_yaml, paths))
    if not from_files and "studies" not in overrides:
        paths.insert(0, bundled("config", "config.yaml"))
    config = load(paths, overrides)
    check_results(config)
    return config


class Run:
    """One run of Snakemake's `workflow`: its config, its outputs, its jobs and its handlers."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._launch = LAUNCHES[-1] if LAUNCHES else None
        self._host: HostClient | None = None
        self._stop_handler = self._launch.stop_handler if self._launch else None
        self._failures: list[Failure] = []
        self._failures_printed = False
        logging.getLogger("snakemake.logging").addFilter(self._should_log)
        logging.raiseExceptions = False  # Snakemake's log may lie on a full disk
        if workflow.is_main_process:
            atexit.register(self._print_failures)  # on a full disk, Snakemake skips `onerror`
        with exit_on_error():
            self.config = _load_config(workflow, self._launch)
            self.folders = Folders(self.config.results)
            if workflow.is_main_process and not self.folders.in_use():
                self._drop_stale_stamps()
        self.cores = workflow.resource_settings.cores or 1

    def _should_log(self, record: logging.LogRecord) -> bool:
        """Whether to show a record of Snakemake's log. One about a full disk becomes a failure.

        Our one message replaces Snakemake's error block. Under a plain `stein-pipeline run`, the
        progress bars also replace its account of the jobs.
        """
        failed = record.levelno >= logging.ERROR and self._workflow.is_main_process
        if failed and not self._failures and (cause := _full_disk_cause(sys.exception())):
            self._failures.append(Failure.of_error(cause))
        if self._failures or (self._stop_handler and self._stop_handler.is_stopping):
            return False
        if not (self._launch and self._launch.config):
            return True
        return record.levelno > logging.INFO or str(record.msg).startswith("Nothing to be done")

    def pattern(self, step: str) -> str:
        """The pattern of a stage's stamps. Their fingerprint makes a changed study run again."""
        return str(self.folders.stamp("{study}", step, "{fingerprint}"))

    def stamp(self, study: str, step: str) -> str:
        """The path of the stamp that says that the study's stage is up to date."""
        return str(self.folders.stamp(study, step, self.config.studies[study].fingerprint))

    def stamps(self, *steps: str) -> list[str]:
        return [self.stamp(study, step) for study in self.config.studies for step in steps]

    @property
    def figure_stamps(self) -> list[str]:
        return [str(self.folders.figure_stamp(study)) for study in self.config.studies]

    @property
    def report_stamp(self) -> str:
        """The report's stamp. Its name changes with the list of studies, and so does the page."""
        return str(self.folders.stamp("", "report", digest(list(self.config.studies))[:16]))

    def _drop_stale_stamps(self) -> None:
        """Delete each stamp whose files are gone, or whose stage has cells to try again."""
        for study in self.config.studies:
            for path in self.folders.stamps(study).glob("*"):
                stamp = read_json(path)
                files = [self.folders.root / study / name for name in stamp.get("files", ())]
                if not files or stamp.get("errors") or not all(map(Path.exists, files)):
                    path.unlink()

    def start(self) -> None:
        """Lock the results, clear away any killed run, and give the host a folder for this one."""
        self._stop_handler = self._stop_handler or StopHandler()
        self._stop_handler.catch_signals()
        self._host = self._launch.host if self._launch else HostClient()
        with exit_on_error():
            cluster = self.config.cluster
            if cluster["kind"] == "local":
                cluster = {"workers": self.cores} | cluster
            check_open_files(cluster.get("workers", 0), self._host.most_files)
            self._lock = self.folders.lock()
            self._folder = self.folders.runs.resolve() / f"run-{uuid.uuid4().hex[:12]}"
            atexit.register(self._release)
            self._stop_handler.cleanups += [self._release, self._workflow.persistence.unlock]
            _say("".join(f"{note}\n" for note in self.config.notes))
            for old in self.folders.runs.glob("run-*"):  # of a killed run
                Queue(Connection(old).settings.get("kind", ""), old).cancel_strays()
                shutil.rmtree(old, ignore_errors=True)
            self._write_run_folder(cluster)
            self._host.serve(self._folder)
            os.environ[RUN_FOLDER] = str(self._folder)

    def _write_run_folder(self, cluster: Record) -> None:
        """Write down the cluster and the studies for the jobs, and reset the progress."""
        self._folder.mkdir(0o700)  # it will hold the cluster's key
        connection = Connection(self._folder)
        connection.log.unlink(missing_ok=True)
        connection.write_settings(cluster)
        for name, study in self.config.studies.items():
            (self._folder / f"{name}.study").write_bytes(study.encode())
            record_use(study, self.folders)
        run = {"results": str(self.folders.root), "studies": list(self.config.studies)}
        write_json(self._folder / "run.json", run | {"cores": self.cores})
        fingerprints = {name: study.fingerprint for name, study in self.config.studies.items()}
        write_json(self.folders.progress, {"studies": fingerprints, "stages": {}})

    def job(self, step: str, study: str = "", stamp: str = "") -> None:
        """Run a rule's job in a fork of the host, and raise a RunError if it fails."""
        if self._host:
            failure = self._host.run(step, study, str(stamp))
        elif RUN_FOLDER in os.environ:  # without --force-use-threads, each job has a Snakemake
            host = HostClient()
            host.serve(Path(os.environ[RUN_FOLDER]))
            failure = host.run(step, study, str(stamp))
            host.stop()
            if failure:
                _say(f"{failure.message}\n", 2)
        else:
            raise RunError("a job needs the workflow's onstart handler: leave out --no-hooks.")
        if failure:
            self._failures.append(failure)
            raise RunError(failure.message)

    def _release(self) -> None:
        """Stop the host, delete the run's private folder, and unlock the results."""
        if self._host:
            self._host.stop()
            shutil.rmtree(self._folder, ignore_errors=True)
            self._lock.close()

    def _end_work(self) -> None:
        """Release what the run holds, when only its last messages are left."""
        self._release()
        if self._stop_handler:
            self._stop_handler.mark_finished()

    def finish(self) -> None:
        """Print the results. Cells with errors make the run fail, now that the others are done."""
        stamps = [read_json(Path(path)) for path in self.stamps("compare")]
        text = "".join(f"\n{stamp['summary']}\n" for stamp in stamps if stamp) + f"{LEGEND}\n"
        if self.folders.report.exists():
            text += f"\nReport: {self.folders.report}\n"
        self._end_work()
        _say(text)
        if errors := sum(stamp.get("errors", 0) for stamp in stamps):
            _say(f"Error: {errors} of the cells failed; the variable `status` says why.\n", 2)
            sys.exit(1)

    def fail(self) -> None:
        """End a run that has failed, with the messages of its jobs and the first one's status."""
        self._end_work()
        if self._failures:
            self._print_failures()
            sys.exit(self._failures[0].status)

    def _print_failures(self) -> None:
        """Print each distinct message of the failures, unless that is done already."""
        if not self._failures_printed:
            self._failures_printed = True
            _say("".join(dict.fromkeys(f"{x.message}\n" for x in self._failures)), 2)


def _full_disk_cause(error: BaseException | None) -> OSError | None:
    """The write that found no room, if one led to this error."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return error
        error = error.__cause__ or error.__context__
    return None


def _say(text: str, output: int = 1) -> None:
    """Write to the file descriptor 1 or 2 unbuffered, so that a closed pipe is never an error."""
    stream = sys.stdout if output == 1 else sys.stderr
    data = text.encode(stream.encoding or "utf-8", "replace")
    with suppress(BrokenPipeError):
        while data:
            data = data[os.write(output, data) :]
