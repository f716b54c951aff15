"""A map's weights from where its regions lie: from a table of coordinates, or from a section."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.on_data.inputs.keys import NO_KEY
from stein_pipeline.on_data.inputs.neighbours import (
    Neighbourhood,
    precision_warnings,
    single_precision_step,
)
from stein_pipeline.on_data.inputs.section import LATTICE, Section
from stein_pipeline.on_data.inputs.space_ranger import POSITIONS, read_positions
from stein_pipeline.readers.cells.codes import code_warnings
from stein_pipeline.readers.cells.labels import (
    are_distinct,
    is_numbering,
    listed,
    loose_form,
    words_of,
)
from stein_pipeline.readers.cells.numbers import is_value, is_whole
from stein_pipeline.readers.choices import Ambiguous, Choices
from stein_pipeline.readers.formats.files import is_path, open_file, table_in
from stein_pipeline.readers.formats.in_memory import as_labels, floats, table_of
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.formats.units_row import is_figure
from stein_pipeline.readers.limits import MOST_REGIONS, check_cells, check_rows

# Titles, in lower case and with single spaces between their words.
_PLANE = r"(point|pos|coord|coords|center|centre|centroid|utm)"

# Titles, in lower case and with single spaces between their words.
LONGITUDE = r"(.* )?(decimal ?)?(lon|long|lng|longitude|longitud|länge|längengrad)( .*)?"
LATITUDE = r"(.* )?(decimal ?)?(lat|latitude|latitud|breite|breitengrad)( .*)?"
_GEOGRAPHIC = r"(.* )?(\w*(wgs|gps|epsg|etrs)\w*|nad|dd|deg|degrees?)( .*)?"
_MOST_DEGREES = (360, 90)

_ADVICE = "Take one slide, or give weights that link spots only within a slide."


_PAIRS = (
    (LONGITUDE, LATITUDE),
    (rf"({_PLANE} ?)?x( ?{_PLANE})?( k?m)?", rf"({_PLANE} ?)?y( ?{_PLANE})?( k?m)?"),
    (r"(utm )?east(ing)?( k?m)?", r"(utm )?north(ing)?( k?m)?"),
    ("pxl col in fullres|imagecol", "pxl row in fullres|imagerow"),
)
_ID = r"(.* )?(\w*id|fips|code|key|no|nr|number|site|station|plot|region)"


def table_of_places(source: Any, coordinates: Sequence[str], choices: Choices) -> Table:
    """The table of coordinates in a file, a DataFrame, or an array with a row for each place."""
    if is_path(source):
        if "tissue_positions" in Path(source).name:
            return read_positions(Path(source))
        file = open_file(source, choices, MOST_REGIONS)
        if file.array is None:
            return table_in(file, coordinates)
        check_cells(file.array.size, file.name)
        name, source = file.name, file.array
    elif hasattr(source, "iloc"):
        return replace(table_of(source, "places"), missing=choices.missing)
    else:
        name = "places"
    points = floats(source, name)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name}: must have the shape (n, 2), but has {points.shape}.")
    blank = [""] * len(points)
    return Table(name, "an array", ["x", "y"], [blank, blank], lambda k: points[:, k])


def weights_of_places(
    table: Table,
    rule: Neighbourhood,
    columns: list[int],
    key: int | None,
    drop_missing: bool,
) -> Labelled:
    """The weights of the places in two of a table's columns, labelled by its column `key`."""
    titles = [table.title(k) for k in columns]
    points = np.column_stack([table.numbers(k) for k in columns])
    remarks = [*table.remarks, f"The coordinates are the columns {listed(titles)}."]
    labels = None if key is None else table.columns[key]
    kept = np.ones(len(points), dtype=bool)
    if table.matches("in_tissue"):
        kept = table.numbers(table.find("in_tissue")) == 1
        remarks.append(f"Left out {np.count_nonzero(~kept):,} spots off the tissue.")
    lacking = np.flatnonzero(kept & ~np.isfinite(points).all(axis=1))
    if len(lacking):
        if not (drop_missing and labels and not is_numbering(labels)):
            place = table.cells(columns[0]).place(int(lacking[0]))
            raise InputError(
                f"{place}: a coordinate is missing. Fill it in, or drop labelled places with "
                "--drop-missing."
            )
        remarks.append(f"Dropped for a missing coordinate: {listed(labels[k] for k in lacking)}.")
        kept[lacking] = False
    if labels:
        labels = [labels[k] for k in np.flatnonzero(kept)]
    points = points[kept]
    if set(titles) <= {*POSITIONS, "imagerow", "imagecol"} and all(map(table.matches, LATTICE)):
        lattice = np.column_stack([table.numbers(table.find(title)) for title in LATTICE])
        check_distinct_spots(lattice[kept], table.name)
    warnings = list(table.warnings)
    for title, x in zip(titles, points.T, strict=True):
        large = np.where(np.abs(x) < 90, np.abs(x), x)  # −1 is an ordinary coordinate
        warnings += code_warnings(f"{table.name}, column '{title}'", large)
    rule, doubts = _on_surface(rule, points, titles, labels, table.name)
    warnings += doubts
    places = _linked(points, rule, labels, table.name, table.format, remarks)
    warnings += places.warnings
    key_title = None if key is None else table.header[key]
    return replace(places, key=key_title, warnings=warnings, skipped=table.skipped)


