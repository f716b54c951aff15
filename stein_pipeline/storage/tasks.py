"""Units of work, and how a stage asks for their results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from stein_pipeline.arrays import Record
from stein_pipeline.storage import records
from stein_pipeline.storage.cache import Cache


@dataclass(frozen=True, slots=True)
class Task:
    """`function(shared, *arguments)`, kept as the block `name` of the cache entry `key`."""

    key: str
    name: str
    seconds: float
    function: Callable[..., Record]
    arguments: tuple[Any, ...]


class Fetch(Protocol):
    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        """The results of tasks of one entry, in order. It may raise Missing or Failed."""

    def save(self, key: str, name: str, record: Record) -> None:
        """Keep what a stage has merged, for a later stage."""

    def saved(self, key: str, name: str) -> Record | None:
        """What was kept under this name, if it is still there."""


class Missing(Exception):
    """Run these tasks, then ask again."""

    def __init__(self, tasks: list[Task]) -> None:
        self.tasks = tasks


class Failed(Exception):
    """A task raised an error."""


class Results:
    """Fetches from the cache. Errors go to a cache of their own, which lasts for one run."""

    def __init__(self, cache: Cache, errors: Cache) -> None:
        self.cache, self.errors = cache, errors
        self.used: dict[str, set[str]] = {}  # the blocks fetched, by entry
        self.fresh: dict[str, set[str]] = {}  # and those just computed

    def __call__(self, tasks: Sequence[Task]) -> Iterator[Record]:
        key = tasks[0].key
        index = self.cache.index(key)
        missing = [task for task in tasks if task.name not in index]
        if missing:
            failed = self.errors.index(key)
            for task in missing:
                if task.name in failed:
                    raise Failed(self.errors.read(key, failed[task.name]).decode())
            raise Missing(missing)
        self.used.setdefault(key, set()).update(task.name for task in tasks)
        return (records.decode(self.cache.read(key, index[task.name])) for task in tasks)

    def save(self, key: str, name: str, record: Record) -> None:
        if name not in self.cache.index(key):
            self.cache.append(key, name, records.encode(record))

    def saved(self, key: str, name: str) -> Record | None:
        place = self.cache.index(key).get(name)
        return None if place is None else records.decode(self.cache.read(key, place))

    def keep(self, task: Task, outcome: bytes | str) -> None:
        """Store an encoded record, or an error's message."""
        if isinstance(outcome, str):
            self.errors.append(task.key, task.name, outcome.encode(errors="replace"))
        else:
            self.cache.append(task.key, task.name, outcome)
            self.fresh.setdefault(task.key, set()).add(task.name)
