"""`clean`: drop what no study needs from the cache."""

from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from stein_pipeline.config.load import Config
from stein_pipeline.config.study import Study
from stein_pipeline.errors import InputError
from stein_pipeline.storage import cache, grid
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.storage.records import digest
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders

Use = tuple[str, dict[str, list[Any]]]  # a study's key and grid


def record_uses(study: Study, folders: Folders) -> None:
    uses = {"key": study.key, "axes": study.axes, "check": digest(study.key, study.axes)}
    write_json(folders.uses(study.name), uses)


def _uses(name: str, folders: Folders) -> Use:
    found = read_json(folders.uses(name))
    with suppress(KeyError, TypeError, ValueError):
        key, axes = found["key"], found["axes"]
        # The first release wrote no check.
        whole = found.get("check", digest(key, axes)) == digest(key, axes)
        if whole and set(found) <= {"key", "axes", "check"} and len(bytes.fromhex(key)) == 16:
            return key, {axis: list(values) for axis, values in axes}
    raise InputError(
        f"{folders.uses(name)} is missing or damaged, so the cache entries of the study '{name}' "
        "are not known, and nothing was removed. Run or clean with that study's config, or move "
        "its folder away."
    )


def clean(config: Config, dry_run: bool = False) -> str:
    """Drop the entries that neither the config's studies nor the folder's other studies use."""
    folders = Folders(config.results)
    if not folders.cache.is_dir():
        return f"There is no cache in {folders.root}."
    cache.check_cache(folders.cache)
    with closing(folders.lock()), closing(folders.writers_lock(seconds=1)):
        uses = [(study.key, study.grid) for study in config.studies.values()]
        for name in sorted({x.name for x in folders.root.iterdir()} - set(config.studies)):
            if folders.uses(name).exists() or folders.stamps(name).exists():
                uses.append(_uses(name, folders))
        for study in [] if dry_run else config.studies.values():
            if (folders.root / study.name).is_dir():
                record_uses(study, folders)
        counts = (
            _clean_shelves(folders.cache, uses, dry_run),
            _clean_singles(folders.cache, uses, dry_run),
        )
    unused, kept, size = map(sum, zip(*counts, strict=True))
    verb = "Would remove" if dry_run else "Removed"
    return f"{verb} {unused:,} cache entries ({size / 1e6:.1f} MB); {kept:,} are in use."


def _clean_shelves(folder: Path, uses: list[Use], dry_run: bool) -> tuple[int, int, int]:
    """The entries, each a cell's blocks of one stage, that go and stay; and the bytes freed."""
    from stein_pipeline.stages.cell import cell_id
    from stein_pipeline.stages.visit import is_outdated

    needed: defaultdict[str, set[bytes]] = defaultdict(set)
    for key, axes in uses:
        needed[key].update(map(cell_id, grid.cells(axes)))
    unused = kept = size = 0
    for path in list(cache.keys(folder)):

        def wanted(cell: bytes, name: str, cells: set[bytes] = needed[path.name]) -> bool:
            return cell in cells and not is_outdated(name)

        for stage in STAGE_NAMES:
            with closing(cache.Shelf(path, stage, writes=False)) as shelf:
                going = len(shelf.index.keys() - needed[path.name])
                unused, kept = unused + going, kept + len(shelf.index) - going
                size += shelf.keep_only(wanted, dry_run)
        if not dry_run and not any(path.iterdir()):
            path.rmdir()
    return unused, kept, size


def _clean_singles(folder: Path, uses: list[Use], dry_run: bool) -> tuple[int, int, int]:
    if not (paths := list(cache.single_entries(folder))):
        return 0, 0, 0
    needed = {
        digest(key, cell, stage)
        for key, axes in uses
        for cell in grid.cells(axes)
        for stage in STAGE_NAMES
    }
    unused = [path for path in paths if path.stem not in needed]
    size = sum(path.stat().st_size for path in unused)
    for path in [] if dry_run else unused:
        path.unlink()
        with suppress(OSError):
            path.parent.rmdir()
    return len(unused), len(paths) - len(unused), size
