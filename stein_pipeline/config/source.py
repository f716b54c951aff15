"""Models by name, and what builds a study's model at any cell, with the files that it reads."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from hashlib import file_digest
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.config.yaml_file import number
from stein_pipeline.errors import InputError, NotCovered, suggest
from stein_pipeline.models.axes import Axis, RealNumber, Text
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.models.cyclic_chain import CyclicChain
from stein_pipeline.models.iid import IID
from stein_pipeline.models.parts import BuiltIn
from stein_pipeline.models.permutations.matrices import Matrices
from stein_pipeline.models.permutations.ranks import Descents, Inversions, MannWhitney
from stein_pipeline.models.runs.model import Runs
from stein_pipeline.storage.grid import Grid, cells
from stein_pipeline.user_models import code
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.user_models.model import COST

BUILT_IN: dict[str, type[BuiltIn]] = {
    model.name: model
    for model in (Runs, IID, MannWhitney, Descents, Inversions, Matrices, CyclicChain)
}


@dataclass(frozen=True)
class ModelSource:
    """What builds a study's model at any cell: its name, its options, and a user's code.

    It is plain data, with any files read already. Its fields' names are a part of the cache key.
    """

    model: str
    options: Record
    code: Record | None = None
    sampling: Record = field(default_factory=dict)
    files: Record = field(default_factory=dict)  # digests of what a user's code reads or imports
    notes: list[str] = field(default_factory=list)  # on how the files were read

    def build(self, cell: Record) -> Model:
        """The model at a cell's axis values."""
        if self.code is None:
            return BUILT_IN[self.model](**cell, **self.options)
        return self.sampler(cell).model(**self.sampling)

    def sampler(self, cell: Record) -> Kind:
        """The user's class, constructed at a cell's axis values and wrapped in our checks."""
        assert self.code is not None
        return kind_of(code.construct(self.code, cell | self.options))

    def cost(self, cell: Record) -> Cost:
        """The nominal cost of a cell's work, found without running a user's code."""
        try:
            return COST if self.code else self.build(cell).cost
        except NotCovered:
            return Cost(1e-4, 0, 0)

    @property
    def content(self) -> Record:
        """All of the source that can change a result: the code's text, but not where it lies."""
        modules = self.code["modules"] if self.code else {}
        texts = {name: source["text"] for name, source in modules.items()}
        return vars(self) | {"code": texts, "notes": []}


def names_a_class(model: str) -> bool:
    """Whether a config's `model` is a user's own, as in file.py:Class."""
    return ":" in model


def prepare(
    name: str,
    options: Record,
    grid: Grid,
    sampling: Record,
    folder: Path,
    results: Path,
) -> tuple[ModelSource, dict[str, list[Any]]]:
    """Check a study's model, read its files, and return its source and its whole grid."""
    if names_a_class(name):
        for both in set(options) & set(grid):
            raise InputError(f"'{both}' is both an axis and an option.")
        theirs = code.collect(name, folder)
        files = digests([options, dict(grid)], folder, code.home(theirs) or folder, results)
        source = ModelSource(name, options, theirs, sampling)
        try_on_grid(source, grid)
        return replace(source, files=files | code.borrowed(theirs)), dict(grid)
    if name not in BUILT_IN:
        hint = suggest(name, BUILT_IN)
        raise InputError(f"unknown model '{name}'. {hint} Your own is written file.py:Class.")
    refuse_sampling(name, sampling)
    model = BUILT_IN[name]
    options, grid, notes = model.prepare(options, grid, folder)
    checked = {
        axis: [spec.check(axis, x) for x in grid[axis]]
        for axis, spec in model.axes.items()
        if axis in grid
    }
    return ModelSource(name, options, notes=list(notes)), checked


def refuse_sampling(name: str, sampling: Record) -> None:
    """Refuse `steps` and `fit_states` for the built-in model of this name."""
    for key in sampling:
        raise InputError(f"'{key}' is for a user's own model; {name} averages over every step.")


def axis_type(name: str, axis: str, given: Any, folder: Path) -> Axis:
    """The type of an axis of the model `name`, whose values in the config are `given`.

    A built-in model declares it. For a user's, the constructor's annotation or the values decide.
    """
    if not names_a_class(name):
        declared = BUILT_IN[name].axes if name in BUILT_IN else {}
        return declared.get(axis, RealNumber())  # an unknown model or axis is refused later
    values = given if isinstance(given, list) else [given]
    words = [value for value in values if isinstance(value, str)]
    if words and code.takes_text(code.collect(name, folder), axis):
        return Text()
    is_size = axis in ("n", "d")  # as in the paper
    if not is_size and any(number(word.strip()) is None for word in words):
        return Text()
    return RealNumber(rounded=is_size)


def try_on_grid(source: ModelSource, grid: Grid) -> tuple[Kind, float]:
    """Try a user's class on a few cells. Return the first working sampler, and a step's seconds.

    One cell that works is enough, as the others can fail in `status`.
    """
    every_cell = list(cells(grid))
    last = len(every_cell) - 1
    errors = []
    for k in dict.fromkeys([len(every_cell) // 2, *np.linspace(0, last, 12).astype(int)]):
        try:
            sampler = source.sampler(every_cell[k])
            return sampler, sampler.try_out()
        except InputError as error:
            errors.append(error)
    raise errors[0]


def digests(settings: Any, folder: Path, model: Path, results: Path) -> dict[str, list[str]]:
    """For each text in `settings` that names a file or a folder, the digests of those files.

    A name is looked for in the working folder, the config's `folder` and the `model`'s folder.
    """
    found: dict[str, list[str]] = {}
    homes = [Path.cwd().resolve(), folder.resolve()]
    for text in _texts(settings):
        for base in dict.fromkeys((*homes, model.resolve())):
            with suppress(OSError, ValueError, RuntimeError):
                for path in _files((base / Path(text).expanduser()).resolve(), homes, results):
                    with open(path, "rb") as file:
                        content = f"{path.name} {file_digest(file, 'sha256').hexdigest()}"
                    found.setdefault(text, []).append(content)
    return found


def _texts(value: Any) -> Iterator[str]:
    """Every text in nested settings that may name a file. A key counts only if it has a dot."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts([*(key for key in value if "." in str(key)), *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def _files(path: Path, homes: list[Path], results: Path) -> list[Path]:
    """The file at `path`, or the files under that folder, apart from hidden ones.

    `results` is left out, and so is a folder that holds one of `homes`, as "." does.
    """
    if not path.is_dir():
        return [path] if path.is_file() else []
    found: list[Path] = []
    seen = {results.resolve()}
    for folder, inner, names in os.walk(path, followlinks=True):
        real = Path(folder).resolve()
        if real in seen or any(x.is_relative_to(real) for x in homes):
            inner.clear()
            continue
        seen.add(real)
        inner[:] = sorted(name for name in inner if not name.startswith((".", "__pycache__")))
        found += [Path(folder, name) for name in sorted(names) if not name.startswith(".")]
    return [x for x in found if x.is_file()]
