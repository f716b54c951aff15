"""The command that prints a cube."""

from pathlib import Path

import click

from stein_pipeline.errors import InputError


@click.command()
@click.argument("cube", type=click.Path(path_type=Path))
@click.argument("selection", nargs=-1)
@click.option(
    "--var", "names", multiple=True, metavar="NAME", help="Only this variable; repeatable."
)
@click.option("--csv", is_flag=True, help="Write unrounded, tidy CSV.")
@click.option("--summary", is_flag=True, help="One short row for each cell.")
def show(
    cube: Path, selection: tuple[str, ...], names: tuple[str, ...], csv: bool, summary: bool
) -> None:
    """Print a slice of a cube, selected as in n=1e4 p=0.3,0.5."""
    from stein_pipeline.answers.show import as_csv, show
    from stein_pipeline.answers.summary import summary_as_csv, summary_as_text
    from stein_pipeline.cubes.open import open_cube
    from stein_pipeline.cubes.selection import select

    if summary and names:
        raise InputError("--summary has its own columns: leave out --var.")
    chosen = select(open_cube(cube), selection)
    if summary:
        text = summary_as_csv(chosen) if csv else summary_as_text(chosen)
    else:
        text = as_csv(chosen, names) if csv else show(chosen, names)
    click.echo(text, nl=not csv)
