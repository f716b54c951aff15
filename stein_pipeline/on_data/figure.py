"""A permutation test's null law against the normal."""

import os
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.figures import style
from stein_pipeline.figures.canvas import Canvas
from stein_pipeline.theory.normal import extremeness, normal_tail


def save_null_law(
    null: Array, z: float, alternative: str, title: str, path: str | os.PathLike[str]
) -> None:
    """Write a figure of the null law's histogram and tail against the normal's, with z marked.

    `null` holds the standardised statistic under each permutation, ascending.
    """
    extreme = partial(extremeness, alternative=alternative)
    event = {"greater": r"U\geq z", "less": r"U\leq z", "two-sided": r"|U|\geq|z|"}[alternative]
    on_scale = abs(z) < 3 * max(np.abs(null).max(), 4)
    ends = [null[0], null[-1], -4, 4, z if on_scale else 0]
    x = np.linspace(min(ends) - 0.2, max(ends) + 0.2, 600)
    with matplotlib.rc_context(style.RC):
        canvas = Canvas()
        ((body, tail),) = canvas.panels(1, 2, 2.3)
        figure = canvas.figure
        bins = int(np.clip(np.sqrt(len(null)), 8, 70))
        body.hist(null, bins, density=True, color="#56B4E9", label="under permutation")
        body.plot(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), color="black", label="normal")
        beyond = 1 - np.searchsorted(np.sort(extreme(null)), extreme(x)) / len(null)
        tail.plot(x, np.where(beyond > 0, beyond, np.nan), color="#56B4E9")
        tail.plot(x, normal_tail(x, alternative), color="black")
        tail.set(yscale="log", ylim=(0.03 / len(null), 1.5), ylabel=rf"$\mathbb{{P}}({event})$")
        label = f"observed, $z$ = {z:.3g}" + ("" if on_scale else " (off the scale)")
        for ax in (body, tail):
            at = z if on_scale else np.nan
            ax.axvline(at, color="#D55E00", linestyle="--", label=label if ax is body else None)
            ax.set_xlabel("standardised statistic $z$")
        body.set_ylabel("density")
        figure.suptitle(title, fontsize=9)
        figure.legend(loc="outside lower center", ncols=3)
        if str(path).lower().endswith(".pdf"):
            Path(path).write_bytes(style.file_of(figure, "pdf"))
        else:
            figure.savefig(path)
