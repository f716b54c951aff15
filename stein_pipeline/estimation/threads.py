"""Tasks on every core, with a progress bar once they take long."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from threading import Event, local
from typing import Any, TypeVar

T = TypeVar("T")
PATIENCE = 1.0  # seconds before the bar shows
_thread = local()


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_stopped() -> None:
    """Raise KeyboardInterrupt in a task whose caller has stopped. No interrupt reaches a thread."""
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise KeyboardInterrupt


def map_on_cores(function: Callable[[Any], T], items: Sequence[Any], label: str) -> list[T]:
    """Call the function on each item, in a thread for each core, and return the results in order.

    After a while, a progress bar with this `label` shows.
    """
    if hasattr(_thread, "stop"):  # within another task
        return list(map(function, items))
    stop = Event()
    began = time.monotonic()
    bar = None
    with ExitStack() as stack:
        pool = ThreadPoolExecutor(cores(), initializer=lambda: setattr(_thread, "stop", stop))
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(stop.set)
        futures = [pool.submit(function, item) for item in items]
        for done, future in enumerate(futures):
            while True:
                if bar is None and time.monotonic() - began > PATIENCE:
                    bar = stack.enter_context(_progress_bar())
                    task = bar.add_task(label, total=len(items) if len(items) > 2 else None)
                if bar is not None:
                    bar.update(task, completed=done)
                if future.done() or wait([future], timeout=0.2).done:
                    break
            future.result()
        return [future.result() for future in futures]


def _progress_bar() -> Any:
    """A progress bar on standard error, which shows only in a terminal or a notebook."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(
        console=console, transient=True, disable=not (console.is_terminal or console.is_jupyter)
    )
