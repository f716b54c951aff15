"""The package's version tells it from its releases."""

import tomllib

from sweeps import ROOT

import stein_pipeline as sp

LATEST_RELEASED = (0, 2, 0)  # the third release


def test_the_version_is_the_projects_and_is_above_the_releases():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert sp.__version__ == declared, "install the package again"
    assert tuple(map(int, declared.split(".")[:3])) > LATEST_RELEASED
