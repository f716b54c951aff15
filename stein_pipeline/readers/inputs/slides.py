"""Signs that spots lie on several slides, whose coordinates cannot be compared."""

from contextlib import suppress

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.formats.section import LATTICE, Section

_ADVICE = "Take one slide, or give weights that link spots only within a slide."


def check_one_slide(section: Section) -> None:
    """Refuse a section of several slides. A subset keeps all the images, so its ids come first."""
    slides = section.groups.get("library_id", section.slides)
    if slides > 1:
        raise InputError(
            f"{section.name}: holds {slides} slides, whose coordinates overlap. {_ADVICE}"
        )
    lattice = []
    with suppress(KeyError, InputError):  # it may lack these columns, or have words in them
        lattice = [section.columns[title]() for title in LATTICE]
    if lattice:
        check_distinct_spots(np.column_stack(lattice), section.name)


def check_distinct_spots(lattice: Array, name: str) -> None:
    """Refuse spots that share a row and a column, as those of one slide never do."""
    known = lattice[np.isfinite(lattice).all(axis=1)]
    if repeats := len(known) - len(np.unique(known, axis=0)):
        raise InputError(
            f"{name}: {repeats:,} spots repeat another's array_row and array_col, so it holds "
            f"several slides, whose coordinates overlap. {_ADVICE}"
        )


def slide_warnings(section: Section) -> list[str]:
    """A warning for each column, such as `sample`, whose several values may be several slides."""
    return [
        f"{section.name}: obs['{title}'] has {count:,} values. If they are different slides, "
        f"spots are linked across them, and the result is wrong. {_ADVICE}"
        for title, count in section.groups.items()
        if count > 1
    ]
