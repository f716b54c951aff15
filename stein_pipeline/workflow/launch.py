"""`stein-pipeline run`: Snakemake in this process, with a head start for the host."""

import atexit
import os
import sys
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from stein_pipeline.workflow.folders import bundled
from stein_pipeline.workflow.host_client import HostClient
from stein_pipeline.workflow.stopping import StopHandler

if TYPE_CHECKING:
    from stein_pipeline.config.load import Config

# As in profiles/default/config.yaml, which gives the reasons.
FLAGS = "--workflow-profile none --nolock --rerun-incomplete --scheduler greedy --force-use-threads"


@dataclass
class Launch:
    """What the command passes to the Snakefile. Snakemake would read only plain UTF-8 YAML."""

    path: Path
    overrides: dict[str, str]
    config: "Config | None"  # None where Snakemake's arguments could change it
    host: HostClient
    stop_handler: StopHandler


LAUNCHES: list[Launch] = []


def launch(path: Path, results: str | None, cores: str, passed: list[str]) -> None:
    """Check the config, run Snakemake with the `passed` arguments, and exit with its status."""
    with ExitStack() as stack:
        host = HostClient()
        stack.callback(host.stop)
        from snakemake.cli import main  # before a user's modules, which could shadow its own

        from stein_pipeline.config.load import load
        from stein_pipeline.workflow.checks import check_results

        overrides = {} if results is None else {"results": results}
        config = load([path], overrides)
        if not passed:
            check_results(config)
        handler = StopHandler()
        handler.cleanups.append(host.stop)
        final = None if passed else config
        LAUNCHES.append(Launch(path.absolute(), overrides, final, host, handler))
        flags = ["--snakefile", str(bundled("Snakefile")), *FLAGS.split(), "--cores", cores]
        try:
            main([*flags, *passed])
        except SystemExit as stop:
            if not isinstance(stop.code, int):
                raise
            stack.close()
            _exit_at_once(stop.code)


def _exit_at_once(status: int) -> NoReturn:
    """Exit as Python does, but without its wait of a second for one of Snakemake's threads."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
