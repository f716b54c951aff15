"""A lock between processes, for file systems with `flock` and for those without."""

import fcntl
import os
import socket
import time
from pathlib import Path
from uuid import uuid4


class LockHeld(Exception):
    """Someone else has the lock. `marker` is their file, if it may have outlived them."""

    def __init__(self, marker: Path | None = None) -> None:
        self.marker = marker


class Lock:
    """A lock on a file, taken on construction. After `seconds` of trying it raises `LockHeld`.

    Where there is no `flock`, each holder leaves a marker file, or without `markers` it raises.
    """

    def __init__(self, path: Path, seconds: float = 0, markers: bool = True) -> None:
        self._path, self._markers = path, markers
        self._marker: Path | None = None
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

    def _attempt(self) -> LockHeld | None:
        """Try once to take the lock. Return the error to raise if someone else has it."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return LockHeld()
        except OSError:  # ENOLCK, ENOSYS or another code, by the file system
            if not self._markers:
                raise
            return self._mark()
        return None

    def _mark(self) -> LockHeld | None:
        """Try to take the lock with a marker file. Return the error to raise if there is another.

        Each rival marks first and looks second, so at most one finds itself alone.
        """
        here = socket.gethostname()
        name = f"{self._path.name}@{here}@{os.getpid()}@{uuid4().hex[:8]}"
        self._marker = self._path.with_name(name)
        self._marker.touch()
        for other in self._path.parent.glob(f"{self._path.name}@*@*@*"):
            host, pid = other.name.split("@")[-3:-1]
            if host == here and not _is_alive(int(pid)):
                other.unlink(missing_ok=True)
            elif other != self._marker:
                self._marker.unlink()
                return LockHeld(other)
        return None

    def close(self) -> None:
        """Release the lock."""
        if self._marker:
            self._marker.unlink(missing_ok=True)
        self._file.close()


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
