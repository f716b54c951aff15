"""A lock between processes, on one machine or on several that share a file system.

`flock` dies with its holder, but some file systems lack it, and others keep it to one machine. So a
holder also leaves a marker file, which it touches for as long as it lives.

filelock's lease does not serve: it takes over the marker of a dead machine only after watching it
for the whole lease, however old the marker is.
"""

import fcntl
import glob
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

TOUCH_SECONDS, STALE_SECONDS = 5, 60  # a marker that is not touched for so long has no holder


class LockHeld(Exception):
    """Someone else has the lock. `marker` is their file, if it may have outlived them."""

    def __init__(self, marker: Path | None = None) -> None:
        self.marker = marker


class Lock:
    """A lock on a file, taken on construction. After `seconds` of trying it raises `LockHeld`."""

    def __init__(self, path: Path, seconds: float = 0) -> None:
        self._path = path
        self._marker: Path | None = None
        self._closed = threading.Event()
        self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b")
        deadline = time.monotonic() + seconds
        try:
            while held := self._attempt():
                if time.monotonic() > deadline:
                    raise held
                time.sleep(0.03 + uuid4().int % 50 / 1000)  # so that two rivals fall out of step
        except BaseException:
            self.close()
            raise
        if self._marker:
            threading.Thread(target=self._touch_marker, args=[self._marker], daemon=True).start()

    def _touch_marker(self, marker: Path) -> None:
        """Show other machines that the holder is alive, until the lock is closed."""
        while not self._closed.wait(TOUCH_SECONDS):
            with suppress(OSError):
                os.utime(marker)

    def _attempt(self) -> LockHeld | None:
        """Try once to take the lock. Return the error to raise if someone else has it."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return LockHeld()
        except OSError:  # ENOLCK, ENOSYS or another code, by the file system
            return self._mark(has_flock=False)
        return self._mark(has_flock=True)

    def _mark(self, has_flock: bool) -> LockHeld | None:
        """Try to take the lock with a marker file. Return the error to raise if there is another.

        Each rival marks first and looks second, so at most one finds itself alone.
        """
        here = socket.gethostname()
        name = f"{self._path.name}@{here}@{os.getpid()}@{uuid4().hex[:8]}"
        self._marker = self._path.with_name(name)
        self._marker.touch()
        now = self._marker.stat().st_mtime  # by the file system's clock
        for other in self._path.parent.glob(f"{glob.escape(self._path.name)}@*@*@*"):
            host, pid = other.name.split("@")[-3:-1]
            if other == self._marker:
                continue
            # On this machine, a living holder would have had the `flock`.
            lives_here = host == here and not has_flock and _is_alive(int(pid))
            if lives_here or (host != here and _was_touched(other, now)):
                self._marker.unlink()
                return LockHeld(other)
            other.unlink(missing_ok=True)
        return None

    def close(self) -> None:
        """Release the lock."""
        self._closed.set()
        if self._marker:
            self._marker.unlink(missing_ok=True)
        self._file.close()


def _was_touched(marker: Path, now: float) -> bool:
    """Whether a marker was touched within `STALE_SECONDS`. Opening it makes NFS ask its server."""
    try:
        with open(marker, "rb") as file:
            return now - os.fstat(file.fileno()).st_mtime < STALE_SECONDS
    except FileNotFoundError:
        return False


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
