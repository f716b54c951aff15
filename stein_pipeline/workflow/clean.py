"""`clean`: drop what no study needs from the cache."""

from collections import Counter, defaultdict
from contextlib import closing, suppress
from pathlib import Path

from stein_pipeline.config.load import Config
from stein_pipeline.config.study import Study
from stein_pipeline.errors import InputError
from stein_pipeline.storage import cache, grid
from stein_pipeline.storage.files import read_json, write_json
from stein_pipeline.storage.records import digest
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders

Use = tuple[str, grid.Grid]  # a study's cache key and grid, which name its cache entries


def record_use(study: Study, folders: Folders) -> None:
    """Write down which cache entries the study uses, for a `clean` with another config."""
    use = {"key": study.key, "axes": study.axes, "check": digest(study.key, study.axes)}
    write_json(folders.uses(study.name), use)


def _read_use(name: str, folders: Folders) -> Use:
    """What `record_use` wrote for the study. Raise an InputError if that is missing or damaged."""
    found = read_json(folders.uses(name))
    with suppress(KeyError, TypeError, ValueError):
        key, axes = found["key"], found["axes"]
        # The first release wrote no check.
        intact = "check" not in found or found["check"] == digest(key, axes)
        if intact and set(found) <= {"key", "axes", "check"} and cache.is_digest(key):
            return key, {axis: list(values) for axis, values in axes}
    raise InputError(
        f"{folders.uses(name)} is missing or damaged, so the cache entries of the study '{name}' "
        "are not known, and nothing was removed. Run or clean with that study's config, or move "
        "its folder away."
    )


def clean(config: Config, dry_run: bool = False) -> str:
    """Drop the entries that neither the config's studies nor the folder's other studies use.

    An entry is the blocks of one cell and stage. Return a sentence that counts them.
    """
    folders = Folders(config.results)
    if not folders.cache.is_dir():
        return f"There is no cache in {folders.root}."
    cache.check_cache(folders.cache)
    with closing(folders.lock()), folders.lock_out_jobs():
        uses: list[Use] = [(study.key, study.grid) for study in config.studies.values()]
        for name in sorted({x.name for x in folders.root.iterdir()} - set(config.studies)):
            if folders.uses(name).exists() or folders.stamps(name).exists():
                uses.append(_read_use(name, folders))
        for study in config.studies.values():
            if not dry_run and (folders.root / study.name).is_dir():
                record_use(study, folders)
        counts = _clean_blocks(folders.cache, uses, dry_run)
        counts += _clean_first_release(folders.cache, uses, dry_run)
    verb = "Would remove" if dry_run else "Removed"
    return (
        f"{verb} {counts['unused']:,} cache entries ({counts['bytes'] / 1e6:.1f} MB); "
        f"{counts['kept']:,} are in use."
    )


def _clean_blocks(folder: Path, uses: list[Use], dry_run: bool) -> Counter[str]:
    """Drop unused cells and outdated outcomes. Count the entries, and the bytes freed."""
    from stein_pipeline.stages.visit import is_outdated, outcomes_of

    needed: defaultdict[str, set[bytes]] = defaultdict(set)
    for key, axes in uses:
        needed[key].update(map(grid.cell_id, grid.cells(axes)))
    counts = Counter[str]()
    for path in cache.key_folders(folder):
        cells = needed[path.name]

        def wanted(cell: bytes, name: str, cells: set[bytes] = cells) -> bool:
            return cell in cells and not is_outdated(name)

        for stage in STAGE_NAMES:
            with closing(cache.BlockCache(path, stage)) as blocks:
                counts.update("kept" if cell in cells else "unused" for cell in blocks.index)
                counts["bytes"] += blocks.keep_only(wanted, dry_run)
            with closing(cache.BlockCache(path, outcomes_of(stage))) as outcomes:
                counts["bytes"] += outcomes.keep_only(wanted, dry_run)
        if not dry_run and not any(path.iterdir()):
            path.rmdir()
    return counts


def _clean_first_release(folder: Path, uses: list[Use], dry_run: bool) -> Counter[str]:
    """Drop the first release's unused files. Count the entries, and the bytes freed."""
    paths = list(cache.first_release_entries(folder))
    if not paths:
        return Counter()
    needed = {
        digest(key, cell, stage)
        for key, axes in uses
        for cell in grid.cells(axes)
        for stage in STAGE_NAMES
    }
    unused = [path for path in paths if path.stem not in needed]
    size = sum(path.stat().st_size for path in unused)
    if not dry_run:
        for path in unused:
            path.unlink()
            with suppress(OSError):
                path.parent.rmdir()
    return Counter(unused=len(unused), kept=len(paths) - len(unused), bytes=size)
