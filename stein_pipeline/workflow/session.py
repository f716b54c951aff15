"""A host for jobs, and the private folder that tells them their studies and their cluster."""

import atexit
import shutil
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.queues import Queue
from stein_pipeline.config.load import Config
from stein_pipeline.errors import Failure
from stein_pipeline.locks import Lock, LockHeld
from stein_pipeline.storage.files import write_json
from stein_pipeline.workflow.checks import check_open_files
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.host_client import HostClient


class Session:
    """Runs a config's jobs with so many `cores`, one at a time, on one cluster. Close it after."""

    def __init__(self, config: Config, cores: int, host: HostClient | None = None) -> None:
        self._config = config
        self._host = host or HostClient()
        folders = Folders(config.results)
        self._folder = folders.runs.resolve() / f"run-{uuid.uuid4().hex[:12]}"
        self._held = ExitStack()
        atexit.register(self.close)
        cluster = config.cluster
        if cluster["kind"] == "local":
            cluster = {"workers": cores} | cluster
        check_open_files(cluster.get("workers", 0), self._host.most_files)
        folders.runs.mkdir(parents=True, exist_ok=True)
        _clear_away_killed_sessions(folders)
        self._held.callback(folders.sign_of_life(self._folder).unlink, missing_ok=True)
        self._held.enter_context(closing(Lock(folders.sign_of_life(self._folder), seconds=5)))
        self._folder.mkdir(0o700)  # it will hold the cluster's key
        Connection(self._folder).write_settings(cluster)
        about = {"results": str(folders.root), "studies": list(config.studies), "cores": cores}
        write_json(self._folder / "run.json", about | {"fingerprint": config.fingerprint})
        self._host.serve(self._folder)

    def run(self, step: str, study: str, later: Sequence[str] = ()) -> Failure | None:
        """Do one step of a study, or of all of them for "". Return its failure, if any.

        `later` are the study's steps that this session will run after the step.
        """
        path = self._folder / f"{study}.study"
        if study and not path.exists():
            path.write_bytes(self._config.studies[study].encode())
        return self._host.run(step, study, later)

    def close(self) -> None:
        """Stop the host and its cluster, and delete the private folder."""
        self._host.stop()
        shutil.rmtree(self._folder, ignore_errors=True)
        self._held.close()


def _clear_away_killed_sessions(folders: Folders) -> None:
    """Delete each private folder whose owner is dead, and cancel the jobs that it left queued."""
    for old in folders.runs.glob("run-*"):
        sign = folders.sign_of_life(old)
        with suppress(LockHeld), closing(Lock(sign)):
            Queue(Connection(old).settings.get("kind", ""), old).cancel_strays()
            shutil.rmtree(old, ignore_errors=True)
            sign.unlink(missing_ok=True)