def coordinate_columns(table: Table, wanted: Sequence[str], holds_values: bool) -> list[int]:
    """The two columns that are wanted, or named as coordinates. A longitude comes first.

    In a table that `holds_values` no others will do, and else its only two of numbers.
    """
    if wanted:
        columns = [table.find(title) for title in wanted]
        if len(set(columns)) != 2:
            raise InputError(f"{table.name}: --coordinates needs two different columns.")
        return columns[::-1] if has_latitude_first([table.header[k] for k in columns]) else columns
    titles = list(enumerate(table.header))
    pairs = [
        [i, j]
        for first, second in _PAIRS
        for i, x in titles
        for j, y in titles
        if is_called(first, x) and is_called(second, y) and i != j
    ]
    if not pairs:
        latitudes = [(j, y) for j, y in titles if "lat" in y.casefold()]
        pairs = [[i, j] for j, y in latitudes for i, x in titles if differ_by_lon_and_lat(x, y)]
    numeric = [k for k, title in titles if title != ROW_NAMES and is_figure(table.columns[k][0])]
    has_id = any(is_called(_ID, table.header[k]) for k in numeric)
    if not pairs and len(numeric) == 2 and not (has_id or holds_values):
        pairs = [numeric]
    if len(pairs) != 1:
        raise Ambiguous(
            f"{table.name}: name its two columns of coordinates with --coordinates X Y. It has "
            f"{listed(table.title(k) for k, _ in titles)}."
        )
    return pairs[0]


def key_of_places(
    table: Table, columns: list[int], id: str | None, values: Table | None
) -> int | None:
    """The column that labels the places: `id`, or of those that could, one that `values` shares."""
    if id is not None and table.matches(id):
        return table.find(id)
    if id == NO_KEY:
        return None
    others = sorted(set(range(len(table.header))) - set(columns))
    distinct = [k for k in others if all(table.columns[k]) and are_distinct(table.columns[k])]
    names = [k for k in distinct if not any(map(is_value, table.columns[k]))]
    numbers = [k for k in distinct if all(map(is_whole, table.columns[k]))]
    ids = [k for k in numbers if (not k and values is not table) or is_called(_ID, table.header[k])]
    # The rows' own count, as pandas and R write it, labels them only if nothing else does.
    candidates = sorted([*names, *ids], key=lambda k: table.header[k] == ROW_NAMES and k in ids)
    if values and values is not table:
        candidates += [k for k in numbers if values.matches(table.title(k)) and k not in ids]
        shared = [k for k in candidates if table.header[k] != ROW_NAMES or k in names]
        for k in shared:
            labels = set(map(loose_form, table.columns[k]))
            for entries in (values.header, *values.columns[:20]):
                if 2 * len(labels.intersection(map(loose_form, entries))) > len(labels):
                    return k
    return candidates[0] if candidates else None


def points_among_values(values: Any, titles: Sequence[str], wanted: Sequence[str]) -> Array | None:
    """The coordinates that a table of values has under the places' titles, or None.

    A longitude and a latitude may be spelt otherwise. A `wanted` column is no coordinate.
    """
    is_table = isinstance(values, Table)
    is_frame = hasattr(values, "iloc") and values.ndim == 2
    if not (titles and all(titles) and (is_table or is_frame)):
        return None
    header = values.header if is_table else as_labels(values.columns)
    not_coordinates = {title.casefold() for title in wanted}
    columns = []
    for title, angle in zip(titles, (LONGITUDE, LATITUDE), strict=True):
        found = [k for k, x in enumerate(header) if x.casefold() == title.casefold()]
        if not found and is_called(angle, title):
            found = [k for k, x in enumerate(header) if is_called(angle, x)]
        if len(found) != 1 or header[found[0]].casefold() in not_coordinates:
            return None
        columns += found
    try:
        if is_table:
            return np.column_stack([values.numbers(k) for k in columns])
        return floats(values.iloc[:, columns], "values")
    except InputError:
        return None


