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
from typing import Any, NoReturn

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.queues import Queue
from stein_pipeline.config.load import Config, load
from stein_pipeline.config.yaml_file import read_yaml
from stein_pipeline.cubes.text import LEGEND
from stein_pipeline.errors import Failure, RunError, exit_on_error
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.storage.records import digest
from stein_pipeline.workflow.checks import check_open_files, check_results
from stein_pipeline.workflow.clean import record_uses
from stein_pipeline.workflow.folders import Folders, bundled
from stein_pipeline.workflow.host_client import HostClient
from stein_pipeline.workflow.launch import LAUNCHED, Launched
from stein_pipeline.workflow.stopping import Ending

RUN_FOLDER = "STEIN_PIPELINE_RUN"


def _config_of(workflow: Any, launched: Launched | None) -> Config:
    overrides = dict(workflow.config_settings.config) | (launched.overrides if launched else {})
    paths = [launched.path] if launched else []
    paths += map(Path, workflow.overwrite_configfiles)
    # Snakemake would merge the default's studies into the user's.
    from_files = any(isinstance(x, dict) and "studies" in x for x in map(read_yaml, paths))
    if not from_files and "studies" not in overrides:
        paths.insert(0, bundled("config", "config.yaml"))
    config = load(paths, overrides)
    check_results(config)
    return config


