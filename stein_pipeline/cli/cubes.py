"""The command that prints a cube."""

from pathlib import Path

import click


@click.command()
@click.argument("cube", type=click.Path(path_type=Path))
@click.argument("selection", nargs=-1)
@click.option(
    "--var", "names", multiple=True, metavar="NAME", help="Only this variable; repeatable."
)
@click.option("--csv", is_flag=True, help="Write unrounded, tidy CSV.")
def show(cube: Path, selection: tuple[str, ...], names: tuple[str, ...], csv: bool) -> None:
    """Print a slice of a cube, selected as in n=1e4 p=0.3,0.5."""
    from stein_pipeline.cubes import show, tidy
    from stein_pipeline.cubes.open import open_cube
    from stein_pipeline.cubes.selection import select

    chosen = select(open_cube(cube), selection)
    click.echo(tidy.as_csv(chosen, names) if csv else show.show(chosen, names), nl=not csv)
