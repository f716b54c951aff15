"""Whether two columns of coordinates are degrees on the sphere, by their titles and values."""

import re
from collections.abc import Sequence

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import listed, words_of

# Titles, in lower case and with single spaces between their words.
LONGITUDE = r"(.* )?(decimal ?)?(lon|long|lng|longitude|longitud|länge|längengrad)( .*)?"
LATITUDE = r"(.* )?(decimal ?)?(lat|latitude|latitud|breite|breitengrad)( .*)?"
_GEOGRAPHIC = r"(.* )?(\w*(wgs|gps|epsg|etrs)\w*|nad|dd|deg|degrees?)( .*)?"
_MOST_DEGREES = (360, 90)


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
