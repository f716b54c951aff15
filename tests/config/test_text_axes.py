"""An axis may hold text, and it stays text."""

import csv
import io
import shutil

import pytest
import xarray as xr
from matplotlib.text import Text
from sweeps import ROOT, invoke, run, write_config

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.figures.gallery import FIGURES

WORDS = ["GT", "unwritten", "=1+1", "漢", "$\\frac{$", "<script>x</script>", "../a, b", "0110"]


def configure(folder, model, grid, **rest):
    shutil.copy(ROOT / "tests/support/user_models.py", folder / "mine.py")
    write_config(folder, {"s": {"model": f"mine.py:{model}", "grid": grid} | rest})
    return folder / "config.yaml"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    configure(
        folder, "Word", {"n": [60, 120], "word": WORDS}, states=100, draws=10**4, fit_states=2000
    )
    output = run(folder)
    assert "<script>x</script>" in output and "Glyph" not in output
    return folder / "results"


@pytest.mark.slow
def test_the_stores_keep_the_words_in_their_order(results):
    for name in ("derive", "simulate", "estimate", "compare", "cube"):
        assert xr.open_zarr(results / f"s/{name}.zarr").word.values.tolist() == WORDS
    cell = sp.open_cube(results / "s").sel(word="GT", n=120)
    assert abs(cell.target_mean - 120 / 16) < 4 * cell.target_mean_se
    assert sp.fit_rates(sp.open_cube(results / "s")).word.size == len(WORDS)
    assert {"ladder"} <= {x.stem for x in (results / "s/figures").glob("*.png")} <= set(FIGURES)


@pytest.mark.slow
def test_show_selects_them_and_the_csv_keeps_them_text(results):
    cell = invoke("show", results / "s", "n=60", "word=../a, b").stdout
    assert "1 cell at word = ../a, b," in cell
    text = invoke("show", results / "s", "n=60", "word=GT,=1+1,0110", "--var", "A", "--csv").stdout
    assert [row["word"] for row in csv.DictReader(io.StringIO(text))] == ["GT", "'=1+1", "'0110"]


@pytest.mark.slow
def test_the_page_and_the_figures_show_them_as_text(results):
    page = (results / "report.html").read_text()
    assert "<script>x" not in page and "&lt;script&gt;x" in page
    cube = sp.open_cube(results / "s")
    for part in (cube.isel(n=0), cube.sel(word=WORDS[4:5]), cube.isel(n=[0])):
        figure = sp.figures.draw(part, "ladder")
        figure.draw_without_rendering()
        assert any("\\$\\frac{\\$" in text.get_text() for text in figure.findobj(Text))
    assert sp.figures.draw(cube.sel(word=["漢"]), "ladder").axes[0].get_title() == "word = <6F22>"


def test_the_model_or_the_values_say_what_is_text(tmp_path):
    def grid(model, word):
        return load([configure(tmp_path, model, {"n": "2e1", "word": word})]).studies["s"].grid

    assert grid("Digits", ["11", "10", "11"]) == {"n": [20], "word": ["11", "10"]}
    assert grid("Word", ["AC", "11"])["word"] == ["AC", "11"]
    for word, message in ((["AC", 11], "put it in quotes"), ("A\nC", "one line")):
        with pytest.raises(sp.InputError, match=message):
            grid("Word", word)
