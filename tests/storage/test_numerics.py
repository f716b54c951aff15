"""A cache key changes when a model's numbers do, and only then."""

import json
import os
import shutil
import subprocess
import sys

import numerics
import pytest
from sweeps import ROOT

from stein_pipeline.config.source import BUILT_IN
from stein_pipeline.storage import versions

RECORDED = json.loads(numerics.RECORD.read_text())


@pytest.mark.parametrize("model", [*BUILT_IN, versions.USERS_MODEL])
def test_numbers_do_not_change_under_one_key(model):
    recorded = RECORDED[model]
    if recorded["numpy"] != versions.NUMPY:
        pytest.skip(f"recorded with NumPy {recorded['numpy']}, which has keys of its own")
    assert versions.numerics(model) == recorded["key"], "run tests/support/numerics.py"
    assert not numerics.differences(numerics.sums(model), recorded["sums"]), "raise NUMERICS"


@pytest.mark.parametrize("factor", [1.0001, float("nan")])
def test_a_change_is_seen(monkeypatch, factor):
    before, model = numerics.sums("cyclic_chain"), BUILT_IN["cyclic_chain"]
    simulate = model.simulate

    def changed(*arguments):
        (moments := simulate(*arguments)).W_next[:] *= factor
        return moments

    monkeypatch.setattr(model, "simulate", changed)
    assert numerics.differences(numerics.sums("cyclic_chain"), before) == ["simulate/pairs/W_next"]


@pytest.mark.parametrize(
    ("file", "old", "new", "same"),
    [
        ("models/runs/model.py", '"""', '""" ', [True, True]),
        ("storage/versions.py", '"iid": ', '"iid": 100', [True, False]),
        ("quantities/moments.py", "def U_squared", "def U_square", [False, False]),
        ("quantities/variables.py", "POINTS = ", "POINTS = 1 + ", [False, False]),
    ],
)
def test_which_edits_keep_the_cache(tmp_path, file, old, new, same):
    path = shutil.copytree(ROOT / "stein_pipeline", tmp_path / "stein_pipeline") / file
    path.write_text(path.read_text().replace(old, new, 1))
    code = "from stein_pipeline.storage.versions import *; "
    code += "print(numerics('runs'), numerics('iid'), whole_package())"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    found = subprocess.check_output([sys.executable, "-P", "-c", code], env=env, text=True).split()
    ours = versions.numerics("runs"), versions.numerics("iid"), versions.whole_package()
    assert [a == b for a, b in zip(found, ours, strict=True)] == [*same, False]
