"""Snakemake's end of the channel to the host."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from stein_pipeline.cluster.processes import ENVIRONMENT, raise_limit_on_files

# With the collector on, a fifth of the imports' time would go on it.
_START = "import gc; gc.disable(); from stein_pipeline.workflow.host import main; main({})"
_LOST = "Error: the run's host process has ended. Finished work is kept.", 1


class Hosted:
    """The host starts to import at once, and waits to be told of a run."""

    def __init__(self) -> None:
        self.most_files = raise_limit_on_files()
        self._channel, theirs = multiprocessing.Pipe()
        self._one_at_a_time = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START.format(theirs.fileno())],
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env=os.environ | ENVIRONMENT,
            start_new_session=True,  # out of reach of Ctrl-C, so that it can clean up
        )
        theirs.close()
        self._folder: Path | None = None

    def serve(self, folder: Path) -> None:
        self._folder = folder

    def run(self, step: str, study: str, stamp: str) -> tuple[str, int] | None:
        """Wait for a job. If it fails, return the message and the exit status."""
        with self._one_at_a_time:
            try:
                if self._folder:
                    self._channel.send((os.getcwd(), self._folder))
                    self._folder = None
                self._channel.send((step, study, stamp))
                failure: tuple[str, int] | None = self._channel.recv()
            except (EOFError, OSError):
                time.sleep(1)  # its job ends by itself, and the message comes last
                return _LOST
            return failure

    def stop(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(50)
        except subprocess.TimeoutExpired:
            self._process.kill()
