"""The report, in a real browser with no network."""

import io
import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright
from sweeps import ROOT, cube, run, write_config
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.report.page import write_report
from stein_pipeline.storage.store import write_cube

pytestmark = pytest.mark.slow
EVIL = ["</script><script>alert(1)</script>", "=1,<a href='x'>%{y}</a> $x$ &amp;"]
MODEL = """
from spearman import Spearman

class Mine(Spearman):
    names = ["<img src=x onerror=alert(1)>"]

    def __init__(self, n, note: str):
        if n == 9:
            raise ValueError("</p><!-- " + note)
        self.n = n
"""
PROJECTED = "projected Kolmogorov bound"
GRID = {"n": [100, 1000, 10_000], "p": [0.3, 0.5], "d": [2, 3]}


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        assert not os.environ.get("REQUIRE_BROWSER"), "Chromium is required"
        pytest.skip("needs chromium on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, browser):
    folder, small = tmp_path_factory.mktemp("report"), {"states": 100, "draws": 5000}
    mine = {"model": "mine.py:Mine", "grid": {"n": [9, 12], "note": EVIL}, "fit_states": 2000}
    write_config(folder, {"s": {"model": "runs", "grid": GRID} | small, "é t": mine | small})
    (folder / "mine.py").write_text(MODEL)
    shutil.copy(ROOT / "examples/spearman.py", folder)
    run(folder, status=1)
    return folder


@contextmanager
def opened(browser, path, **options):
    faults = []
    with browser.new_context(offline=True, **options) as context:
        page = context.new_page()
        page.on("console", lambda x: x.type in ("error", "warning") and faults.append(x.text))
        page.on("pageerror", lambda x: faults.append(x))
        page.on("dialog", lambda x: (faults.append(x.message), x.dismiss()))
        page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(x.url))
        page.goto(path.as_uri())
        yield page
    assert not faults


def drawn(page, name):
    traces = page.evaluate("document.getElementById('chart').data")
    return next((x["x"], x["y"]) for x in traces if x["legendgroup"] == name)


def row(page, name):
    head = page.locator("#cell th", has_text=re.compile(f"^{re.escape(name)}$"))
    return head.locator("xpath=../td").all_inner_texts()


def assert_equal_to_digits(found, expected, digits):
    assert_close(np.array(found, float), expected, 6 * 10.0**-digits)


def point_at(page, trace, k):
    marker = page.locator("#chart .scatterlayer .trace").nth(trace).locator(".point").nth(k)
    marker.scroll_into_view_if_needed()
    box = marker.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_each_control_shows_the_cubes_numbers(browser, folder):
    found = cube(folder)
    with opened(browser, folder / "results/report.html") as page:
        page.select_option("#axis-1", label="0.5")
        page.select_option("#axis-2", label="3")
        line = found.sel(p=0.5, d=3)
        assert drawn(page, "Kolmogorov distance")[0] == GRID["n"]
        assert_equal_to_digits(drawn(page, "Kolmogorov distance")[1], line.kolmogorov_exact, 6)
        expect(page.locator("#answer")).to_contain_text("by up to 0.0073 at n = 10,000")

        page.mouse.move(*point_at(page, 0, 1))
        bound = f"{line.kolmogorov_bound_exact[1]:.4g}"
        expect(page.locator("#readout")).to_contain_text(f"{PROJECTED}: {bound} (guarantee)")
        page.mouse.click(*point_at(page, 0, 1))
        expect(page.locator("#cell-title")).to_have_text("The cell n = 1,000, p = 0.5, d = 3")
        cell = line.sel(n=1000)
        assert row(page, PROJECTED) == [bound, "guarantee"]
        assert row(page, "second-order Kolmogorov bound")[1] == "guarantee, the best"
        expect(page.locator(".verdict:visible [aria-current=true] th")).to_have_text("1,000")
        assert_equal_to_digits(row(page, "term B")[0], cell.B_exact, 4)
        at, in_row = cell.sel(nominal_level=1e-3), row(page, "0.001")
        assert_equal_to_digits(in_row[:3], at.true_size_exact.sel(approximation="reference"), 4)
        assert_equal_to_digits(
            in_row[3:], [*at.critical_value_exact, *at.critical_value_two_sided_exact], 9
        )
        for name, title in (("Lambda", "Λ (exact)"), ("Sigma", "Σ (exact)")):
            assert_equal_to_digits(
                page.get_by_label(title).locator("td").all_inner_texts(),
                cell[name].values.ravel(),
                4,
            )

        page.select_option("#along", label="d")
        page.select_option("#quantity", label="term A")
        assert_equal_to_digits(drawn(page, "term A")[1], found.A_exact.sel(n=1000, p=0.5), 6)
        page.select_option("#alternative", label="upper")
        for name in ("gamma", "reference"):
            page.select_option("#approximation", name)
            size = found.true_size_exact.sel(n=1000, p=0.5, nominal_level=1e-6, approximation=name)
            ratios = drawn(page, f"size at 1e-06, upper test, {name}")[1]
            assert_equal_to_digits(ratios, size.sel(alternative="greater") / 1e-6, 6)
        for k in range(page.locator("#quantity option").count()):
            page.select_option("#quantity", index=[k])  # an older Playwright ignores a bare 0
            assert page.evaluate("document.getElementById('chart').data.length")


