"""The result of `moran_table` for a terminal, a spreadsheet or a program."""

import json

import numpy as np
import pandas as pd

from stein_pipeline.cubes.text import printable, table, upwards
from stein_pipeline.cubes.tidy import frame_as_csv
from stein_pipeline.permutation_tests.moran_table import q_values
from stein_pipeline.permutation_tests.pvalues import Method, p_in_words

LEVEL = 0.05
SHOWN = 20  # rows


def notes(result: pd.DataFrame) -> str:
    return "\n".join(map(printable, ["Moran's I of each column", *result.attrs["notes"]]))


def summary(result: pd.DataFrame) -> str:
    """How many columns are significant, and how many the normal p-value surely gets wrong."""
    tested = result[result["pvalue"].notna()]
    lines = [f"{len(tested):,} of {len(result):,} columns were tested."]
    for letter, adjusted in (("p", np.asarray), ("q", q_values)):
        true, low, high, normal = (
            adjusted(tested[name].to_numpy(dtype=float)) <= LEVEL
            for name in ("pvalue", "pvalue_low", "pvalue_high", "p_normal")
        )
        lines.append(
            f"Significant at {letter} ≤ {LEVEL}: {true.sum():,}. The normal p-value would have "
            f"called {(normal & ~low).sum():,} significant wrongly, and missed "
            f"{(high & ~normal).sum():,}."
        )
        if undecided := ((normal != true) & low & ~high).sum():
            lines[-1] += f" It differs in {undecided:,} more, where the interval does not decide."
    untested = result["reason"][result["pvalue"].isna()].value_counts()
    lines += [f"Not tested, {k:,}: {reason.rstrip('.')}." for reason, k in untested.head(5).items()]
    return "\n".join(map(printable, lines))


def as_text(result: pd.DataFrame) -> str:
    first = result.dropna(subset="pvalue").sort_values(["pvalue", "log10_p_normal"]).head(SHOWN)
    rows = [["column", "Moran's I", "z", "normal p", "p-value", "q-value", "p-value from"]]
    for name, x in first.iterrows():
        limit = x["pvalue_method"] == Method.BELOW
        values = (f"< {upwards(p)}" if limit else f"{p:.2g}" for p in (x["pvalue"], x["qvalue"]))
        numbers = f"{x['statistic']:.4f}", f"{x['z']:.2f}", p_in_words(x["log10_p_normal"], 2)
        source = "an upper limit" if limit else x["pvalue_method"]
        rows.append([str(name), *numbers, *values, source])
    more = "\nThe most significant come first; --csv has all, with their intervals."
    shown = [table(rows) + more * (len(first) < len(result))] * bool(len(first))
    return "\n\n".join([notes(result), *shown, summary(result)])


def as_csv(result: pd.DataFrame) -> str:
    frame = result.reset_index().astype({"n": object, "p_normal": object})
    frame["n"] = frame["n"].where(result["n"].notna().to_numpy(), float("nan"))
    for k in frame.index[frame["log10_p_normal"] < -300]:
        frame.at[k, "p_normal"] = _Tiny(frame.at[k, "log10_p_normal"])
    return frame_as_csv(frame)


def as_json(result: pd.DataFrame) -> str:
    frame = result.reset_index().astype(object)
    return json.dumps(frame.where(frame.notna(), None).to_dict("records"), indent=2)


class _Tiny:
    """A number that floating point would write as 0."""

    def __init__(self, log10: float) -> None:
        self.log10 = log10

    def __str__(self) -> str:
        return p_in_words(self.log10)