def _on_surface(
    rule: Neighbourhood, points: Array, titles: Sequence[str], labels: list[str] | None, name: str
) -> tuple[Neighbourhood, list[str]]:
    """The rule on the sphere or in the plane, as these coordinates need, and any warnings."""
    if are_degrees(points, titles, name):
        return replace(rule, on_sphere=True), origin_warnings(points, labels, name)
    return rule, plane_warnings(points, titles, name)


def _linked(
    points: Array,
    rule: Neighbourhood,
    labels: list[str] | None,
    name: str,
    format: str,
    remarks: Sequence[str],
) -> Labelled:
    """The weights that the rule gives to these points, and gives anew to any subset of them."""
    check_rows(len(points), name, MOST_REGIONS)
    if not np.isfinite(points).all() or np.abs(points).max() > 1e150:
        raise InputError(f"{name}: a coordinate is missing, or too large.")
    link = partial(rule.link, name=name)
    remarks = [*remarks, f"A place's neighbours are {rule}."]
    if single_precision_step(points):
        remarks.append("Distances tie if they are equal up to the coordinates' single precision.")
    weights = link(points)
    warnings = precision_warnings(points, weights, name)
    return Labelled(weights, labels, name, format, remarks, warnings, points=points, link=link)


def weights_of_section(
    section: Section, rule: Neighbourhood | None, coordinates: Sequence[str]
) -> Labelled:
    """A section's weights: by the rule, or else its own, or else a slide's six neighbours."""
    about = section.spots, section.name, section.format
    if rule is None and section.links is not None:
        remarks = ["The weights are its spatial_connectivities."]
        if section.links.shape != (len(section.spots),) * 2:
            raise InputError(f"{section.name}: its weights do not have a row for each spot.")
        return Labelled(csr_array(section.links, dtype=float), *about, remarks)
    check_one_slide(section)
    warnings = slide_warnings(section)
    if rule is None:
        hexagons = _linked(_hexagonal(section), Neighbourhood(radius=1), *about, [])
        remarks = ["A spot's neighbours are the six around it."]
        return replace(hexagons, remarks=remarks, warnings=warnings)
    points = section.points
    for title in coordinates:
        if title not in section.columns:
            hint = suggest(title, section.columns)
            raise InputError(f"{section.name}: has no column '{title}' of numbers. {hint}")
    if coordinates:
        titles = coordinates[::-1] if has_latitude_first(coordinates) else coordinates
        points = np.column_stack([section.columns[title]() for title in titles])
        rule, doubts = _on_surface(rule, points, titles, section.spots, section.name)
        warnings += doubts
    if points is None or points.ndim != 2 or len(points) != len(section.spots):
        raise _without_positions(section)
    weights = _linked(points, rule, *about, [])
    return replace(weights, warnings=[*warnings, *weights.warnings])


def _hexagonal(section: Section) -> Array:
    """The spots of a Visium slide as points, with a distance of 1 between neighbours."""
    if not set(LATTICE) <= set(section.columns):
        if section.points is None:
            raise _without_positions(section)
        raise InputError(f"{section.name}: has no weights. Give --neighbours or --radius.")
    row, column = (section.columns[title]() for title in LATTICE)
    points = np.column_stack([row * np.sqrt(3) / 2, column / 2])
    if len(set((row + column) % 2)) > 1:
        raise InputError(
            f"{section.name}: its spots are not those of one hexagonal slide. Give --neighbours "
            "or --radius."
        )
    return points


def _without_positions(section: Section) -> InputError:
    if section.why_no_positions:
        return InputError(f"{section.name}: {section.why_no_positions}")
    return InputError(
        f"{section.name}: has no positions of its spots, which a folder has in "
        "spatial/tissue_positions.csv and AnnData in obsm['spatial']. Give a table of places or "
        "weights before it."
    )


def is_called(pattern: str, title: str) -> bool:
    return bool(re.fullmatch(pattern, words_of(title)))


def differ_by_lon_and_lat(first: str, second: str) -> bool:
    """Whether the first title turns into the second when its "lon", "long" or "lng" is "lat"."""
    first, second = first.casefold(), second.casefold()
    return any(
        first == second[: found.start()] + word + second[found.end() :]
        for found in re.finditer("lat", second)
        for word in ("lon", "long", "lng")
    )


