"""`stein-pipeline run`: Snakemake in this process, with a head start for the host."""

import atexit
import json
import os
import sys
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from stein_pipeline.cluster.processes import collect_garbage_rarely
from stein_pipeline.storage.files import nearest_existing
from stein_pipeline.workflow.folders import snakefile
from stein_pipeline.workflow.host_client import HostClient
from stein_pipeline.workflow.snakemake_internals import run_command
from stein_pipeline.workflow.stopping import StopHandler

if TYPE_CHECKING:
    from stein_pipeline.config.load import Config

# As in profiles/default/config.yaml, which gives the reasons.
FLAGS = "--workflow-profile none --nolock --rerun-incomplete --scheduler greedy --force-use-threads"


COMMAND_VARIABLE = "STEIN_PIPELINE_COMMAND"


class Command(NamedTuple):
    """The config that `stein-pipeline run` names. Snakemake would read only plain UTF-8 YAML."""

    path: str
    overrides: dict[str, str]

    def encode(self) -> str:
        """The command as one word that no shell changes, for the environment of submitted jobs."""
        return json.dumps(self).encode().hex()

    @classmethod
    def decode(cls, word: str) -> "Command":
        return cls(*json.loads(bytes.fromhex(word)))


@dataclass
class Launch:
    """What the command has made ready for the Snakefile, which it runs in this process."""

    config: "Config | None"  # None where Snakemake's arguments could change it
    host: HostClient
    stop_handler: StopHandler


LAUNCHES: list[Launch] = []


def launch(path: Path, results: str | None, cores: str, passed: list[str]) -> None:
    """Check the config, run Snakemake with the `passed` arguments, and exit with its status."""
    collect_garbage_rarely()
    with ExitStack() as stack:
        _find_writable_caches()
        host = HostClient()
        stack.callback(host.stop)
        import_module("snakemake.cli")  # before a user's modules, which could shadow its own

        from stein_pipeline.config.load import load
        from stein_pipeline.workflow.checks import check_results

        overrides = {} if results is None else {"results": results}
        config = load([path], overrides)
        if not passed:
            check_results(config)
        handler = StopHandler()
        handler.cleanups.append(host.stop)
        final = None if passed else config
        LAUNCHES.append(Launch(final, host, handler))
        os.environ[COMMAND_VARIABLE] = Command(str(path.absolute()), overrides).encode()
        flags = ["--snakefile", str(snakefile()), *FLAGS.split()]
        if cores != "all":
            flags += ["--cores", cores]
        if not any(word.split("=")[0] == "--profile" for word in passed):
            flags += ["--profile", "none"]  # a site's SNAKEMAKE_PROFILE would add its executor
        try:
            status = run_command([*flags, *passed])
        except SystemExit as stop:  # from our handlers, or from Snakemake's parser
            if not isinstance(stop.code, int):
                raise
            status = stop.code
    _exit_at_once(status)


def _find_writable_caches() -> None:
    """Point Snakemake and matplotlib to the working folder, where the home cannot be written."""
    for variable, usual in (
        ("XDG_CACHE_HOME", "~/.cache"),
        ("MPLCONFIGDIR", "~/.config/matplotlib"),
    ):
        if not _can_be_written(Path(os.environ.get(variable) or os.path.expanduser(usual))):
            os.environ[variable] = str(Path(".snakemake", "cache").absolute())


def _can_be_written(folder: Path) -> bool:
    """Whether files can be made in a folder, or else in the nearest parent of it that exists."""
    try:
        tempfile.TemporaryFile(dir=nearest_existing(folder)).close()
    except OSError:
        return False
    return True


def _exit_at_once(status: int) -> NoReturn:
    """Exit as Python does, but without its wait of a second for one of Snakemake's threads."""
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
