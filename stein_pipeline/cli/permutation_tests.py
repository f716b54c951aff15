"""The commands that test a user's data."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import LAYOUTS

if TYPE_CHECKING:
    from stein_pipeline.permutation_tests.result import PermutationResult

FILE = click.Path(path_type=Path)


def _choice(name: str, *choices: str, help: str | None = None) -> Callable[[Any], Any]:
    kind = click.Choice(choices)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=help)


def _test_options(command: Any) -> Any:
    for option in (
        click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
        click.option(
            "--plot", type=FILE, metavar="FILE", help="Draw the null law: PNG, PDF or SVG."
        ),
        click.option("--seed", type=click.IntRange(0), default=1, show_default=True),
        click.option(
            "--permutations",
            type=float,
            metavar="N",
            help="Default: 99,999, or 9,999 for n > 500. For n ≤ 9 all are visited.",
        ),
        _choice("--alternative", "greater", "less", "two-sided"),
        click.option(
            "--layout",
            type=click.Choice(LAYOUTS),
            metavar="NAME",
            multiple=True,
            help="How to read a file that has two readings. Its refusal names the choices.",
        ),
        click.option(
            "--matrix", metavar="NAME", multiple=True, help="Which matrix, in a file of several."
        ),
        click.option(
            "--sheet",
            metavar="NAME",
            multiple=True,
            help="A workbook's sheet. Give this, --matrix or --layout once for both files, "
            "or once for each.",
        ),
        click.option(
            "--drop-missing", is_flag=True, help="Drop the objects that lack a match or a value."
        ),
    ):
        command = option(command)
    return command


def _tell(test: Callable[[], "PermutationResult"], plot: Path | None, as_json: bool) -> None:
    if plot and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot}: name a .png, .pdf or .svg file in a folder that exists.")
    result = test()
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else result)
    if plot:
        result.plot(plot)


@click.command()
@click.argument("b", type=FILE)
@click.argument("c", type=FILE)
@_choice("--method", "pearson", "spearman")
@_choice("--triangle", "mirror", "keep", help="What to do where one triangle is all zeros.")
@_test_options
def mantel(b: Path, c: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """The Mantel test of two matrices, and whether its normal p-value holds."""
    from stein_pipeline.permutation_tests.mantel import mantel

    _tell(lambda: mantel(b, c, **options), plot, as_json)


@click.command()
@click.argument("w", metavar="WEIGHTS", type=FILE)
@click.argument("values", type=FILE)
@click.option("--column", metavar="NAME", help="The column of values.")
@click.option("--id", metavar="NAME", help="The column of labels, or none for row order.")
@_choice("--weights", "row", "binary", "raw")
@_test_options
def moran(w: Path, values: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Moran's I, and whether its normal p-value holds."""
    from stein_pipeline.permutation_tests.moran import moran

    _tell(lambda: moran(w, values, **options), plot, as_json)
