"""Exact values computed apart from this project, to ten digits: by visiting every state for small
n, and by a Walsh expansion and a 60-digit transfer matrix for large n."""

import csv
from pathlib import Path


def _rows(name):
    with open(Path(__file__).parents[1] / "data" / name) as file:
        rows = list(csv.DictReader(file))
    return [
        {k: v if k in ("model", "approximation") else float(v) for k, v in row.items() if v}
        for row in rows
    ]


RUNS, PERMUTATIONS = _rows("runs.csv"), _rows("permutations.csv")
REFINED, APPROXIMATIONS = _rows("refined.csv"), _rows("approximations.csv")
JOINT = _rows("joint.csv")


def runs_row(n, p, d):
    return next(row for row in RUNS if (row["n"], row["p"], row["d"]) == (n, p, d))
