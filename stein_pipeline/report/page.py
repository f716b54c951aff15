"""report.html: one page that needs no other file."""

import json
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np
import yaml

from stein_pipeline.answers.findings import findings
from stein_pipeline.answers.rates import rate_table
from stein_pipeline.arrays import Record
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.figures.gallery import CAPTIONS
from stein_pipeline.report.data import cell_bytes, study_data
from stein_pipeline.storage.files import read_json, write_text

DATA_BYTES = 12 * 10**6  # for the cells of all the studies
_HERE = Path(__file__).parent


def write_report(studies: list[Path], path: Path) -> None:
    """Write the page. `studies` are the folders that hold each study's cube and figures."""
    sections = {}
    room = DATA_BYTES
    for done, folder in enumerate(sorted(studies, key=_cell_count)):  # small ones leave more room
        sections[folder] = _section(folder, room // (len(studies) - done))
        room -= len(sections[folder]["data"])
    scripts = [
        (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8"),
        (_HERE / "explorer.js").read_text(encoding="utf-8"),
    ]
    hashes = [f"'sha256-{b64encode(sha256(x.encode()).digest()).decode()}'" for x in scripts]
    loader = jinja2.FileSystemLoader(_HERE)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    page = templates.get_template("page.html").render(
        studies=[sections[folder] for folder in studies], scripts=scripts, allowed=" ".join(hashes)
    )
    write_text(path, page)


def _cell_count(folder: Path) -> int:
    return int(np.prod(read_json(folder / "cube.zarr/status/.zarray").get("shape", [])))


def _section(folder: Path, room: int) -> Record:
    """What the template needs of one study, with about `room` bytes of cells."""
    cube = as_whole_cube(folder)
    config = json.loads(cube.attrs["config"])
    figures = [
        (name, caption, b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode())
        for name, caption in read_json(folder / "figures" / CAPTIONS).items()
    ]
    data = study_data(cube, room // cell_bytes(cube))
    # The page opens at the line along n through the cell `at`. Its script counts lines this way.
    line, labels = 0, []
    for k, (axis, position) in enumerate(zip(data["axes"], data["at"], strict=True)):
        if k != data["along"]:
            line = line * len(axis["values"]) + position
            labels.append(f"{axis['name']} = {axis['values'][position]}")
    return cube.attrs | {
        "cells": f"{cube['status'].size:,}",
        "line": ", ".join(labels),
        "answer": data["answers"][line],
        # With no "<", no text of a user's can end the element that holds this.
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "findings": findings(cube),
        "rates": rate_table(cube),
        "figures": figures,
        "config": yaml.safe_dump(
            config, default_flow_style=None, allow_unicode=True, sort_keys=False
        ),
        "versions": json.loads(cube.attrs["versions"]),
    }
