"""Each model's blocks, as a few sums. Run this file to record them after raising a version."""

import json
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
from all_blocks import AllBlocks

from stein_pipeline.config.load import load
from stein_pipeline.stages import STAGES, visit
from stein_pipeline.stages.cell import cells_of
from stein_pipeline.storage import records, versions

TESTS = Path(__file__).parents[1]
RECORD = TESTS / "data/numerics.json"
DATA = TESTS.parent / "config/data"
MATRICES = {"b": str(DATA / "places.csv"), "c": str(DATA / "values.csv")}


def _own(reference, **grid):
    """The reference seeds the stream, so it must not depend on where the checkout lies."""
    return {"model": reference, "grid": grid, "fit_states": 2000}


STUDIES = {
    "runs": [{"grid": {"n": [41, 200_003], "p": 0.37, "d": [2, 5]}}],
    "iid": [
        {"grid": {"n": 41, "p": 0.37, "d": 2}},
        *({"grid": {"n": 41, "d": 2}, "options": {"law": x}} for x in ("uniform", "exponential")),
    ],
    "mann_whitney": [{"grid": {"n": [7, 41], "p": 0.37}}],
    "descents": [{"grid": {"n": [6, 42]}}],
    "inversions": [{"grid": {"n": [6, 42]}}],
    "matrices": [{"grid": {"n": [6, 15]}, "options": MATRICES}],
    "cyclic_chain": [{"grid": {"n": 41, "d": 4}}],
    "subgraph": [{"grid": {"n": [5, 70], "p": 0.37, "pattern": ["triangle", "paw"]}}],
    versions.USERS_MODEL: [
        _own("tests/support/user_models.py:Sum", n=5),
        _own("examples/t_test.py:TTest", n=5, population="expon"),
        _own("examples/triangles.py:Triangles", n=6, p=0.37),
        _own("examples/u_statistic.py:WeightedU", n=9, reach=2),
        _own("examples/dna_word.py:Word", n=[4, 41], word="ACA"),
        _own("examples/spearman.py:Spearman", n=[7, 65]),
        _own("examples/curie_weiss.py:CurieWeiss", n=9, beta=0.37),
    ],
}


def _leaves(value, path):
    if isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(part, f"{path}/{'' if isinstance(name, int) else name}")
    elif (x := np.asarray(value)).dtype.kind in "biuf":
        yield path, np.nan_to_num(x.astype(float).ravel(), nan=-1, posinf=-2, neginf=-3)


def sums(model):
    """For each name in any block: how many blocks have it, and two sums of its entries."""
    found = {}
    for section in STUDIES[model]:
        section = {"model": model, "states": 250, "draws": 12_000} | section
        with chdir(TESTS.parent):
            study = load([], {"studies": {"s": section}}).studies["s"]
        for cell in cells_of(study):
            blocks = AllBlocks()
            visit.visit(cell, list(STAGES), blocks, np.inf)
            for (stage, _), block in blocks.items():
                if stage not in STAGES:  # it is a stage's outcome
                    continue
                for path, x in _leaves(records.decode(block), stage):
                    x = np.arcsinh(x)  # so that no one cell swamps the others
                    ramp = np.linspace(1, 2, len(x))
                    found[path] = found.get(path, 0) + np.array([1, abs(x).sum(), x @ ramp])
    return {path: [float(f"{y:.9g}") for y in x] for path, x in sorted(found.items())}


def differences(found, recorded):
    """Rounding differs between processors, and may move an atom to the next bin of a histogram."""
    changed = sorted(found.keys() ^ recorded.keys())
    for path in found.keys() & recorded.keys():
        counts = path.startswith(("compare/gaps", "compare/target", "compare/convex"))
        room = (1e-3 if counts else 1e-6) * recorded[path][1] + 1e-6
        changed += [path] * (not np.allclose(found[path], recorded[path], rtol=0, atol=room))
    return changed


if __name__ == "__main__":
    old, new = json.loads(RECORD.read_text()) if RECORD.exists() else {}, {}
    for model in STUDIES:
        key, before = versions.numerics(model), old.get(model, {})
        new[model] = {"numpy": versions.NUMPY, "key": key, "sums": sums(model)}
        if before.get("key") == key:
            if changed := differences(new[model]["sums"], before["sums"]):
                sys.exit(f"{model} changed in {changed[0]}: raise its number in NUMERICS first.")
            new[model] = before
    RECORD.write_text(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(x)}" for k, x in new.items()) + "\n}\n"
    )
