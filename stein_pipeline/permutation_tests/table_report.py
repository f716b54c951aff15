"""The result of `moran_table` for a terminal, a spreadsheet or a program."""

import json

import pandas as pd

from stein_pipeline.cubes.text import printable, table
from stein_pipeline.cubes.tidy import frame_as_csv
from stein_pipeline.permutation_tests.moran_table import q_values
from stein_pipeline.permutation_tests.pvalues import Method, p_in_words

LEVEL = 0.05
SHOWN = 20  # rows


def notes(result: pd.DataFrame) -> str:
    return "\n".join(map(printable, ["Moran's I of each column", *result.attrs["notes"]]))


def summary(result: pd.DataFrame) -> str:
    """How many columns are significant, and how many the normal p-value would have got wrong."""
    tested = result[result["pvalue"].notna()]
    lines = [f"{len(tested):,} of {len(result):,} columns were tested."]
    for rule, true, normal in (
        (f"p ≤ {LEVEL}", tested["pvalue"], tested["p_normal"]),
        (f"q ≤ {LEVEL}", tested["qvalue"], q_values(tested["p_normal"].to_numpy(dtype=float))),
    ):
        found, claimed = true <= LEVEL, normal <= LEVEL
        undecided = ~found & (tested["pvalue_method"] == Method.BELOW)
        lines.append(
            f"At {rule}, {found.sum():,} are significant. The normal p-value would have called "
            f"{(claimed & ~found & ~undecided).sum():,} significant wrongly, and missed "
            f"{(found & ~claimed).sum():,}."
            + f" {undecided.sum():,} have only an upper limit that does not decide."
            * bool(undecided.any())
        )
    untested = result["reason"][result["pvalue"].isna()].value_counts()
    lines += [f"Not tested, {k:,}: {reason.rstrip('.')}." for reason, k in untested.head(5).items()]
    return "\n".join(map(printable, lines))


def as_text(result: pd.DataFrame) -> str:
    first = result.dropna(subset="pvalue").sort_values(["pvalue", "log10_p_normal"]).head(SHOWN)
    rows = [["column", "Moran's I", "z", "normal p", "p-value", "q-value", "p-value from"]]
    for name, x in first.iterrows():
        limit = "< " * (x["pvalue_method"] == Method.BELOW)
        numbers = f"{x['statistic']:.4f}", f"{x['z']:.2f}", p_in_words(x["log10_p_normal"], 2)
        source = "an upper limit" if limit else x["pvalue_method"]
        rows.append(
            [str(name), *numbers, *(f"{limit}{x[p]:.2g}" for p in ("pvalue", "qvalue")), source]
        )
    more = f"\nThese are the {len(first)} most significant; --csv has all, with their intervals."
    return "\n\n".join(
        [notes(result), table(rows) + more * (len(first) < len(result)), summary(result)]
    )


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