def test_estimates_noise_and_users_text(browser, folder):
    cell = cube(folder, "é t").sel(n=12, note=EVIL[1])
    with opened(browser, folder / "results/report.html") as page:
        page.select_option("#study", label="é t")
        page.select_option("#axis-1", index=1)
        page.select_option("#along", label="note")
        shown, kind = row(page, PROJECTED)
        assert_equal_to_digits(
            shown.split(" ± "), [cell.kolmogorov_bound, 1.96 * cell.kolmogorov_bound_se], 2
        )
        assert kind in ("estimate", "says nothing") and row(page, "Kolmogorov distance")[
            1
        ].startswith("noise")
        symbols = page.evaluate("document.getElementById('chart').data.map(x => x.marker.symbol)")
        assert set(symbols) == {"diamond-open", "triangle-down-open"}
        assert page.locator("#chart .xtick").all_text_contents() == [x[:20] for x in EVIL]
        assert "<img src=x" in page.inner_text("#cell") and EVIL[1] in page.inner_text(
            "#cell-title"
        )
        page.select_option("#axis-0", label="9")
        assert f"ValueError: </p><!-- {EVIL[1]}" in page.inner_text("#cell")
        assert not page.locator("#glance img, #cell img, #chart a, .verdict a, #cell a").count()
        page.select_option("#along", label="n")
        expect(page.locator("#caption")).to_contain_text("missing at n = 9: error: ")
        assert drawn(page, "no value")[1] == [0.5, None]


def test_by_keyboard_on_a_phone(browser, folder):
    with opened(
        browser, folder / "results/report.html", viewport={"width": 360, "height": 700}
    ) as page:
        for _ in range(6):  # four links and the study come first
            page.keyboard.press("Tab")
        page.keyboard.press("ArrowUp")
        expect(page.locator("#cell-title")).to_contain_text("n = 1,000,")
        assert page.evaluate("document.activeElement.id") == "axis-0"
        page.locator(".verdict dfn", has_text="Guaranteed").focus()
        expect(page.locator("#meaning")).to_contain_text("The true distance cannot be above it")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_without_scripts(browser, folder):
    with opened(browser, folder / "results/report.html", java_script_enabled=False) as page:
        assert page.locator("#controls").is_hidden() and page.locator("figure img").count() > 9
        assert "Guaranteed" in page.inner_text(".verdict")
        page.click("#study-1 summary")
        assert "exact bounds hold" in page.inner_text("#study-1")


def test_the_first_screen_and_the_folded_details(browser, folder):
    size = {"width": 1366, "height": 768}
    with opened(browser, folder / "results/report.html", viewport=size) as page:
        parts = ("#controls", ".verdict:visible", "#chart")
        controls, *below = (page.locator(x).bounding_box() for x in parts)
        for box in below:
            assert controls["y"] + controls["height"] <= box["y"] <= 768 - box["height"]
        assert not page.locator("details[open]").count()
        assert page.locator("#quantity optgroup").first.locator("option").count() == 3
        for study in ("s", "é t"):
            page.select_option("#study", study)
            assert not re.search(r"sp\.|stein-pipeline|\w_\w", page.inner_text("#glance"))
        page.click("nav >> text=é t")
        expect(page.locator("nav")).to_be_in_viewport()
        assert "study=" in page.url
        for figure in page.locator("#study-2 figure").all():
            assert len(figure.locator("img").get_attribute("alt").split()) > 8
            pdf = unquote(figure.locator("a").get_attribute("href"))
            assert (folder / "results" / pdf).read_bytes().startswith(b"%PDF")


