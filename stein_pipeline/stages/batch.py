"""A stage at many cheap cells in one call. The job stores what comes back without opening it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from stein_pipeline.quantities.variables import of_stage
from stein_pipeline.stages import visit
from stein_pipeline.stages.cell import Cell, Recipe, cell_id
from stein_pipeline.storage import records
from stein_pipeline.storage.cache import framed
from stein_pipeline.storage.rows import stacked


@dataclass
class VisitedBatch:
    """What the visits to a batch of cells gave, for those that ended well and for the others."""

    done: list[int] = field(default_factory=list)  # the cells' numbers
    blocks: dict[str, bytes] = field(default_factory=dict)  # by stage, framed for the cache
    rows: bytes = b""  # the stage's variables at those cells, stacked and encoded
    sizes: Counter[str] = field(default_factory=Counter)  # the longest of each dimension and text
    computed: int = 0
    reused: int = 0
    unfinished: dict[int, visit.Visit] = field(default_factory=dict)  # or failed


def visit_batch(
    recipe: Recipe, key: str, stage: str, cells: dict[int, tuple[tuple[Any, ...], visit.Blocks]]
) -> VisitedBatch:
    """Visit cells, given by number with their amounts and known blocks, for the cache `key`."""
    batch = VisitedBatch()
    blocks = defaultdict(list)
    outcomes = []
    for number, (amounts, known) in cells.items():
        seen = visit.visit(recipe, amounts, stage, known, visit.ALLOWANCE)
        if seen.missing or seen.failed:
            batch.unfinished[number] = seen
            continue
        cell = Cell(recipe, *amounts)
        identity = cell_id(cell.axes)
        outcome = {(stage, visit.outcome_name(cell, stage)): seen.outcome}
        for (of, name), data in (seen.new | outcome).items():
            assert isinstance(data, bytes)  # an error's message would have failed the visit
            blocks[of].append(framed(key, of, identity, name, data))
        sizes, used = visit.heading(seen.outcome)
        computed = sum(of == stage for of, _ in seen.new)
        batch.sizes |= Counter(sizes)
        batch.computed += computed
        batch.reused += max(used - computed, 0)
        batch.done.append(number)
        outcomes.append(visit.unpack(seen.outcome))
    batch.blocks = {of: b"".join(parts) for of, parts in blocks.items()}
    batch.rows = records.encode(stacked(outcomes, of_stage(stage)))
    return batch
