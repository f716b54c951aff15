"""The command line. Each command imports only what it needs."""

import json
import os
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stein_pipeline.errors import InputError, exits
from stein_pipeline.readers.choices import LAYOUTS

if TYPE_CHECKING:
    from stein_pipeline.config.load import Config
    from stein_pipeline.inference.result import PermutationResult

FILE = click.Path(path_type=Path)
EXAMPLES = ("quick", "full", "slurm", "models", "triangles")
config_argument = click.argument("config", type=FILE, required=False)
results_option = click.option("--results", metavar="DIR", help="Instead of the config's `results`.")


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with exits():
            return super().invoke(ctx)


class PassesOn(click.Command):
    """Keeps what follows `--` apart, so that it is never taken for the config."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        ctx.meta["passed"] = args[split + 1 :]
        return super().parse_args(ctx, args[:split])


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stein-pipeline")
def main() -> None:
    """How good a normal approximation really is, by Stein's method of exchangeable pairs.

    Where CONFIG is left out, it is config.yaml, config/config.yaml or else the quick sweep.
    """


def _config_path(path: Path | None) -> Path:
    from stein_pipeline.pipeline.folders import bundled

    usual = (Path("config.yaml"), Path("config/config.yaml"), bundled("config", "config.yaml"))
    return path or next(candidate for candidate in usual if candidate.exists())


def _load(path: Path | None, results: str | None) -> "Config":
    from stein_pipeline.config.load import load

    return load([_config_path(path)], {} if results is None else {"results": results})


@main.command(cls=PassesOn)
@config_argument
@results_option
@click.option("--cores", default="all", metavar="N", help="Local workers.  [default: all]")
@click.pass_context
def run(ctx: click.Context, config: Path | None, results: str | None, cores: str) -> None:
    """Run a sweep, or carry on with one. Arguments after -- go to Snakemake."""
    from stein_pipeline.pipeline.folders import bundled
    from stein_pipeline.pipeline.run import BRIEF, CONFIG, RESULTS, check_results

    if cores != "all" and not (cores.isdecimal() and int(cores) > 0):
        raise InputError(f"--cores must be a positive whole number or 'all', but is '{cores}'.")
    check_results(_load(config, results))
    environment = {CONFIG: str(_config_path(config))} | ({RESULTS: results} if results else {})
    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(bundled("Snakefile"))]
    command += ["--workflow-profile", "none", "--nolock", "--rerun-incomplete"]
    environment |= {} if ctx.meta["passed"] else {BRIEF: "1"}
    os.execve(
        sys.executable, [*command, "--cores", cores, *ctx.meta["passed"]], os.environ | environment
    )


@main.command()
@click.argument("path", type=FILE, default="config.yaml")
@click.option("--example", type=click.Choice(EXAMPLES), default="quick", show_default=True)
def init(path: Path, example: str) -> None:
    """Write a commented config to start from (by default, config.yaml)."""
    from stein_pipeline.pipeline.folders import bundled

    path = path / "config.yaml" if path.is_dir() else path
    files = {path: bundled("config", f"{'config' if example == 'quick' else example}.yaml")}
    if example == "triangles":
        files = {path: bundled("examples", "triangles.yaml")}
        files[path.parent / "triangles.py"] = bundled("examples", "triangles.py")
    elif example in ("full", "models"):
        files |= {path.parent / "data" / x.name: x for x in bundled("config", "data").iterdir()}
    for target, source in files.items():
        if target.exists() and (target == path or target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target} already exists. Move it, or name another place.")
    for target, source in files.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
        click.echo(f"Wrote {target}")
    click.echo(f"Next: stein-pipeline run {shlex.quote(str(path))}")


@main.command()
@config_argument
@results_option
def plan(config: Path | None, results: str | None) -> None:
    """Print the cells, what is cached and a rough CPU time. Nothing is run."""
    loaded = _load(config, results)
    from stein_pipeline.pipeline import upkeep

    click.echo(upkeep.plan(loaded))


@main.command()
@config_argument
@results_option
def status(config: Path | None, results: str | None) -> None:
    """Show the progress of the run in a results folder."""
    from stein_pipeline.config.load import results_of
    from stein_pipeline.pipeline import progress
    from stein_pipeline.pipeline.folders import Folders

    folder = config if config and config.is_dir() else results or results_of(_config_path(config))
    click.echo(progress.status(Folders(Path(folder))))


@main.command()
@config_argument
@results_option
@click.option("--dry-run", "-n", is_flag=True, help="Only say what would go.")
def clean(config: Path | None, results: str | None, dry_run: bool) -> None:
    """Drop the cache entries that no study uses."""
    loaded = _load(config, results)
    from stein_pipeline.pipeline import upkeep

    click.echo(upkeep.clean(loaded, dry_run))


@main.command()
@click.argument("cube", type=FILE)
@click.argument("selection", nargs=-1)
@click.option(
    "--var", "names", multiple=True, metavar="NAME", help="Only this variable; repeatable."
)
@click.option("--csv", is_flag=True, help="Write unrounded, tidy CSV.")
def show(cube: Path, selection: tuple[str, ...], names: tuple[str, ...], csv: bool) -> None:
    """Print a slice of a cube, selected as in n=1e4 p=0.3,0.5."""
    from stein_pipeline.cubes import show
    from stein_pipeline.cubes.open import open_cube

    chosen = show.select(open_cube(cube), selection)
    click.echo(show.as_csv(chosen, names) if csv else show.show(chosen, names), nl=not csv)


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


@main.command()
@click.argument("b", type=FILE)
@click.argument("c", type=FILE)
@_choice("--method", "pearson", "spearman")
@_choice("--triangle", "mirror", "keep", help="What to do where one triangle is all zeros.")
@_test_options
def mantel(b: Path, c: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """The Mantel test of two matrices, and whether its normal p-value holds."""
    from stein_pipeline.inference.mantel import mantel

    _tell(lambda: mantel(b, c, **options), plot, as_json)


@main.command()
@click.argument("w", metavar="WEIGHTS", type=FILE)
@click.argument("values", type=FILE)
@click.option("--column", metavar="NAME", help="The column of values.")
@click.option("--id", metavar="NAME", help="The column of labels, or none for row order.")
@_choice("--weights", "row", "binary", "raw")
@_test_options
def moran(w: Path, values: Path, plot: Path | None, as_json: bool, **options: Any) -> None:
    """Moran's I, and whether its normal p-value holds."""
    from stein_pipeline.inference.moran import moran

    _tell(lambda: moran(w, values, **options), plot, as_json)
