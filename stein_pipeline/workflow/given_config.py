"""The config that the workflow is given: by our command, by arguments, or by a user's workflow."""

import sys
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.config.load import Config, load, load_mapping
from stein_pipeline.config.schema import Top
from stein_pipeline.config.source import names_a_class
from stein_pipeline.config.yaml_file import read_yaml
from stein_pipeline.errors import InputError
from stein_pipeline.storage.files import bundled
from stein_pipeline.workflow.launch import Command
from stein_pipeline.workflow.snakemake_internals import Snakemake, read_config_file


def config_of_main(snakemake: Snakemake, command: Command | None) -> Config:
    """The config where our Snakefile is the main one.

    It merges the `command`'s config, if there is one, with Snakemake's --configfile and --config.
    If none of those has `studies`, it starts from the bundled config.
    """
    paths = snakemake.argument_config_files
    overrides = snakemake.argument_config
    if command:
        paths.insert(0, Path(command.path))
        overrides |= command.overrides
    # Snakemake would merge the default's studies into the user's.
    from_files = any(isinstance(x, dict) and "studies" in x for x in map(read_yaml, paths))
    if not from_files and "studies" not in overrides:
        paths.insert(0, bundled("config", "config.yaml"))
    return load(paths, overrides)


def config_of_module(snakemake: Snakemake, given: Mapping[str, Any]) -> Config:
    """The config of a module or an include: our keys among those that it is `given`."""
    if snakemake.has_prefix:
        raise InputError("stein-pipeline's module takes no prefix. Set `results` in its config.")
    if not isinstance(given, Mapping) or not isinstance(given.get("studies"), dict):
        raise InputError(
            "stein-pipeline's workflow was given no `studies`. Pass its module a `config`, or put "
            "your `configfile` before the `include`."
        )
    ours = {key: value for key, value in given.items() if key in Top.model_fields}
    lacking = Top.model_fields.keys() - ours.keys()
    for key in given.keys() - ours.keys():  # which may be for the user's own rules
        near = get_close_matches(str(key), lacking, n=1, cutoff=0.8)
        if near and not snakemake.way.is_submitted:
            print(f"stein-pipeline ignores the key '{key}'. Is '{near[0]}' meant?", file=sys.stderr)
    return load_mapping(*_from_its_file(ours, snakemake.all_config_files))


def _from_its_file(given: Record, files: list[Path]) -> tuple[Record, Path]:
    """A config as it is written in the one of these files that it came from, and that file.

    Snakemake does not say which file that is, so it is the last of those that match best.
    """
    sections = [(path, *x) for path in files for x in _sections(*_both_readings(path))]
    for matches in (_has_the_same_keys, _has_the_same_studies, _share_a_study):
        found = [(path, parsed, ours) for path, parsed, ours in sections if matches(parsed, given)]
        if not found:
            continue
        if len({path.resolve().parent for path, *_ in found}) > 1 and _names_files(given):
            listed = " and ".join(str(path) for path, *_ in found)
            raise InputError(
                f"{listed} have the same studies, so it is not known where their models' files "
                "are. Give the studies different names, or put the configs in one folder."
            )
        path, parsed, written = found[-1]
        return _as_written(given, parsed, written), path
    return given, Path("config")


def _names_files(given: Record) -> bool:
    """Whether any study of a config has a user's class or matrices, whose files are relative."""
    models = (str(x.get("model")) for x in given["studies"].values() if isinstance(x, dict))
    return any(names_a_class(model) or model == "matrices" for model in models)


def _both_readings(path: Path) -> tuple[Any, Any]:
    """A config file as Snakemake reads it, and as we do. Ours is theirs if we cannot read it."""
    parsed = read_config_file(path)
    try:
        return parsed, read_yaml(path)
    except InputError as error:  # which may lie in a part that is not ours
        print(f"Warning: {error} It is taken as Snakemake reads it.", file=sys.stderr)
        return parsed, parsed


def _sections(parsed: Any, written: Any) -> Iterator[tuple[Record, Any]]:
    """Each mapping at any depth of a file, in both of its readings."""
    if isinstance(parsed, dict):
        yield parsed, written
        for key, value in parsed.items():
            yield from _sections(
                value, written.get(key, value) if isinstance(written, dict) else value
            )


def _has_the_same_keys(section: Record, given: Record) -> bool:
    """Whether a section of a file agrees with a config in all of our keys."""
    return all(section.get(key) == given.get(key) for key in Top.model_fields)


def _has_the_same_studies(section: Record, given: Record) -> bool:
    return bool(section.get("studies") == given["studies"])


def _share_a_study(section: Record, given: Record) -> bool:
    """Whether two configs have a study of the same name."""
    theirs = section.get("studies")
    return isinstance(theirs, dict) and bool(given["studies"].keys() & theirs.keys())


def _as_written(given: Any, parsed: Any, written: Any) -> Any:
    """`given`, with each part that is still as Snakemake `parsed` it replaced by our own reading.

    Snakemake's YAML makes a number of 2:00:00 and of 010, and false of `no`.
    """
    if given == parsed:
        return written
    if not all(isinstance(x, dict) for x in (given, parsed, written)):
        return given
    in_both = parsed.keys() & written.keys()
    return {
        key: _as_written(value, parsed[key], written[key]) if key in in_both else value
        for key, value in given.items()
    }
