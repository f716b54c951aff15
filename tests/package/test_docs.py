"""The manual matches the code. `test_manual.py` runs its examples."""

import re
import runpy

import manual
import pytest
import yaml
from manual import PAGES
from sweeps import ROOT, snippets

import stein_pipeline as sp
from stein_pipeline.config.load import load
from stein_pipeline.quantities.__main__ import reference


def test_the_config_pages_example_is_valid(tmp_path):
    (text,) = snippets("yaml", [ROOT / "config/README.md"])
    (tmp_path / "config.yaml").write_text(text)
    assert load([tmp_path / "config.yaml"]).studies


@pytest.mark.skipif(not manual.HAS_PINNED_NUMPY, reason="outputs are compared under one NumPy")
@pytest.mark.parametrize("shown", ["0.31", "nan", "0.3 ... 1"])
def test_a_wrong_output_is_noticed(tmp_path, shown):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(0.3)\n```\n\n```text\n0.3\n```\n")
    manual.follow(page)
    page.write_text(page.read_text().replace("\n0.3\n", f"\n{shown}\n"))
    with pytest.raises(AssertionError, match="but the run printed"):
        manual.follow(page)


def test_the_readme_is_short():
    assert len((ROOT / "README.md").read_text().split()) <= 800


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == sp.__version__


def test_the_reference_is_current():
    assert (ROOT / "docs/reference/variables.md").read_text() == reference()
    commands = runpy.run_path(ROOT / "docs/commands.py")["reference"]
    assert (ROOT / "docs/reference/commands.md").read_text() == commands()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_every_public_name_exists_and_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    for module in (sp, sp.models, sp.theory, sp.figures):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and re.search(rf"\b{name}\b", text), name
