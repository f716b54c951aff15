"""Ending a run at once, with one message: at a signal, or when its output has no reader."""

import os
import select
import signal
import stat
import threading
from collections.abc import Callable
from contextlib import suppress

KEPT = "Finished work is kept, and the same command carries on."
_CAUSES = {
    signal.SIGINT: "Stopped by Ctrl-C.",
    signal.SIGTERM: "Stopped by SIGTERM.",
    signal.SIGHUP: "Stopped, as the terminal has closed.",
    signal.SIGPIPE: "Stopped, as nothing reads the output.",
}


class Ending:
    """`tidying` is called in order. Snakemake's own end would wait for the stage, or for good."""

    def __init__(self) -> None:
        self.tidying: list[Callable[[], object]] = []
        self.begun, self._claim, self._complete = False, threading.Lock(), False
        self.listen()
        threading.Thread(target=self._watch_output, daemon=True).start()

    def listen(self) -> None:
        """Again after Snakemake has set its own handlers."""
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    signal.signal(number, lambda number, _: self._end(signal.Signals(number)))

    def complete(self) -> None:
        """Only the last words are left, and nobody needs to read them."""
        self._complete = True
        if self.begun:
            threading.Event().wait()  # another thread is ending the process

    def _watch_output(self) -> None:
        poll = select.poll()
        for output in (1, 2):
            with suppress(OSError):
                if stat.S_ISFIFO(mode := os.fstat(output).st_mode) or stat.S_ISSOCK(mode):
                    poll.register(output, 0)  # errors are reported unasked
        while True:
            for output, _ in poll.poll():
                poll.unregister(output)
                os.dup2(os.open(os.devnull, os.O_WRONLY), output)
            if not self._complete:
                self._end(signal.SIGPIPE)

    def _end(self, cause: signal.Signals) -> None:
        if not self._claim.acquire(blocking=False):
            return
        self.begun = True
        for tidy in self.tidying:
            with suppress(Exception):
                tidy()
        with suppress(OSError):
            if select.select([], [2], [], 1)[1]:  # its reader may have stalled
                os.write(2, f"{_CAUSES[cause]} {KEPT}\n".encode())
        os._exit(128 + cause)
