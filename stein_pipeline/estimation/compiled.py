"""The one way in which kernels are compiled."""

from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock

Kernel = Callable[..., Any]


def kernel(signature: str, *, reorder: bool = False) -> Callable[[Kernel], Kernel]:
    """Compile at the first call, without the GIL. `reorder` lets sums be vectorised."""
    fastmath = {"reassoc", "contract", "nsz"} if reorder else False
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}

    def decorate(function: Kernel) -> Kernel:
        @cache
        def compiled() -> Any:
            try:
                dispatcher = numba.njit(cache=True, **options)(function)
            except RuntimeError:  # no folder for numba's cache is writable
                return numba.njit(signature, **options)(function)
            # Processes that write numba's cache at once can corrupt it.
            with FileLock(Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"):
                dispatcher.compile(signature)
            dispatcher.disable_compile()
            return dispatcher

        @wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            return compiled()(*arguments, **named)

        return call

    return decorate


def inline(function: Kernel) -> Kernel:
    """A helper of kernels. Keep it in their file: numba's cache watches only that one."""
    dispatcher: Kernel = numba.njit(inline="always")(function)
    return dispatcher
