"""The guarantee for every larger n, in words."""

import numpy as np
import xarray as xr

from stein_pipeline.answers.numbers import in_full, upwards
from stein_pipeline.answers.verdict_table import Table
from stein_pipeline.quantities.status import Status
from stein_pipeline.quantities.variables import SMALL_ERROR, is_users_model

CONSTANT_DIGITS = 3
RESTS_ON = (
    "This rests on the second-order Kolmogorov bound of stein-pipeline for an exchangeable pair, "
    "with exact terms. That bound is proved in the program's manual, and is not in the paper of "
    "Reinert and Röllin. Three of its constants (0.0768, 0.0780 and 2.07) were found numerically."
)


def bound_as_text(constant: float, rate: float) -> str:
    """C/nʳ, with the constant rounded up."""
    return f"{upwards(constant, CONSTANT_DIGITS)}/{'n' if rate == 1 else '√n'}"


def from_which_n(table: Table) -> str:
    """The clause on the n from which a small error is guaranteed in all the cells, if it is."""
    cube = table.cube
    needed = cube["guaranteed_from_n"].values[cube["status_code"].values != Status.NOT_COVERED]
    if not (table.shows_the_normal_law and needed.size) or np.isnan(needed).any():
        return ""
    rounded = float(upwards(needed.max(), 3))
    least = f"{rounded:,.0f}" if rounded < 1e15 else f"{rounded:g}"
    where = f"n ≥ {least}"
    if is_users_model(cube.attrs):  # its axis n may be something else, or change its letters
        where = f"line of at least {least} such letters"
    return f"an error of at most {SMALL_ERROR} is guaranteed for every {where}"


def statement_of_cell(cell: xr.Dataset) -> str:
    """The sentence on a single cell's guarantee for every larger n, if it has one."""
    constant = cell["kolmogorov_constant"].item()
    if np.isnan(constant):
        return ""
    bound = bound_as_text(constant, cell["kolmogorov_rate"].item())
    if is_users_model(cell.attrs) or "n" not in cell.coords:
        return f"If only the size n grows from here, the error is always at most {bound}."
    return f"For every n ≥ {in_full(cell['n'].item())}, the error is at most {bound}."
