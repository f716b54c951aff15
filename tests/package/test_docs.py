"""The docs' snippets work as typed, and their tables match the code."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sweeps import NO_FIGURES, ROOT, run, snippets

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.quantities.__main__ import reference

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_snippets_on_the_quick_sweep(tmp_path, monkeypatch):
    """The pages on a user's own class are run by test_install.py and test_recipes.py."""
    shutil.copytree(ROOT / "config", tmp_path / "config")
    assert "Every check passed" in run(tmp_path, *NO_FIGURES)
    monkeypatch.chdir(tmp_path)
    of_a_class = ("tutorial", "own-statistic", "p-values", "recipes", "linear")
    pages = [page for page in PAGES if page.stem not in of_a_class]
    for page in pages:
        exec("\n".join(snippets("python", [page])), {})
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for line in "".join(snippets("sh", pages)).splitlines():
        if re.match(r"stein-pipeline (show|plan|status|clean|mantel)", line):
            subprocess.run(line, shell=True, check=True, env=os.environ | path)
    assert all((tmp_path / name).stat().st_size for name in ("runs.csv", "null.png", "ladder.pdf"))


def test_configs_in_the_docs_are_valid(tmp_path):
    for text in snippets("yaml", PAGES):
        (tmp_path / "config.yaml").write_text(text)
        assert load([tmp_path / "config.yaml"]).studies


def test_the_reference_is_current():
    assert (ROOT / "docs/variables.md").read_text() == reference()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_every_public_name_exists_and_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    for module in (sp, sp.models, sp.theory, sp.figures):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and re.search(rf"\b{name}\b", text), name
