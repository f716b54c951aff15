"""What a results folder or the machine cannot take, found before any work."""

import tempfile
from itertools import chain
from pathlib import Path

from stein_pipeline.config.load import Config
from stein_pipeline.errors import InputError
from stein_pipeline.quantities.variables import DIMENSIONS, SIMULATION, VARIABLES
from stein_pipeline.storage.cache import check_cache
from stein_pipeline.storage.files import check_format, nearest_existing, read_json
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders

FILES_FOR_A_WORKER, FILES_BESIDES = 4, 64  # in the one process that has the most


def check_results(config: Config) -> None:
    """Refuse what a newer stein-pipeline stored, and axes that this disk cannot hold."""
    folders = Folders(config.results)
    check_cache(folders.cache)
    for name, study in config.studies.items():
        for stage in (*STAGE_NAMES, "cube"):
            store = folders.store(name, stage)
            check_format(read_json(store / ".zattrs").get("format_version"), store)
        for axis in study.grid:
            others = chain(study.grid, VARIABLES, DIMENSIONS, (v.name for v in SIMULATION))
            twins = [x for x in others if x != axis and x.casefold() == axis.casefold()]
            if twins and _ignores_case(folders.root):
                raise InputError(
                    f"studies.{name}: the axis '{axis}' differs from '{twins[0]}' only in its "
                    f"case. Each is a folder of the cube, and the disk of {folders.root} cannot "
                    "tell them apart. Rename the axis."
                )


def _ignores_case(folder: Path) -> bool:
    """Whether the folder's file system takes names that differ only in case for the same."""
    with tempfile.NamedTemporaryFile(dir=nearest_existing(folder), prefix=".case") as probe:
        return Path(probe.name).with_name(Path(probe.name).name.upper()).exists()


def check_open_files(workers: int, limit: int) -> None:
    """Refuse more local workers than the limit on open files allows."""
    needed = FILES_FOR_A_WORKER * workers + FILES_BESIDES
    if needed > limit:
        raise InputError(
            f"{workers:,} local workers need about {needed:,} open files, but the hard limit "
            f"(ulimit -Hn) is {limit:,}. Use fewer workers, or have the limit raised."
        )
