"""The result of `moran_table` for a terminal, a spreadsheet or a program."""

import json
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stein_pipeline.answers.numbers import LOG10_TINY, from_log10, p_value_text
from stein_pipeline.answers.tables import frame_as_csv, printable, table
from stein_pipeline.arrays import Array
from stein_pipeline.estimation.pvalues import Method
from stein_pipeline.on_data.result import LEVEL

SHOWN_ROWS = 20


def heading(result: pd.DataFrame) -> str:
    """The test's name, and the notes on how its input was read."""
    return "\n".join(map(printable, ["Moran's I of each column", *result.attrs["notes"]]))


def significance(result: pd.DataFrame, q_values: Callable[[Array], Array]) -> str:
    """How many columns are significant, and how many the normal p-value surely gets wrong."""
    tested = result[result["pvalue"].notna()]
    lines = [f"{len(tested):,} of {len(result):,} columns were tested."]
    for letter, adjusted in (("p", np.asarray), ("q", q_values)):
        significant, possibly, surely, by_normal = (
            adjusted(tested[name].to_numpy(dtype=float)) <= LEVEL
            for name in ("pvalue", "pvalue_low", "pvalue_high", "p_normal")
        )
        lines.append(
            f"Significant at {letter} ≤ {LEVEL}: {significant.sum():,}. The normal p-value would "
            f"have called {(by_normal & ~possibly).sum():,} significant wrongly, and missed "
            f"{(surely & ~by_normal).sum():,}."
        )
        if undecided := ((by_normal != significant) & possibly & ~surely).sum():
            lines[-1] += f" It differs in {undecided:,} more, where the interval does not decide."
    untested = result["reason"][result["pvalue"].isna()].value_counts()
    lines += [f"Not tested, {k:,}: {reason.rstrip('.')}." for reason, k in untested.head(5).items()]
    return "\n".join(map(printable, lines))


def most_significant(result: pd.DataFrame) -> str:
    """The table of the columns with the least p-values, or "" if no column was tested."""
    tested = result.dropna(subset="pvalue")
    first = tested.sort_values(["pvalue", "log10_p_normal"]).head(SHOWN_ROWS)
    if first.empty:
        return ""
    rows = [["column", "Moran's I", "z", "normal p", "p-value", "q-value", "p-value from"]]
    for name, x in first.iterrows():
        method = x["pvalue_method"]
        normal = f"{x['statistic']:.4f}", f"{x['z']:.2f}", from_log10(x["log10_p_normal"], 2)
        true = (p_value_text(x[column], method, 2) for column in ("pvalue", "qvalue"))
        source = "an upper limit" if method == Method.BELOW else method
        rows.append([str(name), *normal, *true, source])
    text = table(rows)
    if len(first) < len(result):
        text += "\nThe most significant come first; --csv has all, with their intervals."
    return text


def as_csv(result: pd.DataFrame) -> str:
    """Every row, unrounded. A normal p-value that underflows is written from its logarithm."""
    frame = result.reset_index().astype({"n": object, "p_normal": object})
    frame["n"] = frame["n"].where(result["n"].notna().to_numpy(), float("nan"))
    for k in frame.index[frame["log10_p_normal"] < LOG10_TINY]:
        frame.at[k, "p_normal"] = _TinyNumber(frame.at[k, "log10_p_normal"])
    return frame_as_csv(frame)


def as_json(result: pd.DataFrame) -> str:
    """Every row as an object, with null for what is unknown."""
    frame = result.reset_index().astype(object)
    return json.dumps(frame.where(frame.notna(), None).to_dict("records"), indent=2)


@dataclass
class _TinyNumber:
    """A number that floating point would write as 0. As a `str`, CSV would mark it as text."""

    log10: float

    def __str__(self) -> str:
        return from_log10(self.log10)