def has_latitude_first(titles: Sequence[str]) -> bool:
    return is_called(LATITUDE, titles[0]) or differ_by_lon_and_lat(titles[1], titles[0])


def are_degrees(points: Array, titles: Sequence[str], name: str) -> bool:
    """Whether points are longitudes and latitudes. Plain titles over other values are refused."""
    if is_called(LONGITUDE, titles[0]) and is_called(LATITUDE, titles[1]):
        _check_degrees(points, titles, name)
        return True
    return differ_by_lon_and_lat(*titles) and _could_be_degrees(points)


def plane_warnings(points: Array, titles: Sequence[str], name: str) -> list[str]:
    """A warning if points that are taken to lie in a plane have titles that suggest degrees."""
    head = f"{name}: the columns {listed(titles)} are taken to lie in a plane"
    if differ_by_lon_and_lat(*titles):
        return [f"{head}, as they have values that are no longitudes and latitudes in degrees."]
    is_hinted = any(
        "°" in title or is_called(pattern, title)
        for title in titles
        for pattern in (LONGITUDE, LATITUDE, _GEOGRAPHIC)
    )
    if is_hinted and (_could_be_degrees(points) or _could_be_degrees(points[:, ::-1])):
        return [
            f"{head}. If they are longitudes and latitudes, call them lon and lat to get "
            "distances on the sphere."
        ]
    return []


def origin_warnings(degrees: Array, labels: Sequence[str] | None, name: str) -> list[str]:
    """A warning if places lie at longitude 0 and latitude 0, far from all the others."""
    from scipy.spatial import cKDTree

    is_zero = (degrees == 0).all(axis=1)
    if not is_zero.any():
        return []
    others = np.unique(degrees[~is_zero & np.isfinite(degrees).all(axis=1)], axis=0)
    if len(others) < 2:
        return []
    others[:, 0] = (others[:, 0] + 180) % 360 - 180
    spacings, _ = cKDTree(others).query(others, [2])
    if np.linalg.norm(others, axis=1).min() <= 3 * np.median(spacings):
        return []
    rows = np.flatnonzero(is_zero).tolist()
    places = listed(labels[k] if labels else f"row {k + 1}" for k in rows)
    return [
        f"{name}: longitude 0 and latitude 0, far from all other places, are used for {places}. "
        "If they stand for an unknown position, empty those cells and give --drop-missing."
    ]


def _could_be_degrees(points: Array) -> bool:
    return bool((np.abs(points) <= _MOST_DEGREES).all())


def _check_degrees(points: Array, titles: Sequence[str], name: str) -> None:
    for title, degrees, most in zip(titles, points.T, _MOST_DEGREES, strict=True):
        if len(degrees) and np.abs(degrees).max() > most:
            raise InputError(
                f"{name}: the column '{title}' has {degrees[np.abs(degrees).argmax()]:g}, which is "
                "no such angle in degrees. For coordinates in a plane, call the columns x and y."
            )


def check_one_slide(section: Section) -> None:
    """Refuse a section of several slides. A subset keeps all the images, so its ids come first."""
    slides = section.groups.get("library_id", section.slides)
    if slides > 1:
        raise InputError(
            f"{section.name}: holds {slides} slides, whose coordinates overlap. {_ADVICE}"
        )
    if section.is_joined and "library_id" not in section.groups:
        raise InputError(
            f"{section.name}: its uns['spatial']['is_single'] is false, so it joins several "
            f"slides, whose coordinates may overlap. {_ADVICE}"
        )
    lattice = []
    with suppress(KeyError, InputError):  # it may lack these columns, or have words in them
        lattice = [section.columns[title]() for title in LATTICE]
    if lattice:
        check_distinct_spots(np.column_stack(lattice), section.name)


def check_distinct_spots(lattice: Array, name: str) -> None:
    """Refuse spots that share a row and a column, as those of one slide never do."""
    known = lattice[np.isfinite(lattice).all(axis=1)]
    if repeats := len(known) - len(np.unique(known, axis=0)):
        raise InputError(
            f"{name}: {repeats:,} spots repeat another's array_row and array_col, so it holds "
            f"several slides, whose coordinates overlap. {_ADVICE}"
        )


def slide_warnings(section: Section) -> list[str]:
    """A warning for each column, such as `sample`, whose several values may be several slides."""
    return [
        f"{section.name}: obs['{title}'] has {count:,} values. If they are different slides, "
        f"spots are linked across them, and the result is wrong. {_ADVICE}"
        for title, count in section.groups.items()
        if count > 1
    ]
