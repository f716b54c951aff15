"""What the Snakefile calls: the config, the outputs to ask for, and a run's start and end."""

import atexit
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path
from typing import IO, Any

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.config.load import Config, load
from stein_pipeline.config.yaml_file import read_yaml
from stein_pipeline.cubes.text import LEGEND
from stein_pipeline.errors import exits
from stein_pipeline.storage.cache import Cache
from stein_pipeline.storage.files import check_format, read_json, write_json
from stein_pipeline.workflow.folders import RUN_FOLDER, STAGE_NAMES, Folders, bundled

# `stein-pipeline run` passes these past Snakemake, which reads only plain UTF-8 YAML.
CONFIG, RESULTS = "STEIN_PIPELINE_CONFIG", "STEIN_PIPELINE_RESULTS"
LOADED = "STEIN_PIPELINE_LOADED"
BRIEF = "STEIN_PIPELINE_BRIEF"  # the progress bars take the place of Snakemake's account


def check_results(config: Config) -> None:
    """Refuse to write over what a newer stein-pipeline stored."""
    folders = Folders(config.results)
    Cache(folders.cache, repair=False)
    for study in config.studies:
        for name in (*STAGE_NAMES, "cube"):
            store = folders.store(study, name)
            check_format(read_json(store / ".zattrs").get("format_version"), store)


def hand_over(config: Config) -> tuple[IO[bytes], dict[str, str]]:
    """A nameless file that outlives `exec`, and the environment that points the Snakefile to it.

    Loading reads the matrices and tries a user's model, which need not be done twice.
    """
    file = tempfile.TemporaryFile()  # noqa: SIM115
    file.write(config.encode())
    file.seek(0)
    os.set_inheritable(file.fileno(), True)
    return file, {LOADED: str(file.fileno())}


def _handed_over() -> Config | None:
    if LOADED not in os.environ:
        return None
    with open(int(os.environ.pop(LOADED)), "rb") as file:
        return Config.decode(file.read())


def _config_of(workflow: Any) -> Config:
    overrides = dict(workflow.config_settings.config)
    paths = [Path(os.environ[CONFIG])] if CONFIG in os.environ else []
    paths += map(Path, workflow.overwrite_configfiles)
    if RESULTS in os.environ:
        overrides["results"] = os.environ[RESULTS]
    # Snakemake would merge the default's studies into the user's.
    from_files = any(isinstance(x, dict) and "studies" in x for x in map(read_yaml, paths))
    if not from_files and "studies" not in overrides:
        paths.insert(0, bundled("config", "config.yaml"))
    config = load(paths, overrides)
    check_results(config)
    return config


class Run:
    def __init__(self, workflow: Any) -> None:
        if BRIEF in os.environ:
            logging.getLogger("snakemake.logging").addFilter(_worth_telling)
        with exits():
            self.config = _handed_over() or _config_of(workflow)
            self.folders = Folders(self.config.results)
            if workflow.is_main_process and not self.folders.in_use():
                self._drop_void_stamps()
        self.cores = workflow.resource_settings.cores or 1
        self.command = [sys.executable, "-P", "-m", "stein_pipeline.workflow.job"]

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

    def _drop_void_stamps(self) -> None:
        """A stamp is void if what it stands for is gone, or has cells to try again."""
        for study in self.config.studies:
            for path in self.folders.stamps(study).glob("*"):
                stamp = read_json(path)
                files = [self.folders.root / study / name for name in stamp.get("files", ())]
                if not files or stamp.get("errors") or not all(map(Path.exists, files)):
                    path.unlink()

    def start(self) -> None:
        with exits():
            self._lock = self.folders.lock()
            for note in self.config.notes:
                print(note, flush=True)
            for old in self.folders.runs.glob("run-*"):
                _clear(old)
            folder = self.folders.runs.resolve() / f"run-{uuid.uuid4().hex[:12]}"
            folder.mkdir(0o700)  # it will hold the cluster's key
            self._connection = Connection(folder)
            atexit.register(self._stop)
            for name, study in self.config.studies.items():
                (folder / f"{name}.study").write_bytes(study.encode())
                write_json(self.folders.uses(name), {"key": study.key, "axes": study.axes})
            write_json(
                folder / "run.json",
                {"results": str(self.folders.root), "studies": list(self.config.studies)},
            )
            fingerprints = {name: study.fingerprint for name, study in self.config.studies.items()}
            write_json(self.folders.progress, {"studies": fingerprints, "stages": {}})
            os.environ[RUN_FOLDER] = str(folder)
            local = {"workers": self.cores} if self.config.cluster["kind"] == "local" else {}
            self._connection.start(local | self.config.cluster)

    def _stop(self) -> None:
        self._connection.stop()
        shutil.rmtree(self._connection.folder, ignore_errors=True)

    def finish(self) -> None:
        """Print the results. Cells with errors make the run fail, now that the others are done."""
        self._stop()
        stamps = [read_json(Path(path)) for path in self.stamps("compare")]
        print("".join(f"\n{stamp['summary']}\n" for stamp in stamps if stamp))
        print(LEGEND)
        if self.folders.report.exists():
            print(f"\nReport: {self.folders.report}")
        if errors := sum(stamp.get("errors", 0) for stamp in stamps):
            sys.exit(f"Error: {errors} of the cells failed; the variable `status` says why.")


def _worth_telling(record: logging.LogRecord) -> bool:
    return record.levelno > logging.INFO or str(record.msg).startswith("Nothing to be done")


def _clear(folder: Path) -> None:
    """Remove a killed run's folder, and any jobs that it left in SLURM's queue."""
    if Connection(folder).settings.get("kind") == "slurm" and shutil.which("scancel"):
        subprocess.run(["scancel", f"--name=stein-{folder.name}"], check=False, capture_output=True)
    shutil.rmtree(folder, ignore_errors=True)