class Run:
    def __init__(self, workflow: Any) -> None:
        self._workflow, self._launched = workflow, LAUNCHED[-1] if LAUNCHED else None
        self._host: HostClient | None = None
        self._ending = self._launched.ending if self._launched else None
        self._failures: list[tuple[str, int]] = []
        self._told = False
        logging.getLogger("snakemake.logging").addFilter(self._worth_telling)
        logging.raiseExceptions = False  # Snakemake's log may lie on a full disk
        if workflow.is_main_process:
            atexit.register(self._tell_failures)  # on a full disk, Snakemake skips `onerror`
        with exit_on_error():
            given = self._launched and self._launched.config
            self.config = given or _config_of(workflow, self._launched)
            self.folders = Folders(self.config.results)
            if workflow.is_main_process and not self.folders.in_use():
                self._drop_void_stamps()
        self.cores = workflow.resource_settings.cores or 1

    def _worth_telling(self, record: logging.LogRecord) -> bool:
        """Our one message replaces Snakemake's error block, and the bars its account."""
        failed = record.levelno >= logging.ERROR and self._workflow.is_main_process
        if failed and not self._failures and (cause := _full_disk(sys.exception())):
            self._failures.append(Failure.of_error(cause))
        if self._failures or (self._ending and self._ending.begun):
            return False
        if not (self._launched and self._launched.config):
            return True
        return record.levelno > logging.INFO or str(record.msg).startswith("Nothing to be done")

    def pattern(self, step: str) -> str:
        """A rule's output. The fingerprint in its name makes a changed study run again."""
        return str(self.folders.stamp("{study}", step, "{fingerprint}"))

    def stamp(self, study: str, step: str) -> str:
        return str(self.folders.stamp(study, step, self.config.studies[study].fingerprint))

    def stamps(self, *steps: str) -> list[str]:
        return [self.stamp(study, step) for study in self.config.studies for step in steps]

    @property
    def figure_stamps(self) -> list[str]:
        return [str(self.folders.figure_stamp(study)) for study in self.config.studies]

    @property
    def report_stamp(self) -> str:
        """Its name makes another list of studies give another page."""
        return str(self.folders.stamp("", "report", digest(list(self.config.studies))[:16]))

    def _drop_void_stamps(self) -> None:
        """A stamp is void if what it stands for is gone, or has cells to try again."""
        for study in self.config.studies:
            for path in self.folders.stamps(study).glob("*"):
                stamp = read_json(path)
                files = [self.folders.root / study / name for name in stamp.get("files", ())]
                if not files or stamp.get("errors") or not all(map(Path.exists, files)):
                    path.unlink()

    def start(self) -> None:
        self._ending = self._ending or Ending()
        self._ending.listen()
        self._host = self._launched.host if self._launched else HostClient()
        with exit_on_error():
            cluster = self.config.cluster
            cluster = {"workers": self.cores} | cluster if cluster["kind"] == "local" else cluster
            check_open_files(cluster.get("workers", 0), self._host.most_files)
            self._lock = self.folders.lock()
            self._folder = self.folders.runs.resolve() / f"run-{uuid.uuid4().hex[:12]}"
            atexit.register(self._stop)
            self._ending.tidying += [self._stop, self._workflow.persistence.unlock]
            _say("".join(f"{note}\n" for note in self.config.notes))
            for old in self.folders.runs.glob("run-*"):  # of a killed run
                Queue(Connection(old).settings.get("kind", ""), old).cancel_strays()
                shutil.rmtree(old, ignore_errors=True)
            self._describe()
            Connection(self._folder).describe(cluster)
            self._host.serve(self._folder)
            os.environ[RUN_FOLDER] = str(self._folder)

    def _describe(self) -> None:
        """Write down what the jobs need to know."""
        self._folder.mkdir(0o700)  # it will hold the cluster's key
        Connection(self._folder).log.unlink(missing_ok=True)
        for name, study in self.config.studies.items():
            (self._folder / f"{name}.study").write_bytes(study.encode())
            record_uses(study, self.folders)
        run = {"results": str(self.folders.root), "studies": list(self.config.studies)}
        write_json(self._folder / "run.json", run | {"cores": self.cores})
        fingerprints = {name: study.fingerprint for name, study in self.config.studies.items()}
        write_json(self.folders.progress, {"studies": fingerprints, "stages": {}})

    def job(self, step: str, study: str = "", stamp: str = "") -> None:
        """A rule's body. The work is done in a fork of the host."""
        if self._host:
            failure = self._host.run(step, study, str(stamp))
        elif RUN_FOLDER in os.environ:  # without --force-use-threads, each job has a Snakemake
            host = HostClient()
            host.serve(Path(os.environ[RUN_FOLDER]))
            failure = host.run(step, study, str(stamp))
            host.stop()
            _say(f"{failure[0]}\n" if failure else "", 2)
        else:
            raise RunError("a job needs the workflow's onstart handler: leave out --no-hooks.")
        if failure:
            self._failures.append(failure)
            raise RunError(failure[0])

    def _stop(self) -> None:
        if self._host:
            self._host.stop()
            shutil.rmtree(self._folder, ignore_errors=True)
            self._lock.close()

    def _wind_up(self) -> None:
        self._stop()
        if self._ending:
            self._ending.complete()

    def finish(self) -> None:
        """Print the results. Cells with errors make the run fail, now that the others are done."""
        stamps = [read_json(Path(path)) for path in self.stamps("compare")]
        report = f"\nReport: {self.folders.report}\n" * self.folders.report.exists()
        self._wind_up()
        _say(
            "".join(f"\n{stamp['summary']}\n" for stamp in stamps if stamp) + f"{LEGEND}\n{report}"
        )
        if errors := sum(stamp.get("errors", 0) for stamp in stamps):
            _exit(f"Error: {errors} of the cells failed; the variable `status` says why.", 1)

    def fail(self) -> None:
        self._wind_up()
        if self._failures:
            self._tell_failures()
            sys.exit(self._failures[0][1])

    def _tell_failures(self) -> None:
        if not self._told:
            self._told = True
            _say("".join(dict.fromkeys(f"{message}\n" for message, _ in self._failures)), 2)


def _full_disk(error: BaseException | None) -> OSError | None:
    """The write that found no room, if one led to this error."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            return error
        error = error.__cause__ or error.__context__
    return None


def _say(text: str, output: int = 1) -> None:
    """Unbuffered, so that a reader who has left is no error, now or at exit."""
    stream = sys.stdout if output == 1 else sys.stderr
    data = text.encode(stream.encoding or "utf-8", "replace")
    with suppress(BrokenPipeError):
        while data:
            data = data[os.write(output, data) :]


def _exit(message: str, status: int) -> NoReturn:
    _say(f"{message}\n", 2)
    sys.exit(status)
