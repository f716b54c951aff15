"""The one way in which kernels are compiled."""

from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

Kernel = Callable[..., Any]


def kernel(signature: str, *, reorder: bool = False) -> Callable[[Kernel], Kernel]:
    """A decorator that compiles a function at its first call, to run without the GIL.

    `reorder` lets sums be vectorised. Only that call imports numba, which is slow.
    """
    fastmath = {"reassoc", "contract", "nsz"} if reorder else False
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}

    def decorate(function: Kernel) -> Kernel:
        @cache
        def compiled() -> Any:
            import numba
            from filelock import FileLock

            try:
                dispatcher = numba.njit(cache=True, **options)(function)
                # Processes that write numba's cache at once can corrupt it.
                path = Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"
                with FileLock(path, timeout=120, fallback_to_soft=False):
                    dispatcher.compile(signature)
            # Its folder is read-only, full or without locks, or a file in it is cut short.
            except (RuntimeError, OSError, EOFError, UnpicklingError):
                return numba.njit(signature, **options)(function)
            dispatcher.disable_compile()
            return dispatcher

        @wraps(function)
        def call(*arguments: Any, **named: Any) -> Any:
            return compiled()(*arguments, **named)

        return call

    return decorate


def inline(function: Kernel) -> Kernel:
    """Compile a helper into the kernels that call it. Their cache watches only their own file."""
    import numba

    dispatcher: Kernel = numba.njit(inline="always")(function)
    return dispatcher
