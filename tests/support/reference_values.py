"""Exact values computed apart from this project, to ten digits: by visiting every state for small
n, and by a Walsh expansion and a 60-digit transfer matrix for large n."""

import csv
from pathlib import Path


def _rows(name):
    with open(Path(__file__).parents[1] / "data" / name) as file:
        rows = list(csv.DictReader(file))
    return [
        {
            k: v if k in ("model", "approximation", "case", "pattern") else float(v)
            for k, v in row.items()
            if v
        }
        for row in rows
    ]


RUNS, PERMUTATIONS = _rows("runs.csv"), _rows("permutations.csv")
REFINED, APPROXIMATIONS = _rows("refined.csv"), _rows("approximations.csv")
JOINT = _rows("joint.csv")
LINEAR, SUBGRAPHS = _rows("linear.csv"), _rows("subgraphs.csv")


def exact_value(cell, name):
    """What a cell has for a column of the reference."""
    if name in cell.term:
        return cell.pair_term_exact.sel(term=name)
    if name.startswith("chi2_size_bound_"):
        return cell.chi2_size_bound_exact.sel(nominal_level=float(name.rpartition("_")[2]))
    if name == "refined_bound_target":
        return cell.refined_bound_exact.sel(h="sin_target")
    return cell.get(f"{name}_exact", cell[name])


def runs_row(n, p, d):
    return next(row for row in RUNS if (row["n"], row["p"], row["d"]) == (n, p, d))
