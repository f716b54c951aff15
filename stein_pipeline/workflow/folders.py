"""Where everything lies in a results folder, and who may write there."""

from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from stein_pipeline.errors import InputError

STAGE_NAMES = ("derive", "simulate", "estimate", "compare")
RUN_FOLDER = "STEIN_PIPELINE_RUN"  # the environment variable that names the live run's folder


def bundled(*parts: str) -> Path:
    """A file of the workflow: inside an installed wheel, or else in the checkout."""
    package = Path(__file__).parents[1]
    root = package / "_bundled" if (package / "_bundled").is_dir() else package.parent
    return root.joinpath(*parts)


@dataclass(frozen=True)
class Folders:
    root: Path

    @property
    def cache(self) -> Path:
        return self.root / ".cache"

    @property
    def runs(self) -> Path:
        """Locks, logs, the progress, and a private folder for the live run."""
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
        """Snakemake deletes a job's outputs before it starts. So those are stamps, not stores."""
        return self.root / study / ".stamps"

    def stamp(self, study: str, step: str, fingerprint: str) -> Path:
        return self.stamps(study) / f"{step}.{fingerprint}"

    def figure_stamp(self, study: str) -> Path:
        return self.stamps(study) / "figures"

    def uses(self, study: str) -> Path:
        """What names the cache entries of the study's last run."""
        return self.root / study / ".uses.json"

    def lock(self) -> FileLock:
        """Take the folder. The system frees the lock when its holder dies, however it does."""
        self.runs.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.runs / "run.lock", thread_local=False)
        try:
            lock.acquire(timeout=1)
        except Timeout:
            raise InputError(
                f"another run is using {self.root}. Wait for it, or choose another results folder."
            ) from None
        return lock

    def in_use(self) -> bool:
        if not self.runs.is_dir():
            return False
        try:
            with FileLock(self.runs / "run.lock", timeout=0.1):
                return False
        except Timeout:
            return True
        except OSError:  # someone else's folder
            return False
