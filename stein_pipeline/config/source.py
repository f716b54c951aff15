"""Models by name, and the recipe from which any worker builds a study's model at any cell."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Record
from stein_pipeline.config.named_files import digests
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
from stein_pipeline.models.subgraphs.model import Subgraph
from stein_pipeline.quantities.names import RESERVED
from stein_pipeline.storage.grid import Grid, cells
from stein_pipeline.user_models import code
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.user_models.model import COST
from stein_pipeline.waiting import waiting

BUILT_IN: dict[str, type[BuiltIn]] = {
    model.name: model
    for model in (Runs, IID, MannWhitney, Descents, Inversions, Matrices, CyclicChain, Subgraph)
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
            return BUILT_IN[self.model].at_cell(cell, self.options)
        return self.sampler(cell).model(self.sampling.get("steps"), self.sampling.get("fit_states"))

    def sampler(self, cell: Record) -> Kind:
        """The user's class, constructed at a cell's axis values and wrapped in our checks."""
        assert self.code is not None
        arguments = deepcopy(cell | self.options)  # a constructor may change what it is given
        return kind_of(code.construct(self.code, arguments), None, self.sampling.get("batch_size"))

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
        refuse_repeats(options, grid)
        theirs = code.collect(name, folder)
        files = digests([options, dict(grid)], folder, code.home(theirs) or folder, results)
        source = ModelSource(name, options, theirs, sampling)
        with code.watching_imports() as loaded:
            try_on_grid(source.sampler, grid)
            _construct_for_each_text(source, grid)
        return replace(source, files=files | code.borrowed(theirs, loaded)), dict(grid)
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


def refuse_repeats(options: Record, grid: Grid) -> None:
    for both in set(options) & set(grid):
        raise InputError(f"'{both}' is both an axis and an option.")


def _construct_for_each_text(source: ModelSource, grid: Grid) -> None:
    """Construct a user's class once for each text on an axis, which may choose its imports."""
    first = next(cells(grid))
    for axis, values in grid.items():
        for text in (value for value in values if isinstance(value, str)):
            with suppress(InputError):  # the run will record it in the cell's status
                source.sampler(first | {axis: text})


def refuse_sampling(name: str, sampling: Record) -> None:
    """Refuse `steps`, `fit_states` and `batch_size` for the built-in model of this name."""
    for key in sampling:
        reason = "bounds its memory itself" if key == "batch_size" else "averages over every step"
        raise InputError(f"'{key}' is for a user's own model; {name} {reason}.")


def axis_type(name: str, folder: Path, axis: str, given: Any) -> Axis:
    """The type of an axis of the model `name`, whose values in the config are `given`."""
    if names_a_class(name):
        return users_axis_type(
            axis, given, lambda x: code.takes_text(code.collect(name, folder), x)
        )
    declared = BUILT_IN[name].axes if name in BUILT_IN else {}
    return declared.get(axis, RealNumber())  # an unknown model or axis is refused later


def users_axis_type(axis: str, given: Any, takes_text: Callable[[str], bool]) -> Axis:
    """The type of an axis of a user's class: by the constructor's annotation, or by the values."""
    if axis in RESERVED or not axis.isidentifier():
        raise InputError("an axis needs an argument's name that no cube variable has.")
    values = given if isinstance(given, list) else [given]
    words = [value for value in values if isinstance(value, str)]
    if words and takes_text(axis):
        return Text()
    is_size = axis in ("n", "d")  # as in the paper
    if not is_size and any(number(word.strip()) is None for word in words):
        return Text()
    return RealNumber(rounded=is_size)


def try_on_grid(sampler_at: Callable[[Record], Kind], grid: Grid) -> tuple[Kind, float]:
    """Try a user's class on a few cells. Return the first working sampler, and a step's seconds.

    One cell that works is enough, as the others can fail in `status`.
    """
    every_cell = list(cells(grid))
    last = len(every_cell) - 1
    errors = []
    for k in dict.fromkeys([len(every_cell) // 2, *np.linspace(0, last, 12).astype(int)]):
        try:
            with waiting("Trying the model on a few states"):
                sampler = sampler_at(every_cell[k])
                return sampler, sampler.try_out()
        except InputError as error:
            errors.append(error)
    raise errors[0]
