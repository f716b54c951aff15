"""A quantity is declared once, and readers of cubes use what is there."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from sweeps import ROOT
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers import findings, show
from stein_pipeline.answers.rates import rate_table
from stein_pipeline.cubes import audit
from stein_pipeline.quantities.declaration import Formulas
from stein_pipeline.quantities.variables import VARIABLES
from stein_pipeline.stages.estimate import Estimated

TOY = """

@quantity("a toy", "none", Kind.GUARANTEE, dims=H, bounds="distance", label="toy bound")
def toy(bound, third):
    return FACTOR * bound + 0 * third.mean
"""
USE = """
import stein_pipeline as sp, xarray as xr
from matplotlib.text import Text
from stein_pipeline.answers import show
from stein_pipeline.cubes import audit
from stein_pipeline.quantities.__main__ import reference

cells = [sp.analyse(sp.models.IID(n, 0.3, 1), 50, 0) for n in (100, 400, 1600)]
cube = xr.concat(cells, "n", coords="minimal", compat="override")
assert (cube.toy_exact == 2 * cube.bound_exact).all() and (cube.toy_se > 0).all()
assert ("distance_exact", "toy_exact") in audit.guarantees(cube)
assert audit.deviations(cube)["toy"].notnull().all() and "`toy_exact`" in reference()
assert "toy bound" in show.show(cells[0]) and "toy[sin_target]" in show.show(cube, ["toy"])
assert (abs(sp.fit_rates(cube).toy + 0.5) < 1e-9).all()
assert "toy bound" in [x.get_text() for x in sp.figures.draw(cube, "ladder").findobj(Text)]
old = cube.drop_vars(["toy", "toy_se", "toy_exact"])
assert "toy" not in sp.fit_rates(old) and sp.figures.draw(old, "ladder")
"""


@pytest.mark.slow
@pytest.mark.parametrize("factor", ["2", "1e-9"])
def test_a_toy_bound_is_added_in_one_place(tmp_path, factor):
    package = tmp_path / "stein_pipeline"
    shutil.copytree(ROOT / "stein_pipeline", package)
    with open(package / "quantities/terms.py", "a") as file:
        file.write(TOY.replace("FACTOR", factor))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-P", "-c", USE], env=environment, capture_output=True, text=True
    )
    if factor == "2":
        assert done.returncode == 0, done.stderr
    else:
        assert "the audit found a bug" in done.stderr and "exceeds toy_exact" in done.stderr


def test_a_misspelt_name_fails_at_once():
    with pytest.raises(NameError, match="K9"):
        Formulas({"K1"}).step(lambda K1, K9: K1)
    with pytest.raises(NameError, match="kolmogorov_bonud"):
        Estimated(values={"kolmogorov_bonud": 1.0})
    with pytest.raises(NameError, match="bound of shape"):
        Estimated(values={"bound": 1.0})


@pytest.fixture(scope="module")
def whole():
    cells = [sp.analyse(sp.models.Runs(n, 0.5, 2), 50, 500) for n in (100, 400, 1600)]
    return xr.concat(cells, "n", coords="minimal", compat="override")


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["derive", "simulate", "estimate", "compare", "cube"])
def test_readers_use_what_is_there(whole, stage):
    cube = whole.drop_vars([v.name for v in VARIABLES.values() if v.stage == stage])
    assert sp.figures.draw(cube, "ladder") and findings.findings(cube) and rate_table(cube)
    for name in ("terms", "kolmogorov", "embedding", "eigenvalues", "audit", "pairs"):
        sp.figures.draw(cube, name)
    assert "bound" in show.show(cube.isel(n=[0])) and audit.audit(cube).outliers == []
    assert_close(sp.fit_rates(cube).B, -0.5, atol=0.02)
    assert np.isfinite(float(show.as_csv(cube).splitlines()[1].split(",")[0]))
