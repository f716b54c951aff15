"""Stopping a run at once, with one message: at a signal, or when its output has no reader."""

import os
import select
import signal
import stat
import threading
from collections.abc import Callable
from contextlib import suppress

from stein_pipeline.errors import WORK_IS_KEPT

_CAUGHT = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_CAUSES = {
    signal.SIGINT: "Stopped by Ctrl-C.",
    signal.SIGTERM: "Stopped by SIGTERM.",
    signal.SIGHUP: "Stopped, as the terminal has closed.",
    signal.SIGPIPE: "Stopped, as nothing reads the output.",
}


class StopHandler:
    """Calls its `cleanups` in order and exits, at a signal or a closed pipe.

    Snakemake's own handlers would wait for the stage to end, or for good.
    """

    def __init__(self) -> None:
        self.cleanups: list[Callable[[], object]] = []
        self._stopping = threading.Lock()
        self._finished = False
        self._usual = {number: signal.getsignal(number) for number in _CAUGHT}
        self.catch_signals()
        threading.Thread(target=self._watch_output, daemon=True).start()

    @property
    def is_stopping(self) -> bool:
        return self._stopping.locked()

    def catch_signals(self) -> None:
        """Install the signal handlers. Call it again after Snakemake has installed its own."""
        if threading.current_thread() is threading.main_thread():
            for number in _CAUGHT:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    signal.signal(number, lambda number, _: self._stop(signal.Signals(number)))

    def hand_back_signals(self) -> None:
        """Stop acting on Ctrl-C, a closed terminal and a closed pipe. Snakemake has SIGTERM."""
        self._finished = True
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._usual[number])

    def mark_finished(self) -> None:
        """Record that the work is done, after which a closed pipe no longer stops the run."""
        self._finished = True
        if self.is_stopping:
            threading.Event().wait()  # another thread is ending the process

    def _watch_output(self) -> None:
        """Stop the run when standard output or error is a pipe whose reader has gone."""
        poll = select.poll()
        for output in (1, 2):
            with suppress(OSError):
                mode = os.fstat(output).st_mode
                if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode):
                    poll.register(output, 0)  # errors are reported unasked
        while True:
            for output, _ in poll.poll():
                poll.unregister(output)
                os.dup2(os.open(os.devnull, os.O_WRONLY), output)
            if not self._finished:
                self._stop(signal.SIGPIPE)

    def _stop(self, cause: signal.Signals) -> None:
        """Clean up, say why, and exit with 128 plus the signal's number. Only one call acts."""
        if not self._stopping.acquire(blocking=False):
            return
        for cleanup in self.cleanups:
            with suppress(Exception):
                cleanup()
        message = f"{_CAUSES[cause]} {WORK_IS_KEPT}, and the same command carries on.\n"
        with suppress(OSError):
            _, writable, _ = select.select([], [2], [], 1)  # its reader may have stalled
            if writable:
                os.write(2, message.encode())
        os._exit(128 + cause)
