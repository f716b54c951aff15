"""A whole config, checked before any work: its keys, its grids, its files and its models."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.config.axes import MOST_CELLS, axis_values
from stein_pipeline.config.cluster import cluster_settings
from stein_pipeline.config.schema import MOST_STATES, StudySection, Top, check
from stein_pipeline.config.source import axis_type, names_a_class, prepare
from stein_pipeline.config.study import Study
from stein_pipeline.config.yaml_file import read_yaml
from stein_pipeline.errors import InputError
from stein_pipeline.models.axes import Axis
from stein_pipeline.models.base import STATES
from stein_pipeline.storage.files import nearest_existing
from stein_pipeline.storage.records import digest

MOST_CELLS_IN_ALL = 10**6


@dataclass(frozen=True)
class Config:
    """A checked config: the results folder, the cluster's settings, and the studies by name."""

    results: Path
    cluster: Record
    studies: dict[str, Study]

    @property
    def fingerprint(self) -> str:
        """A digest of all the studies, in their order, on which the report depends."""
        return digest([(name, study.fingerprint) for name, study in self.studies.items()])[:16]

    @property
    def notes(self) -> list[str]:
        """How each study's files were read."""
        return [f"{x.name}: {note}" for x in self.studies.values() for note in x.source.notes]


def load(paths: Sequence[Path], overrides: Record | None = None) -> Config:
    """Read and check a config. Later files, and then `overrides`, are merged over earlier ones."""
    given: Any = {}
    for path in paths:
        content = read_yaml(path)
        if not isinstance(content, dict):
            raise InputError(f"{path}: must be a mapping with the key 'studies'.")
        given = _merge(given, content)
    return load_mapping(_merge(given, overrides or {}), paths[-1] if paths else Path("--config"))


def load_mapping(given: Record, origin: Path) -> Config:
    """Check a config that came from the file `origin`, to whose folder its paths are relative."""
    with _errors_at(str(origin)):
        return _checked_config(given, origin.parent)


def results_of(path: Path) -> Path:
    """A config's results folder, found without running any model."""
    with _errors_at(str(path)):
        return _results_folder(check(Top, read_yaml(path)).results)


def _merge(base: Any, new: Any) -> Any:
    """`new` laid over `base`. Mappings are merged key by key, and anything else is replaced."""
    if not isinstance(base, dict) or not isinstance(new, dict):
        return new
    return base | {key: _merge(base.get(key), value) for key, value in new.items()}


@contextmanager
def _errors_at(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError from the `with` block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _checked_config(given: Record, folder: Path) -> Config:
    """Check every key, and then every study. Files are relative to `folder`."""
    top = check(Top, given)
    cluster = cluster_settings(top.cluster, folder)
    with _errors_at("results"):
        results = _results_folder(top.results)
    sections: dict[str, StudySection] = {}
    for name, section in top.studies.items():
        _check_name(name, sections)
        sections[name] = check(StudySection, section, f"studies.{name}")
    studies = {}
    cells = 0
    for name, section in sections.items():
        with _errors_at(f"studies.{name}"):
            studies[name] = checked_study(name, section, top.seed, folder, results)
        cells += studies[name].size
        if cells > MOST_CELLS_IN_ALL:
            raise InputError(f"the studies have more than {MOST_CELLS_IN_ALL:,} cells in all.")
    return Config(results, cluster, studies)


def _results_folder(text: str) -> Path:
    """The path that the key `results` names, if a results folder can be there."""
    if re.search(r"[{}\x00-\x1f]", text):
        raise InputError("the path may not hold braces or control characters.")
    path = Path(os.path.expanduser(text))
    existing = nearest_existing(path)
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, and not a folder.")
    return path


def _check_name(name: str, earlier: Record) -> None:
    """Refuse a study's name that cannot be a folder of its own among the results."""
    is_taken = name.lower() in ("report.html", "readme.md")
    if is_taken or not re.fullmatch(r"\w([\w .+-]{0,62}[\w+-])?", name):
        raise InputError(
            f"studies: {name!r} cannot name a study. A name is one folder, not a path: up to 64 "
            "letters, digits, spaces and . + - _, starting with a letter or a digit."
        )
    if name.casefold() in map(str.casefold, earlier):
        raise InputError(f"studies: {name!r} differs from another study's name only in its case.")


def checked_study(
    name: str, section: StudySection, seed: int, folder: Path, results: Path
) -> Study:
    """Expand a study's grid, check its model, and fill in its defaults."""
    grid = expanded_grid(section.grid, partial(axis_type, section.model, folder))
    source, grid = prepare(section.model, section.options, grid, section.sampling, folder, results)
    settings = filled_settings(section, names_a_class(section.model)) | {"grid": grid}
    return Study(name, seed, source, list(grid.items()), settings)


def expanded_grid(given: Record, type_of: Callable[[str, Any], Axis]) -> dict[str, list[Any]]:
    """Each axis's checked values. `type_of` takes an axis's name and its entry in the config."""
    grid = {}
    for axis, entry in given.items():
        with _errors_at(f"grid.{axis}"):
            grid[axis] = axis_values(entry, axis, type_of(axis, entry))
    size = prod(map(len, grid.values()))
    if size > MOST_CELLS:
        raise InputError(f"the grid has {size:,} cells; the limit is {MOST_CELLS:,} in a study.")
    return grid


def filled_settings(section: StudySection, is_users_model: bool) -> Record:
    """A study's keys with their defaults. A user's model chooses its states and draws itself."""
    if section.states is None and not is_users_model:
        section.states = STATES
    if section.precision:
        most = min(100 * (section.states or STATES), MOST_STATES)
        section.max_states = section.max_states or most
    settings = section.model_dump(exclude_none=True)
    if is_users_model and "draws" not in section.model_fields_set:
        del settings["draws"]  # a long line of letters makes none by default
    return settings
