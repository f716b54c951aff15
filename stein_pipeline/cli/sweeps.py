"""The commands that start, plan, watch and tidy a sweep, and that print cubes and formulas."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stein_pipeline.errors import InputError
from stein_pipeline.storage.files import bundled
from stein_pipeline.workflow.folders import Folders

if TYPE_CHECKING:
    from stein_pipeline.config.load import Config

FILE = click.Path(path_type=Path)
GALLERY = (
    *("t_test", "pearson", "spearman", "dna_word", "isolated_vertices", "u_statistic"),
    *("curie_weiss", "antivoter", "triangles", "experiment"),
)
EXAMPLES = ("quick", "full", "slurm", "models", *GALLERY)
config_argument = click.argument("config", type=FILE, required=False)
results_option = click.option("--results", metavar="DIR", help="Instead of the config's `results`.")


class SplitsAtDashes(click.Command):
    """A command that keeps what follows `--` apart, so that it is not taken for the config."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["passed"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])


def _config_path(path: Path | None) -> Path:
    """The config that was named, or else the first of the usual ones that exists."""
    usual = (Path("config.yaml"), Path("config/config.yaml"), bundled("config", "config.yaml"))
    return path or next(candidate for candidate in usual if candidate.exists())


def _load(path: Path | None, results: str | None) -> "Config":
    """Load the config, with `--results` in the place of its own folder if that was given."""
    from stein_pipeline.config.load import load

    return load([_config_path(path)], {} if results is None else {"results": results})


@click.command(cls=SplitsAtDashes)
@config_argument
@results_option
@click.option("--cores", default="all", metavar="N", help="Local workers.  [default: all]")
@click.pass_context
def run(ctx: click.Context, config: Path | None, results: str | None, cores: str) -> None:
    """Run a sweep, or carry on with one. Arguments after -- go to Snakemake."""
    from stein_pipeline.workflow.launch import launch

    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"--cores must be a positive whole number or 'all', but is '{cores}'.")
    launch(_config_path(config), results, cores, ctx.meta["passed"])


@click.command()
@click.argument("path", type=FILE, default="config.yaml")
@click.option("--example", type=click.Choice(EXAMPLES), default="quick", show_default=True)
def init(path: Path, example: str) -> None:
    """Write a commented config to start from (by default, config.yaml)."""
    if path.is_dir():
        path /= "config.yaml"
    if example in GALLERY:
        files = {path: bundled("examples", f"{example}.yaml")}
        files[path.parent / f"{example}.py"] = bundled("examples", f"{example}.py")
    else:
        name = "config" if example == "quick" else example
        files = {path: bundled("config", f"{name}.yaml")}
    if example in ("full", "models"):
        files |= {path.parent / "data" / x.name: x for x in bundled("config", "data").iterdir()}
    if example == "full":
        classes = ("dna_word.py", "experiment.py", "t_test.py")
        files |= {path.parent / x: bundled("examples", x) for x in classes}
    # In a checkout the classes lie in a folder of their own, and here beside the config.
    contents = {target: x.read_bytes().replace(b"../examples/", b"") for target, x in files.items()}
    for target, content in contents.items():
        if target.exists() and (target == path or target.read_bytes() != content):
            raise InputError(f"{target} already exists. Move it, or name another place.")
    for target, content in contents.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content)
        click.echo(f"Wrote {target}")
    click.echo(f"Next: stein-pipeline run {shlex.quote(str(path))}")


@click.command()
@config_argument
@results_option
def plan(config: Path | None, results: str | None) -> None:
    """Print the cells, what is cached and a rough CPU time. Nothing is run."""
    loaded = _load(config, results)
    from stein_pipeline.workflow.plan import plan

    click.echo(plan(loaded))


@click.command()
@config_argument
@results_option
def status(config: Path | None, results: str | None) -> None:
    """Show the progress of the run in a results folder."""
    from stein_pipeline.config.load import results_of
    from stein_pipeline.workflow import progress

    if config and config.is_dir():
        folder = config
    else:
        folder = Path(results or results_of(_config_path(config)))
    click.echo(progress.status(Folders(folder)))


@click.command()
@config_argument
@results_option
@click.option("--dry-run", "-n", is_flag=True, help="Only say what would go.")
def clean(config: Path | None, results: str | None, dry_run: bool) -> None:
    """Drop the cache entries that no study uses."""
    loaded = _load(config, results)
    from stein_pipeline.workflow.clean import clean

    click.echo(clean(loaded, dry_run))


@click.command()
@click.argument("cube", type=click.Path())
@click.argument("selection", nargs=-1)
@click.option(
    "--var", "names", multiple=True, metavar="NAME", help="Only this variable; repeatable."
)
@click.option("--csv", is_flag=True, help="Write unrounded, tidy CSV.")
@click.option("--summary", is_flag=True, help="One short row for each cell.")
@click.option("--explain", is_flag=True, help="After the verdict, the whole answer in sentences.")
def show(
    cube: str,
    selection: tuple[str, ...],
    names: tuple[str, ...],
    csv: bool,
    summary: bool,
    explain: bool,
) -> None:
    """Print the verdict on a cube, or on a slice that is selected as in n=1e4 p=0.3,0.5."""
    from stein_pipeline.answers.show import as_csv, show
    from stein_pipeline.answers.summary import summary_as_csv, summary_as_text
    from stein_pipeline.answers.terminal import wants_colour
    from stein_pipeline.cubes.open import open_cube
    from stein_pipeline.cubes.selection import select

    if summary and names:
        raise InputError("--summary has its own columns: leave out --var.")
    if explain and (summary or names or csv):
        raise InputError("--explain adds sentences to the verdict: leave out the other options.")
    chosen = select(open_cube(cube), selection)
    if summary:
        text = summary_as_csv(chosen) if csv else summary_as_text(chosen)
    else:
        text = as_csv(chosen, names) if csv else show(chosen, names, explain, wants_colour())
    click.echo(text, nl=not csv)


@click.command()
@click.argument("model")
@click.argument("arguments", nargs=-1, metavar="NAME=VALUE...")
@click.option("--latex", is_flag=True, help="Write LaTeX, for a document that loads amsmath.")
def derive(model: str, arguments: tuple[str, ...], latex: bool) -> None:
    """Print a model's formulas and its theorem for every n, as for: runs n=100 p=0.5 d=3.

    MODEL is a built-in model, or your own as file.py:Class.
    """
    from stein_pipeline.api.derive.derivation import derive
    from stein_pipeline.config.one_model import one_model

    found = derive(one_model(model, arguments))
    click.echo(found.latex().rstrip() if latex else str(found))
