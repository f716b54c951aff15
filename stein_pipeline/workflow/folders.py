"""A results folder: where everything lies, who may write there, and the stamps of finished jobs."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import LOG_NAME
from stein_pipeline.errors import InputError
from stein_pipeline.locks import Lock, LockHeld
from stein_pipeline.storage.files import bundled, read_json, write_json

STAGE_NAMES = ("derive", "simulate", "estimate", "compare")


def snakefile() -> str:
    """The path of the installed workflow, for a `module` or an `include` in your own Snakefile.

    Returns
    -------
    str

    Examples
    --------
    >>> sp.snakefile().endswith("Snakefile")
    True
    """
    return str(bundled("Snakefile"))


@dataclass(frozen=True)
class Folders:
    """The paths inside a results folder, and its locks."""

    root: Path

    @property
    def cache(self) -> Path:
        return self.root / ".cache"

    @property
    def runs(self) -> Path:
        """The folder of the locks, the logs, the progress and each session's private folder."""
        return self.root / ".run"

    def progress(self, study: str = "") -> Path:
        """The file of a study's progress; or with no study, of the last run's list of studies."""
        return self.runs / (f"progress.{study}.json" if study else "progress.json")

    def log(self, study: str, step: str) -> Path:
        return self.runs / "jobs" / study / f"{step}.log"

    def write_to_log(self, study: str, step: str, text: str) -> None:
        """Add a line to the log of a study's job."""
        path = self.log(study, step)
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "a", encoding="utf-8", errors="replace") as log:
            print(text, file=log)

    @property
    def cluster_log(self) -> Path:
        return self.runs / LOG_NAME

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    def store(self, study: str, name: str) -> Path:
        return self.root / study / f"{name}.zarr"

    def figures(self, study: str) -> Path:
        return self.root / study / "figures"

    def stamps(self, study: str) -> Path:
        """The folder of the study's stamps: small files that tell Snakemake a job is done.

        The stores cannot be the jobs' outputs, as Snakemake deletes those before a job starts.
        """
        return self.root / study / ".stamps"

    def stamp(self, study: str, step: str) -> Path:
        return self.stamps(study) / step

    def inputs(self, step: str, study: str, studies: list[str]) -> list[Path]:
        """What a step of a study follows. The report follows the figures of all the `studies`."""
        if step == "report":
            return [self.stamp(name, "figures") for name in studies]
        if step == "figures":
            return [self.store(study, "cube")]
        earlier = STAGE_NAMES[: STAGE_NAMES.index(step)]
        return [self.stamp(study, stage) for stage in earlier[-1:]]

    def sign_of_life(self, session: Path) -> Path:
        """The file that the owner of a session's private folder keeps locked."""
        return self.runs / f"alive-{session.name}.lock"

    def uses(self, study: str) -> Path:
        """The file that records which cache entries the study's last run used."""
        return self.root / study / ".uses.json"

    def lock(self) -> Lock:
        """Lock the results folder for a run, or for `clean`."""
        advice = "Wait for it, or choose another results folder."
        return self._lock("run.lock", 1, f"another run is using {self.root}. {advice}")

    def study_lock(self, study: str, seconds: float) -> Lock:
        """Lock a study's folder for one job, once no `clean` is at work."""
        with ExitStack() as stack:
            lock = stack.enter_context(closing(self._job_lock(f"job.{study}.lock", seconds)))
            self._job_lock("job.lock", seconds).close()
            stack.pop_all()
        return lock

    def lock_out_jobs(self) -> ExitStack:
        """Keep every job from starting, or raise an InputError if one is at work."""
        with ExitStack() as stack:
            stack.enter_context(closing(self._job_lock("job.lock", 1)))
            for path in self.runs.glob("job.*.lock"):
                self._job_lock(path.name, 1).close()
            return stack.pop_all()

    def _job_lock(self, name: str, seconds: float) -> Lock:
        """Take a job's lock. A job may outlive a killed run, and so that run's lock."""
        problem = f"a job of another run is still writing to {self.root}. Wait for it, or end it."
        return self._lock(name, seconds, problem)

    def _lock(self, name: str, seconds: float, problem: str) -> Lock:
        """Take the named lock within `seconds`, or raise `problem` as an InputError."""
        self.runs.mkdir(parents=True, exist_ok=True)
        try:
            return Lock(self.runs / name, seconds)
        except LockHeld as held:
            if held.marker:
                problem += f" If none is alive, wait a minute, or delete {held.marker}."
            raise InputError(problem) from None

    def in_use(self) -> bool:
        """Whether a run, a job or `clean` is at work in the results folder now."""
        for path in (self.runs / "run.lock", *self.runs.glob("alive-*.lock")):
            try:
                Lock(path, 0.1).close()
            except LockHeld:
                return True
            except OSError:  # there is no such folder, or it is someone else's
                pass
        return False


def remove_stamp(folders: Folders, study: str, step: str) -> None:
    """Delete a step's stamp, under any of the names that it has had."""
    for old in folders.stamps(study).glob(f"{step}*"):
        old.unlink(missing_ok=True)


def write_stamp(folders: Folders, study: str, step: str, fingerprint: str, made: Record) -> None:
    """Record that a step is done. `made` has its `files`, relative to the study's folder."""
    # Snakemake takes a newer file with the same contents for unchanged, so no two stamps are alike.
    write_json(folders.stamp(study, step), made | {"fingerprint": fingerprint, "id": uuid4().hex})


def has_run(folders: Folders, study: str, step: str, fingerprint: str) -> bool:
    """Whether a step was last done for this very study, and all that it made is still there."""
    stamp = read_json(folders.stamp(study, step))
    folder = folders.root / study
    return (
        stamp.get("fingerprint") == fingerprint
        and all((folder / name).exists() for name in stamp.get("files", ()))
        and all((folder / x).stat().st_size == size for x, size in stamp.get("sizes", {}).items())
    )


def is_up_to_date(folders: Folders, study: str, step: str, fingerprint: str) -> bool:
    """Whether a step has run, and left no failed cell to try again."""
    errors = read_json(folders.stamp(study, step)).get("errors")
    return not errors and has_run(folders, study, step, fingerprint)
