"""Where everything lies in a results folder, and who may write there."""

from dataclasses import dataclass
from pathlib import Path

from stein_pipeline.errors import InputError
from stein_pipeline.locks import Lock, LockHeld

STAGE_NAMES = ("derive", "simulate", "estimate", "compare")


def bundled(*parts: str) -> Path:
    """The path of a file that ships with the package, in an installed wheel or in the checkout."""
    package = Path(__file__).parents[1]
    root = package / "_bundled" if (package / "_bundled").is_dir() else package.parent
    return root.joinpath(*parts)


@dataclass(frozen=True)
class Folders:
    """The paths inside a results folder, and its locks."""

    root: Path

    @property
    def cache(self) -> Path:
        return self.root / ".cache"

    @property
    def runs(self) -> Path:
        """The folder of the locks, the logs, the progress and the live run's private folder."""
        return self.root / ".run"

    @property
    def progress(self) -> Path:
        return self.runs / "progress.json"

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

    def stamp(self, study: str, step: str, fingerprint: str) -> Path:
        return self.stamps(study) / f"{step}.{fingerprint}"

    def figure_stamp(self, study: str) -> Path:
        return self.stamps(study) / "figures"

    def uses(self, study: str) -> Path:
        """The file that records which cache entries the study's last run used."""
        return self.root / study / ".uses.json"

    def lock(self) -> Lock:
        """Lock the results folder for a run, or for `clean`."""
        advice = "Wait for it, or choose another results folder."
        return self._lock("run.lock", 1, f"another run is using {self.root}. {advice}")

    def writers_lock(self, seconds: float) -> Lock:
        """Lock the cache for one writer. A job may outlive a killed run, and so that run's lock."""
        problem = (
            f"a job of an earlier run is still writing to {self.root}. Wait for it, or end it."
        )
        return self._lock("job.lock", seconds, problem)

    def _lock(self, name: str, seconds: float, problem: str) -> Lock:
        """Take the named lock within `seconds`, or raise `problem` as an InputError."""
        self.runs.mkdir(parents=True, exist_ok=True)
        try:
            return Lock(self.runs / name, seconds)
        except LockHeld as held:
            if held.marker:
                problem += (
                    f" This file system has no locks: if none is alive, delete {held.marker}."
                )
            raise InputError(problem) from None

    def in_use(self) -> bool:
        """Whether a run or `clean` holds the results folder now."""
        try:
            Lock(self.runs / "run.lock", 0.1).close()
        except LockHeld:
            return True
        except OSError:  # there is no such folder, or it is someone else's
            pass
        return False
