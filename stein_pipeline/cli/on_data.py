"""The commands that test a user's data."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import LAYOUTS

if TYPE_CHECKING:
    from stein_pipeline.on_data.result import PermutationResult

FILE = click.Path(path_type=Path)
Decorator = Callable[[Any], Any]


def _choice(name: str, *choices: str, help: str | None = None) -> Decorator:
    """An option that takes one of the choices. The first is its default."""
    kind = click.Choice(choices)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=help)


def _options(*options: Decorator) -> Decorator:
    """One decorator that gives a command all these options, in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _test_options(*alternatives: str) -> Decorator:
    """The options that every test has. The first of the alternatives is the default."""
    return _options(
        click.option(
            "--drop-missing", is_flag=True, help="Drop the objects that lack a match or a value."
        ),
        click.option(
            "--missing",
            metavar="CODE",
            multiple=True,
            help="A code for a missing value, such as -999. It may be given several times.",
        ),
        _choice("--alternative", *alternatives),
        click.option(
            "--permutations",
            type=float,
            metavar="N",
            help="Default: 99,999, or 9,999 for n > 500, and more while p is near 0.05. "
            "For n ≤ 9 all are visited.",
        ),
        click.option(
            "--smallest-p",
            default=1e-12,
            metavar="P",
            show_default=True,
            help="How far down to seek a p-value that the permutations cannot see.",
        ),
        click.option("--no-bound", is_flag=True, help="Skip the Kolmogorov bound."),
        click.option("--seed", type=click.IntRange(0), default=1, show_default=True),
        click.option(
            "--plot", type=FILE, metavar="FILE", help="Draw the null law: PNG, PDF or SVG."
        ),
        click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    )


_two_file_options = _options(
    click.option(
        "--sheet",
        metavar="NAME",
        multiple=True,
        help="A workbook's sheet. Give this, --matrix or --layout once for both files, "
        "or once for each.",
    ),
    click.option(
        "--matrix", metavar="NAME", multiple=True, help="Which matrix, in a file of several."
    ),
    click.option(
        "--layout",
        type=click.Choice(LAYOUTS),
        metavar="NAME",
        multiple=True,
        help="How to read a file that has two readings. Its refusal names the choices.",
    ),
    _test_options("greater", "less", "two-sided"),
)
_table_options = _options(
    click.option("--sheet", metavar="NAME", help="A workbook's sheet."),
    click.option("--order", metavar='"A,B,C"', help="Ordered text, from lowest to highest."),
    click.option(
        "--date-format",
        metavar="FORMAT",
        help="As in %d/%m/%Y, for dates that could be read in two ways; none if they are numbers.",
    ),
    _test_options("two-sided", "greater", "less"),
)


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def _run_and_print(
    test: Callable[..., "PermutationResult"],
    plot: Path | None,
    as_json: bool,
    no_bound: bool,
    **options: Any,
) -> None:
    """Run a test, print its result, and draw it if asked. A bad `plot` is refused first."""
    if plot and (plot.suffix.lower() not in (".png", ".pdf", ".svg") or not plot.parent.is_dir()):
        raise InputError(f"--plot {plot}: name a .png, .pdf or .svg file in a folder that exists.")
    result = test(bound=not no_bound, **options)
    _warn(result.warnings)
    click.echo(json.dumps(result.to_dict(), indent=2) if as_json else result)
    if plot:
        result.plot(plot)


@click.command()
@click.argument("b", type=FILE)
@click.argument("c", type=FILE)
@_choice("--method", "pearson", "spearman")
@_choice("--triangle", "mirror", "keep", help="What to do where one triangle is all zeros.")
@_two_file_options
def mantel(**options: Any) -> None:
    """The Mantel test of two matrices, and whether its normal p-value holds."""
    from stein_pipeline.on_data.mantel import mantel

    _run_and_print(mantel, **options)


@click.command()
@click.argument("w", metavar="WEIGHTS", type=FILE)
@click.argument("values", type=FILE, required=False)
@click.option("--column", metavar="NAME", help="The column of values.")
@click.option("--all-columns", is_flag=True, help="Test every column, with q-values.")
@click.option("--csv", is_flag=True, help="With --all-columns: write every row, unrounded.")
@click.option("--id", metavar="NAME", help="The column of labels, or none for row order.")
@click.option(
    "--split",
    type=click.IntRange(0),
    metavar="K",
    help="With --all-columns: how many go on to splitting. Default: 20 for a section, else all.",
)
@click.option("--neighbours", type=int, metavar="K", help="Link each place to its K nearest.")
@click.option(
    "--radius", type=float, metavar="R", help="Link the places within R: in km, on the sphere."
)
@click.option("--coordinates", nargs=2, metavar="X Y", help="The places' two columns.")
@click.option("--per-total", is_flag=True, help="Divide each value by its region's total.")
@_choice("--weights", "row", "binary", "raw")
@_two_file_options
def moran(
    column: str | None,
    all_columns: bool,
    csv: bool,
    split: int | None,
    plot: Path | None,
    as_json: bool,
    no_bound: bool,
    **options: Any,
) -> None:
    """Moran's I, and whether its normal p-value holds.

    WEIGHTS is a matrix, or a table of places with --neighbours or --radius, or a section: Space
    Ranger's folder or an .h5ad file. Places and sections may hold the VALUES themselves.
    """
    if split is not None and not all_columns:
        raise InputError("--split goes with --all-columns.")
    if csv and (as_json or not all_columns):
        raise InputError("--csv goes with --all-columns, and not with --json.")
    if not all_columns:
        from stein_pipeline.on_data.moran import moran

        _run_and_print(moran, plot, as_json, no_bound, column=column, **options)
        return
    if column is not None or plot:
        raise InputError("--column and --plot are for one column, and not for --all-columns.")
    from stein_pipeline.on_data import moran_table_output
    from stein_pipeline.on_data.moran_table import moran_table, q_values

    result = moran_table(split=split, **options)
    _warn(result.attrs["warnings"])
    heading = moran_table_output.heading(result)
    significance = moran_table_output.significance(result, q_values)
    if csv or as_json:
        click.echo(
            moran_table_output.as_csv(result) if csv else moran_table_output.as_json(result),
            nl=as_json,
        )
        click.echo(f"{heading}\n{significance}", err=True)
    else:
        paragraphs = [heading, moran_table_output.most_significant(result), significance]
        click.echo("\n\n".join(filter(None, paragraphs)))


@click.command("mann-whitney")
@click.argument("table", type=FILE)
@click.option("--column", metavar="NAME", help="The column of values.")
@click.option(
    "--group", metavar="NAME", help="The column of two groups. x is the one that sorts first."
)
@click.option("--groups", nargs=2, metavar="A B", help="Two of that column's groups. A is x.")
@click.option("--x", metavar="NAME", help="Instead: the column of one group.")
@click.option("--y", metavar="NAME", help="The other group's column.")
@_table_options
def mann_whitney(**options: Any) -> None:
    """The Mann–Whitney test of two groups, and whether its normal p-value holds."""
    from stein_pipeline.on_data.rank_tests import mann_whitney

    _run_and_print(mann_whitney, **options)


@click.command()
@click.argument("table", type=FILE)
@click.option("--x", metavar="NAME", required=True, help="One column of values.")
@click.option("--y", metavar="NAME", required=True, help="The other.")
@_table_options
def kendall(**options: Any) -> None:
    """Kendall's τ-b of two columns, and whether its normal p-value holds."""
    from stein_pipeline.on_data.rank_tests import kendall

    _run_and_print(kendall, **options)