def test_reload_back_a_link_and_another_study_keep_the_view(browser, folder):
    def assert_view(page, n):
        expect(page.locator("#cell-title")).to_have_text(f"The cell n = {n:,}, p = 0.5, d = 3")
        expect(page.locator("#axis-0")).to_have_value(str(n))
        expect(page.locator("#quantity")).to_have_value("term B")
        assert drawn(page, "term B")

    with opened(browser, folder / "results/report.html") as page:
        for control, value in (("axis-1", "0.5"), ("axis-2", "3"), ("quantity", "term B")):
            page.select_option(f"#{control}", value)
        for n in (1000, 100):
            page.select_option("#axis-0", str(n))
        page.reload()
        assert_view(page, 100)
        page.go_back()
        assert_view(page, 1000)
        page.goto("about:blank")
        page.go_back()
        assert_view(page, 1000)
        page.select_option("#study", "é t")
        expect(page.locator("#quantity")).to_have_value("term B")
        page.select_option("#study", "s")
        assert_view(page, 1000)
        link = page.evaluate("document.getElementById('link').href")
        page.goto("about:blank")
        page.goto(link)
        assert_view(page, 1000)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return Path(download.value.path()).read_text()


def test_a_view_can_be_taken_away(browser, folder):
    with opened(browser, folder / "results/report.html") as page:
        table = pd.read_csv(io.StringIO(downloaded(page, "#csv")))
        rows = table[table.quantity == "Kolmogorov distance"]
        line = cube(folder).sel(p=rows.p.iloc[0], d=rows.d.iloc[0], n=rows.n.values)
        assert_equal_to_digits(rows.value, line.kolmogorov_exact, 6)
        assert set(rows.kind) == {"exact"} and rows.low.isna().all()

        page.select_option("#study", "é t")
        page.select_option("#along", "note")
        table = pd.read_csv(io.StringIO(downloaded(page, "#csv")))
        rows = table[table.quantity == PROJECTED]
        assert rows.note.tolist() == [EVIL[0], f"'{EVIL[1]}"]
        line = cube(folder, "é t").sel(n=12)
        upper = line.kolmogorov_bound + 1.96 * line.kolmogorov_bound_se
        assert_equal_to_digits(rows.high, upper, 2)
        svg = ElementTree.fromstring(downloaded(page, "#svg"))
        assert {x[:20] for x in EVIL} <= set(svg.itertext())
        assert not [x for x in svg.iter() if x.tag.endswith(("}script", "}a"))]


def test_the_chart_of_sizes(browser, folder):
    def traces():
        return page.evaluate("document.getElementById('chart').data")

    with opened(browser, folder / "results/report.html") as page:
        page.select_option("#alternative", "less")
        zeros = [x for x in traces() if x.get("yaxis") == "y2"]
        assert zeros and all(x["mode"] == "markers" and "error_y" not in x for x in zeros)
        assert any("level 1e-9: 0 (exact)" in x["hovertext"] for x in zeros)
        page.select_option("#study", "é t")  # 5,000 draws resolve the level 0.01, and not 0.001
        shown = {x["name"] for x in traces() if x.get("visible") is True}
        assert shown == {"level 0.05", "level 0.01"}


def test_a_study_of_100_000_cells(browser, folder, tmp_path):
    one = sp.open_cube(folder / "results/s").isel(
        n=[1], p=[0], d=[0], i=[0, 1], j=[0, 1], point=[0]
    )
    many = xr.Dataset(attrs=one.attrs).assign(one.isel(n=[0] * 1000, p=[0] * 100))
    many = many.assign_coords(n=np.arange(1000, 2000), p=np.arange(1, 101) / 128)
    write_cube(tmp_path / "s/cube.zarr", many)
    write_report([tmp_path / "s"], tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 25e6
    with opened(browser, tmp_path / "report.html") as page:
        assert re.search(
            r"of the 100,000 cells: \d+ of the 1,000 values of n", page.inner_text("#left-out")
        )
        x, y = drawn(page, "Kolmogorov distance")
        assert "100,000 cells" in page.inner_text(".verdict")
        expect(page.locator(".verdict [aria-current=true] th")).to_have_text("1,999")
        assert (x[0], x[-1]) == (1000, 1999)
        assert_equal_to_digits(y, one.kolmogorov_exact.item(), 6)


def test_the_page_follows_the_list_of_studies(folder, tmp_path):
    shutil.copytree(folder / "results", tmp_path / "results")
    write_config(tmp_path, {"s": {"model": "runs", "grid": GRID, "states": 100, "draws": 5000}})
    run(tmp_path)
    assert 'id="study-2"' not in (tmp_path / "results/report.html").read_text()
