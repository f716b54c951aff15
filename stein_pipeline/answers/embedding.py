"""What the search for an embedding found, in words."""

import xarray as xr

from stein_pipeline.answers.numbers import upwards
from stein_pipeline.answers.tables import printable
from stein_pipeline.answers.values import own_values


def embedding_as_text(columns: list[int], linear: bool, cell: xr.Dataset) -> str:
    """The columns that were found, and the target's remainder with and without them."""
    head = "No set of columns has a linear drift. Using all"
    if linear:
        head = "A smallest set of columns with a linear drift"
    head += f", counted from 0: {columns}"
    if "column_name" in cell and all(cell["column_name"].values):
        head += f" ({printable(', '.join(cell['column_name'].values))})"
    lines = [
        head,
        f"The target's remainder with them: {_remainder(cell, 'remainder')}",
        f"The target's remainder without them: {_remainder(cell, 'unembedded_remainder')}",
    ]
    if cell["status"].item() != "ok":
        lines.append(f"Note: {cell['status'].item()}")
    return "\n".join(lines)


def _remainder(cell: xr.Dataset, name: str) -> str:
    """An estimated remainder in words."""
    remainder = own_values(cell, name).item()
    if not remainder.known:
        return f"unknown ({cell['status'].item()})"
    if remainder.noise:
        return f"not resolved, below {upwards(remainder.upper)}"
    return str(remainder) if remainder.value else "0 at every sampled state"
