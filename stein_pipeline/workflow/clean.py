"""`clean`: drop what no study needs from the cache."""

from contextlib import suppress

from stein_pipeline.arrays import Record
from stein_pipeline.config.load import Config
from stein_pipeline.stages.cell import entry_key
from stein_pipeline.storage import grid
from stein_pipeline.storage.cache import Cache
from stein_pipeline.storage.files import read_json
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders


def clean(config: Config, dry_run: bool = False) -> str:
    """Drop the entries that neither the config's studies nor the folder's other studies use."""
    folders = Folders(config.results)
    if not folders.cache.is_dir():
        return f"There is no cache in {folders.root}."
    lock = folders.lock()
    try:
        uses: dict[str, Record] = {
            x.name: read_json(folders.uses(x.name)) for x in folders.root.iterdir()
        }
        uses |= {
            name: {"key": study.key, "axes": study.axes} for name, study in config.studies.items()
        }
        needed = {
            entry_key(use["key"], axes, stage)
            for use in filter(None, uses.values())
            for axes in grid.cells(dict(use["axes"]))
            for stage in STAGE_NAMES
        }
        entries = dict(Cache(folders.cache).entries())
        unused = [path for key, path in entries.items() if key not in needed]
        size = sum(path.stat().st_size for path in unused)
        for path in [] if dry_run else unused:
            path.unlink()
            with suppress(OSError):  # it still holds something
                path.parent.rmdir()
    finally:
        lock.release()
    verb = "Would remove" if dry_run else "Removed"
    kept = len(entries) - len(unused)
    return f"{verb} {len(unused):,} cache entries ({size / 1e6:.1f} MB); {kept:,} are in use."
