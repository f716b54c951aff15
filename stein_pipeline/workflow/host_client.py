"""Snakemake's end of the channel to the host."""

import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from stein_pipeline.cluster.processes import ENVIRONMENT, raise_limit_on_files
from stein_pipeline.cluster.queues import CANCEL_SECONDS
from stein_pipeline.errors import Failure


class HostClient:
    """Starts the host, and asks it for jobs. The host imports at once, before it has a run."""

    def __init__(self) -> None:
        self.most_files = raise_limit_on_files()
        self._channel, theirs = multiprocessing.Pipe()
        self._one_at_a_time = threading.Lock()
        self._process = _start_host(theirs.fileno())
        theirs.close()
        self._unsent_folder: Path | None = None

    def serve(self, folder: Path) -> None:
        """Name the run's private folder. The host learns of it with the first job."""
        self._unsent_folder = folder

    def run(self, step: str, study: str, later: Sequence[str]) -> Failure | None:
        """Have the host run one job, and wait for it. Return its failure, if any."""
        with self._one_at_a_time:
            try:
                if self._unsent_folder:
                    self._channel.send((os.getcwd(), self._unsent_folder))
                    self._unsent_folder = None
                self._channel.send((step, study, later))
                failure: Failure | None = self._channel.recv()
            except (EOFError, OSError):
                return Failure.of_run("the run's host process has ended")
            return failure

    def stop(self) -> None:
        """End the host, allowing it time to cancel a queue's jobs."""
        self._process.terminate()
        try:
            self._process.wait(CANCEL_SECONDS + 20)
        except subprocess.TimeoutExpired:
            self._process.kill()


def _start_host(descriptor: int) -> "subprocess.Popen[bytes]":
    """Start the host in a new Python, with the descriptor of its end of the channel."""
    # With the collector on, a fifth of the imports' time would go on it.
    code = "import gc; gc.disable(); from stein_pipeline.workflow.host import main; "
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"{code}main({descriptor})"],
        stdin=subprocess.DEVNULL,
        pass_fds=[descriptor],
        env=os.environ | ENVIRONMENT,
        start_new_session=True,  # out of reach of Ctrl-C, so that it can clean up
    )
