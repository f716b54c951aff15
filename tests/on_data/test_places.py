"""Weights from coordinates, against all the pairwise distances."""

import numpy as np
import pandas as pd
import pytest
from maps import moran_i, ring
from scipy.spatial.distance import cdist
from tolerances import assert_close

import stein_pipeline as sp

FAST = {"permutations": 9, "bound": False, "smallest_p": 0.5}
RNG = np.random.default_rng(1)
POINTS, Y = RNG.random((30, 2)), RNG.normal(size=30)
NAMES = [f"s{k}" for k in range(30)]
GRID = np.indices((5, 6)).reshape(2, -1).T


def nearest(distances, k):
    d = distances + np.diag(np.full(len(distances), np.inf))
    return d <= np.sort(d, axis=1)[:, [k - 1]]


@pytest.mark.parametrize(
    ("points", "exact"),
    [(POINTS, POINTS), (GRID * 0.1 + 5e6, GRID), (GRID // 2, GRID // 2)],
    ids=["no ties", "a grid far from 0", "points that coincide"],
)
@pytest.mark.parametrize("k", [1, 3, 6])
def test_all_that_tie_for_the_last_place_are_neighbours_in_any_order_of_rows(points, exact, k):
    expected = moran_i(nearest(cdist(exact, exact), k), Y)
    for order in (np.arange(30), RNG.permutation(30)):
        assert_close(
            sp.moran(points[order], Y[order], neighbours=k, **FAST).statistic, expected, rtol=1e-9
        )


def test_a_radius_holds_its_edge():
    expected = moran_i(cdist(GRID, GRID) == 1, Y)
    assert_close(sp.moran(GRID * 0.1, Y, radius=0.1, **FAST).statistic, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "titles", [("lon", "lat"), ("LonDD", "LATITUDE83"), ("decimalLongitude", "Latitude (°N)")]
)
def test_longitudes_and_latitudes_are_on_the_sphere(titles):
    lon, lat = (170 + 20 * POINTS[:, 0] + 180) % 360 - 180, 70 + 15 * POINTS[:, 1]
    a, b = np.radians([lon, lat])
    haversine = np.sin((b - b[:, None]) / 2) ** 2
    haversine += np.cos(b) * np.cos(b[:, None]) * np.sin((a - a[:, None]) / 2) ** 2
    km = 2 * 6371.0088 * np.arcsin(np.sqrt(haversine))
    places = pd.DataFrame({titles[1]: lat, titles[0]: lon, "v": Y})
    within = (km <= 500) & (km > 0)
    assert_close(
        sp.moran(places, column="v", radius=500, **FAST).statistic, moran_i(within, Y), rtol=1e-9
    )
    found = sp.moran(places, column="v", neighbours=4, coordinates=titles[::-1], **FAST)
    assert_close(found.statistic, moran_i(nearest(km, 4), Y), rtol=1e-9)
    with pytest.raises(sp.InputError, match="no such angle"):
        sp.moran(places * 1000, Y, radius=500)


@pytest.mark.parametrize("key", ["name", "fips"])
@pytest.mark.parametrize("saved", [{}, {"sep": ";", "decimal": ",", "encoding": "cp1252"}])
def test_places_are_matched_by_the_key_that_the_values_have(tmp_path, key, saved):
    keys = {"name": NAMES, "fips": np.arange(1001, 1061, 2)}
    places = pd.DataFrame(keys | {"x": POINTS[:, 0], "y": POINTS[:, 1]})
    places.to_csv(tmp_path / "places.csv", **saved)
    pd.DataFrame({key: keys[key], "v": Y})[::-1].to_csv(tmp_path / "v.csv", index=False, **saved)
    found = sp.moran(tmp_path / "places.csv", tmp_path / "v.csv", column="v", neighbours=3, **FAST)
    assert_close(found.statistic, moran_i(nearest(cdist(POINTS, POINTS), 3), Y), rtol=1e-9)
    assert not found.warnings


def test_a_table_with_its_own_values_takes_none_for_a_key_or_a_coordinate():
    places = pd.DataFrame({"count": RNG.permutation(99)[:30], "x": POINTS[:, 0], "y": POINTS[:, 1]})
    assert list(sp.moran_table(places, neighbours=3, permutations=99).index) == ["count"]
    with pytest.raises(sp.InputError, match="--coordinates"):
        sp.moran(pd.DataFrame({"km": POINTS[:, 0], "v": Y}), column="v", neighbours=2)


def test_neighbours_are_found_among_the_places_that_are_left():
    places = pd.DataFrame(POINTS, NAMES, ["x", "y"]).assign(v=np.append(np.nan, Y[1:]))
    expected = moran_i(nearest(cdist(POINTS[1:], POINTS[1:]), 3), Y[1:])
    options = {"neighbours": 3, "drop_missing": True}
    assert_close(sp.moran(places, column="v", **options, **FAST).statistic, expected, rtol=1e-9)
    table = sp.moran_table(places, permutations=99, **options)
    assert list(table.index) == ["v"]
    assert_close(table.statistic, [expected])


@pytest.mark.parametrize(
    ("places", "options", "message"),
    [
        (POINTS, {"neighbours": 3, "radius": 1}, "not both"),
        (POINTS, {"neighbours": 29}, "linked to all"),
        (POINTS, {"radius": 1e-9}, "no point has a neighbour"),
        (np.vstack([POINTS[1:], [np.nan, 0]]), {"radius": 1}, "a coordinate is missing"),
        (
            pd.DataFrame(np.tile(POINTS, 2), columns=["x", "y", "lon", "lat"]),
            {"radius": 1},
            "--coo",
        ),
        (RNG.random((10**5, 2)), {"radius": 1}, "limit of 20,000,000 links"),
        (np.zeros((10**5, 2)), {"neighbours": 1}, "limit of 20,000,000 links"),
    ],
)
def test_what_is_refused(places, options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.moran(places, Y, **options)


def test_weights_that_look_like_distances_get_a_warning():
    d = cdist(POINTS, POINTS)
    off = 1 - np.eye(30)
    for w, warns in (
        (d, True),
        (d**2, True),
        (off / (d + np.eye(30)), False),
        (off * np.exp(-d), False),
        (off * RNG.random((30, 30)), False),
    ):
        assert ("look like distances" in "".join(sp.moran(w, Y, **FAST).warnings)) == warns


def test_values_without_labels_beside_weights_that_have_them_get_a_warning():
    w = pd.DataFrame(ring(30).toarray(), NAMES, NAMES)
    assert "same order" in sp.moran(w, Y, **FAST).warnings[0]
    assert "same order" in sp.moran_table(w, Y[:, None], permutations=99).attrs["warnings"][0]
    assert not sp.moran(w, Y, id="none", **FAST).warnings


DEGREES = pd.DataFrame({"lon": 170 + 20 * POINTS[:, 0], "lat": 70 + 15 * POINTS[:, 1]})


def statistic(*inputs, **options):
    return sp.moran(*inputs, column="v", **options, **FAST).statistic


@pytest.mark.parametrize("titles", [["lon", "lat"], ["Longitude", "Latitude"]])
@pytest.mark.parametrize("in_files", [False, True])
def test_row_order_is_refused_if_the_values_lie_elsewhere(tmp_path, titles, in_files):
    inputs = DEGREES, DEGREES.set_axis(titles, axis=1).assign(v=Y)[::-1].reset_index(drop=True)
    if in_files:
        paths = tmp_path / "places.csv", tmp_path / "values.csv"
        for frame, path in zip(inputs, paths, strict=True):
            frame.to_csv(path, index=False)
        inputs = paths
    with pytest.raises(sp.InputError, match="coordinates differ in 30 of 30 rows"):
        statistic(*inputs, neighbours=4)
    with pytest.raises(sp.InputError, match="coordinates differ in 30 of 30 rows"):
        sp.moran_table(*inputs, neighbours=4)


def test_row_order_is_used_if_the_coordinates_differ_only_in_how_they_are_written():
    expected = statistic(DEGREES, values := pd.DataFrame({"v": Y}), neighbours=4)
    for same in (
        DEGREES.round(2),
        DEGREES.astype("float32"),
        DEGREES.assign(lon=DEGREES.lon - 360),
        DEGREES.mask(DEGREES > 185),
    ):
        assert_close(statistic(DEGREES, same.join(values), neighbours=4), expected, rtol=1e-9)
    moved = (DEGREES + 1).assign(v=Y).set_axis(NAMES)
    assert_close(statistic(DEGREES.set_axis(NAMES), moved, neighbours=4), expected, rtol=1e-9)


def test_a_column_of_values_that_is_called_y_is_no_coordinate():
    places = pd.DataFrame(POINTS, columns=["x", "y"])
    found = sp.moran(places, pd.DataFrame({"x": -Y, "y": Y}), column="y", neighbours=3, **FAST)
    assert_close(found.statistic, moran_i(nearest(cdist(POINTS, POINTS), 3), Y), rtol=1e-9)


@pytest.mark.parametrize(
    "titles",
    [
        ["INTPTLONG", "INTPTLAT"],
        ["INTPTLON10", "INTPTLAT10"],
        ["LONDD", "LATDD"],
        ["sitelng", "SITELAT"],
        ["sitelongitude", "sitelatitude"],
    ],
)
def test_titles_that_differ_only_by_lon_and_lat_are_on_the_sphere(titles):
    expected = statistic(DEGREES.assign(v=Y), neighbours=4)
    places = DEGREES.set_axis(titles, axis=1).assign(v=Y)
    for coordinates in (titles, titles[::-1], None):
        assert_close(statistic(places, neighbours=4, coordinates=coordinates), expected, rtol=1e-9)
    assert_close(statistic(places[titles[::-1]], places[["v"]], neighbours=4), expected, rtol=1e-9)
    in_plane = moran_i(nearest(cdist(POINTS, POINTS), 4), Y)
    assert_close(
        statistic(places.assign(x=POINTS[:, 0], y=POINTS[:, 1]), neighbours=4), in_plane, rtol=1e-9
    )
    places[titles] = POINTS * 1e5  # metres
    assert_close(statistic(places, neighbours=4, coordinates=titles), in_plane, rtol=1e-9)


@pytest.mark.parametrize("titles", [["X_WGS84", "Y_WGS84"], ["GPS_E", "GPS_N"], ["lon", "y"]])
def test_what_may_be_degrees_in_a_plane_gets_a_warning(titles):
    places = DEGREES.set_axis(titles, axis=1)
    options = {"neighbours": 4, "coordinates": titles, **FAST}
    assert "call them lon and lat" in sp.moran(places, Y, **options).warnings[0]
    assert not sp.moran(places * 1000, Y, **options).warnings


@pytest.mark.parametrize(
    ("places", "options", "message"),
    [
        (POINTS, {"radius": 300}, "all within 300 in the plane.*own units, and in km only"),
        (DEGREES, {"radius": 9000}, "all within 9000 km.*Give a smaller radius"),
        (np.zeros((30, 2)), {"neighbours": 2}, "the nearest 2.*coincide"),
    ],
)
def test_a_rule_that_links_all_places_is_named(places, options, message):
    with pytest.raises(sp.InputError, match=f"every place is linked to every other.*{message}"):
        sp.moran(places, Y, **options)


@pytest.mark.parametrize("offset", [0, 100, -127.8, 3000])
@pytest.mark.parametrize("step", [0.1, 1 / 3])
def test_coordinates_in_single_precision_keep_their_ties(step, offset):
    points = (GRID * step + offset).astype("float32")
    frame = pd.DataFrame(points, columns=["x", "y"]).assign(v=Y)
    d = cdist(GRID, GRID)
    assert_close(statistic(frame, radius=step), moran_i(d == 1, Y), rtol=1e-9)
    found = sp.moran(points, Y, neighbours=3, **FAST)
    assert_close(found.statistic, moran_i(nearest(d, 3), Y), rtol=1e-9)
    assert "single precision" in found.notes[0]


def test_degrees_in_single_precision_keep_their_ties():
    places = pd.DataFrame(GRID * [0.1, 0.3] + [100, 40], columns=["lon", "lat"])
    expected = statistic(places.assign(v=Y), neighbours=1)
    assert_close(statistic(places.astype("float32").assign(v=Y), neighbours=1), expected, rtol=1e-9)


@pytest.mark.parametrize("step", [1, 0.25])
def test_coordinates_that_single_precision_holds_exactly_gain_no_ties(step):
    exact = np.random.default_rng(2).integers(0, 200, (30, 2))
    points = (exact * step + 4e6).astype("float32")
    found = sp.moran(points, Y, neighbours=6, **FAST)
    assert_close(found.statistic, moran_i(nearest(cdist(exact, exact), 6), Y), rtol=1e-9)


def test_places_at_zero_far_from_the_others_get_a_warning():
    places = DEGREES.set_axis(NAMES)
    places.iloc[[3, 7]] = 0
    found = sp.moran(places.assign(v=Y), column="v", neighbours=4, **FAST)
    assert "'s3', 's7'" in found.warnings[0]
    assert "longitude 0 and latitude 0" in found.warnings[0]
    grid = pd.DataFrame(GRID * 10, columns=["lon", "lat"]).assign(v=Y)
    assert not sp.moran(grid, column="v", neighbours=4, **FAST).warnings


@pytest.mark.parametrize(
    ("count", "ending"), [(2, "3 columns: 'c0', 'c1', 'year'."), (40, "41 columns.")]
)
def test_the_columns_of_a_total_are_named_if_they_are_few(count, ending):
    counts = pd.DataFrame(np.random.default_rng(2).poisson(9, (30, count))).add_prefix("c")
    places = DEGREES.join(counts).assign(year=2020)
    found = sp.moran(places, column="c0", neighbours=4, per_total=True, **FAST)
    assert f"total over {ending}" in found.notes[1]


def test_single_precision_that_is_too_coarse_for_ties_gets_a_warning():
    for offset, warns in ((100, False), (1e5, True)):
        found = sp.moran((GRID * 0.1 + offset).astype("float32"), Y, neighbours=3, **FAST)
        assert ("too coarse" in "".join(found.warnings)) == warns
