"""A moment and a bound on it, added in `quantities` alone, appear for every kind of model."""

import os
import shutil
import subprocess
import sys

from sweeps import ROOT

# The trial moment is twice that of K₃, so the trial bound can be checked against a released one.
MOMENT = """

@of_move()
def trial_moment(G, delta):
    return 2 * np.abs(G * delta) * np.abs(delta)
"""
BOUND = """

@quantity("a trial", "none", Kind.GUARANTEE, bounds="wasserstein")
def trial_bound(K1, K4, trial_moment):
    return (np.sqrt(2 / np.pi) * K1 + trial_moment.mean / 4 + 2 * K4)[:, TARGET]
"""
USE = """
import numpy as np, stein_pipeline as sp, user_models
from curie_weiss import CurieWeiss
from dna_word import Word
from spearman import Spearman
from tolerances import assert_close

def same(cell, *endings):
    for ending in endings:
        trial, released = cell["trial_bound" + ending], cell["wasserstein_bound" + ending]
        assert_close(trial, released, 1e-6)

path = user_models.PathWord(20, "AC")
for model in (path, Spearman(7), Spearman(65), CurieWeiss(9, 0.4), user_models.Sum(5)):
    same(sp.analyse(model, 1000, 0, fit_states=2000), "", "_se")
for model in (sp.models.Runs(50, 0.4, 3), sp.models.Descents(6), sp.models.MannWhitney(6, 0.5)):
    same(sp.analyse(model, 1000, 0), "", "_se", "_exact")

same(sp.analyse(Word(20, "AC"), 1000, 0), "", "_se", "_exact")

by_hand = sp.analyse(sp.models.IID(50, 0.4), 200, 0)
assert by_hand.trial_bound.isnull() and by_hand.trial_bound_exact.isnull()
assert by_hand.wasserstein_bound > 0 and "lacks the moments trial_moment" in by_hand.notes.item()
"""


def test_a_trial_moment_and_its_bound(tmp_path):
    package = shutil.copytree(ROOT / "stein_pipeline", tmp_path / "stein_pipeline")
    for name, text in (("moments", MOMENT), ("terms", BOUND)):
        with open(package / f"quantities/{name}.py", "a") as file:
            file.write(text)
    folders = (tmp_path, ROOT / "examples", ROOT / "tests/support")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-P", "-c", USE]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
