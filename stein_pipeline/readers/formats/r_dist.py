"""R's printed `dist`, which a narrow console cuts into blocks of columns.

Each block has a header and all the rows but the first. Glued together, they are a triangle.
"""

from dataclasses import replace

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row


def glued(page: Page) -> Page | None:
    """The page with its blocks side by side, or None if it has no such blocks."""
    rows = page.rows
    # The first row has one value in the first block, and is only a name in the others.
    for top, row in enumerate(rows[1:6], 1):
        name = row.cells[:-1]
        starts = [k - 1 for k in range(top + 3, len(rows)) if rows[k].cells == name]
        if page.spaced and starts:
            break
    else:
        return None
    height = starts[0] - (top - 1)
    if height < 4:
        return None
    blocks = [rows[k : k + height] for k in range(top - 1, starts[-1] + 1, height)]
    first, second = blocks[0], blocks[1]
    if any(len(block) != height for block in blocks):
        raise InputError(f"{page.name}: its blocks of columns do not all have {height - 1} rows.")
    surplus = [len(a.cells) - len(b.cells) for a, b in zip(first, second, strict=True)]
    columns = next((r - 1 for r in range(1, height) if surplus[r] != r), height)
    whole = [Row(first[0].line, [cell for block in blocks for cell in block[0].cells])]
    for r, row in enumerate(first[1:], 1):
        name, cells = row.cells[: -min(r, columns)], list(row.cells)
        for block in blocks[1:]:
            cells += block[r].cells[len(name) :]
            if not name or block[r].cells[: len(name)] != name or len(cells) > len(name) + r:
                raise InputError(f"{page.at(block[r])}: this row does not continue the one above.")
        whole.append(Row(row.line, cells))
    return replace(page, rows=[*rows[: top - 1], *whole, *rows[top - 1 + height * len(blocks) :]])
