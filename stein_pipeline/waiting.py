"""A progress bar for work in this process, which shows once that work takes long."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

PATIENCE = 2.0  # seconds before the bar shows, and between two looks at its clock


@contextmanager
def waiting(label: str, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Show the label and the time on standard error, however long one step of the work takes.

    With a `total`, call what it yields after each of so many steps.
    """
    # Plain text, so that it needs no widgets in a notebook.
    bar = tqdm(
        desc=label,
        total=total,
        unit="cell",
        bar_format=None if total else "{desc}: {elapsed}",
        delay=PATIENCE,
        miniters=0,
        smoothing=0,  # the rate is the mean over all the steps, and not that since the last look
        leave=False,
    )
    has_ended = threading.Event()

    def tick() -> None:
        while not has_ended.wait(PATIENCE):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield bar.update
    finally:
        has_ended.set()
        clock.join()
        bar.close()
