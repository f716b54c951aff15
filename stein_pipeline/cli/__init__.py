"""The command line. Each command imports only what it needs."""

from typing import Any

import click

from stein_pipeline.cli.on_data import kendall, mann_whitney, mantel, moran
from stein_pipeline.cli.sweeps import clean, derive, init, plan, run, show, status
from stein_pipeline.errors import exit_on_error


class Commands(click.Group):
    """A group whose commands end with one message at an error that is no bug."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the chosen command, and turn an expected error into a message and an exit status."""
        with exit_on_error():
            return super().invoke(ctx)


@click.group(
    cls=Commands,
    commands=[run, init, plan, status, clean, show, derive, mantel, moran, mann_whitney, kendall],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="stein-pipeline")
def main() -> None:
    """How good a normal approximation really is, by Stein's method of exchangeable pairs.

    Where CONFIG is left out, it is config.yaml, config/config.yaml or else the quick sweep.
    """
