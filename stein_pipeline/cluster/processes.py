"""The processes of a run on this machine: their environment, their start and their end."""

import gc
import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

LOOPBACK = "127.0.0.1"
ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    # Dask's default hands each freed array back to the system, and the page faults that follow
    # can cost more than the work.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
# A fork has its parent's imports for free. Elsewhere, system libraries do not survive one.
CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def collect_garbage_rarely() -> None:
    """Keep Python's collector from looking through the libraries' objects again and again."""
    gc.set_threshold(50_000)


def end_with_parent(parent: int) -> None:
    """Send this process SIGTERM once its parent is gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)
        os._exit(1)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def set_name(name: str) -> None:
    """Set the name that `ps` and `top` show, since all the forks have one command line."""
    with suppress(OSError), open("/proc/self/comm", "w") as file:
        file.write(name)


def raise_limit_on_files() -> int:
    """Raise the limit on open files as far as the system allows, and return the new limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (2**16, 10_240):  # macOS refuses more, whatever its hard limit says
        wanted = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            return max(soft, wanted)
    return soft
