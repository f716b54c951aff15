"""report.html: one page that needs no other file."""

import json
import os
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import numpy as np
import xarray as xr
import yaml

from stein_pipeline.answers.findings import findings
from stein_pipeline.answers.rates import rate_table
from stein_pipeline.answers.verdict import verdict
from stein_pipeline.arrays import Record
from stein_pipeline.config.source import BUILT_IN
from stein_pipeline.cubes.open import axes_of, axis_label
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.figures.gallery import CAPTIONS, DESCRIPTIONS
from stein_pipeline.report.data import cell_bytes, study_data
from stein_pipeline.report.glossary import glossary
from stein_pipeline.storage.files import read_json, write_text

DATA_BYTES = 12 * 10**6  # for the cells of all the studies
_SCRIPTS = ("text.js", "chart.js", "cell.js", "downloads.js", "explorer.js")
MOST_ROWS = 2000  # of a verdict
_HERE = Path(__file__).parent


def write_report(studies: list[Path], path: Path) -> None:
    """Write the page. `studies` are the folders that hold each study's cube and figures."""
    sections = {}
    room = DATA_BYTES
    for done, folder in enumerate(sorted(studies, key=_cell_count)):  # small ones leave more room
        sections[folder] = _section(folder, room // (len(studies) - done), path.parent)
        room -= len(sections[folder]["data"])
    scripts = [
        (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8"),
        "\n".join((_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    ]
    hashes = [f"'sha256-{b64encode(sha256(x.encode()).digest()).decode()}'" for x in scripts]
    loader = jinja2.FileSystemLoader(_HERE)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    page = templates.get_template("page.html").render(
        studies=[sections[folder] for folder in studies],
        scripts=scripts,
        allowed=" ".join(hashes),
        glossary=_as_json(glossary()),
    )
    write_text(path, page)


def _cell_count(folder: Path) -> int:
    return int(np.prod(read_json(folder / "cube.zarr/status/.zarray").get("shape", [])))


def _as_json(data: Any) -> str:
    """The data for a script element. With no "<", no text of a user's can end that."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _figures(folder: Path, home: Path) -> list[Record]:
    """A study's fixed figures, with the addresses of their PDFs for a page in `home`."""
    return [
        {
            "description": DESCRIPTIONS.get(name, name),
            "caption": caption,
            "png": b64encode((folder / f"{name}.png").read_bytes()).decode(),
            "pdf": quote(os.path.relpath(folder / f"{name}.pdf", home)),
        }
        for name, caption in read_json(folder / CAPTIONS).items()
    ]


def _axes_in_words(cube: xr.Dataset) -> str:
    """The sentence on what a study's axes are, if it has any."""
    if model := BUILT_IN.get(cube.attrs["model"]):
        return f"{model.axes_in_words}."
    names = ", ".join(map(axis_label, axes_of(cube)))
    return f"Its axes are the model's own parameters: {names}." if names else ""


def _section(folder: Path, room: int, home: Path) -> Record:
    """What the template needs of one study, with about `room` bytes of cells."""
    cube = as_whole_cube(folder)
    config = json.loads(cube.attrs["config"])
    return cube.attrs | {
        "verdict": verdict(cube, cube.attrs).with_rows(MOST_ROWS),
        "axes": _axes_in_words(cube),
        "data": _as_json(study_data(cube, room // cell_bytes(cube))),
        "findings": findings(cube),
        "rates": rate_table(cube),
        "figures": _figures(folder / "figures", home),
        "config": yaml.safe_dump(
            config, default_flow_style=None, allow_unicode=True, sort_keys=False
        ),
        "versions": json.loads(cube.attrs["versions"]),
    }
