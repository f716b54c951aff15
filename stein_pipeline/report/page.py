"""report.html: one page that needs no other file."""

import json
from base64 import b64encode
from pathlib import Path

import jinja2
import yaml

from stein_pipeline.arrays import Record
from stein_pipeline.cubes.findings import findings, rate_table
from stein_pipeline.cubes.open import open_cube
from stein_pipeline.figures.gallery import CAPTIONS
from stein_pipeline.storage.files import read_json


def write_report(studies: list[Path], path: Path) -> None:
    """`studies` are the folders that hold each cube and its figures."""
    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    path.write_text(template.render(studies=[_section(x) for x in studies]), encoding="utf-8")


def _section(folder: Path) -> Record:
    cube = open_cube(folder)
    config = json.loads(cube.attrs["config"])
    figures = [
        (name, caption, b64encode((folder / "figures" / f"{name}.png").read_bytes()).decode())
        for name, caption in read_json(folder / "figures" / CAPTIONS).items()
    ]
    return cube.attrs | {
        "cells": f"{cube['status'].size:,}",
        "findings": findings(cube),
        "rates": rate_table(cube),
        "figures": figures,
        "config": yaml.safe_dump(
            config, default_flow_style=None, allow_unicode=True, sort_keys=False
        ),
        "versions": json.loads(cube.attrs["versions"]),
    }
