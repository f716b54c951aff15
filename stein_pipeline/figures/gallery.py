"""The figures by name, and saving them all."""

import os
import textwrap
from collections.abc import Callable
from functools import cache
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stein_pipeline.cubes.open import Cube
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.figures import bounds, diagnostics, sizes
from stein_pipeline.figures.canvas import Canvas, GivenPanel
from stein_pipeline.figures.style import RC, DoesNotApply, file_of, label_short_ranges, value_text
from stein_pipeline.storage.files import write_json

CAPTIONS = "captions.json"
FIGURES: dict[str, Callable[[xr.Dataset, Canvas], str]] = {  # each returns its caption
    "ladder": bounds.ladder,
    "sizes": sizes.sizes,
    "terms": bounds.terms,
    "tightness": bounds.tightness,
    "kolmogorov": bounds.kolmogorov,
    "joint": bounds.joint,
    "chi2": bounds.chi2,
    "embedding": bounds.embedding,
    "eigenvalues": diagnostics.eigenvalues,
    "audit": diagnostics.audit,
    "pairs": diagnostics.pairs,
}
SLOWEST = ("audit", "sizes", "pairs")  # to draw
# What each looks like, for a reader who cannot see it.
DESCRIPTIONS = {
    "ladder": "Curves of the distance for a smooth function, with those of its bounds above it",
    "sizes": "Curves of a test's true size over its level, one for each level, around a grey band",
    "terms": "Curves of the terms A, B and C on a logarithmic scale",
    "tightness": "Coloured maps over two axes, of how many times the distance each bound is",
    "kolmogorov": "Curves of the Kolmogorov distance, and of any bounds above it",
    "joint": "Curves of the error of all the columns together, and of two joint tests' sizes",
    "chi2": "Quantiles of the χ² test's statistic against those of the χ² law, with the diagonal",
    "embedding": "Curves of the bounds with the embedding, and of the bound without it",
    "eigenvalues": "Curves of Σ's eigenvalues, and of the two parts of the bound for its limit",
    "audit": "A row of points for each estimate: its errors, between the bars that chance allows",
    "pairs": "Scatter plots of the mean step and of the target's quantiles, with the diagonal",
}


def _draw_on(canvas: Canvas, cube: xr.Dataset, name: str) -> str | None:
    """Draw the named figure of a whole cube. Return its caption, or None if it does not apply."""
    if 0 in cube.sizes.values():
        return None
    try:
        with matplotlib.rc_context(RC if canvas.styled else {}):
            caption = FIGURES[name](cube, canvas)
            label_short_ranges(canvas.axes)
            _name_the_columns(cube, canvas)
    except DoesNotApply:
        return None
    return caption


def _name_the_columns(cube: xr.Dataset, canvas: Canvas) -> None:
    """Put the names of the target and the other columns in the title, if the cells agree."""
    cells = cube["column_name"].transpose(..., "i").values.reshape(-1, cube.sizes["i"])
    named = {tuple(filter(None, cell)) for cell in cells} - {()}
    if len({names[-1] for names in named}) == 1 and cube["i"].size >= cube["target"].max():
        *others, target = (value_text(name, longest=32) for name in min(named))
        text = f"Target: {target}"
        if len(named) == 1 and others:
            text += f", with {', '.join(others[:3])}"
            if len(others) > 3:
                text += " and more"
        canvas.title(textwrap.fill(text, 46))  # which fits into 3.4 inches


def draw(cube: Cube, name: str, ax: Axes | None = None, style: bool = True) -> Figure | None:
    """One figure of a cube.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, any selection from one, or its store.
    name : str
        One of ladder, sizes, terms, tightness, kolmogorov, joint, chi2, embedding, eigenvalues,
        audit and pairs. For sizes, select an `alternative` or an `approximation` to draw only that.
    ax : matplotlib.axes.Axes, optional
        The panel to draw into, for a figure that has one panel for this selection.
    style : bool, optional
        With False, your own matplotlib settings hold: fonts, sizes, the grid and the frame.

    Returns
    -------
    matplotlib.figure.Figure or None
        None where the cube has nothing for that figure.

    Raises
    ------
    InputError
        If there is no such figure, or if `ax` is given and the figure has several panels.

    Examples
    --------
    >>> sp.figures.draw("results/runs/cube.zarr", "ladder").savefig("ladder.pdf")
    """
    if name not in FIGURES:
        raise InputError(f"there is no figure '{name}'. {suggest(name, FIGURES)}")
    canvas = Canvas(style) if ax is None else GivenPanel(ax, style)
    return canvas.figure if _draw_on(canvas, as_whole_cube(cube), name) else None


def save_figures(cube: Cube, folder: str | os.PathLike[str]) -> list[Path]:
    """Write every figure that applies, as PNG and PDF, with the captions.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, any selection from one, or its store.
    folder : str or path-like
        Where to write them. It is made if need be.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> paths = sp.figures.save_figures("results/runs/cube.zarr", "figures")
    >>> [path.name for path in paths[:3]]
    ['captions.json', 'ladder.png', 'ladder.pdf']
    """
    cube = as_whole_cube(cube)
    return save_captions({name: save_figure(cube, name, Path(folder)) for name in FIGURES}, folder)


def save_figure(cube: xr.Dataset, name: str, folder: Path) -> str | None:
    """Write one figure of a whole cube as PNG and PDF. Return its caption, if it applies."""
    folder.mkdir(parents=True, exist_ok=True)
    canvas = Canvas()
    if not (caption := _draw_on(canvas, cube, name)):
        return None
    png, pdf = _as_png_and_pdf(canvas.figure)
    (folder / f"{name}.png").write_bytes(png)
    (folder / f"{name}.pdf").write_bytes(pdf)
    return caption


def _as_png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    png = file_of(figure, "png")
    figure.set_layout_engine(None)  # it is laid out already; "none" would still draw it twice
    return png, file_of(figure, "pdf")


@cache
def warm_up() -> None:
    """Save a small figure in memory, so that this process's forks find fonts and parsers loaded."""
    with matplotlib.rc_context(RC):
        canvas = Canvas()
        ((ax,),) = canvas.panels(1, 1)
        ax.set(yscale="log", ylim=(1e-7, 1), xlabel="$n$")
    _as_png_and_pdf(canvas.figure)


def save_captions(captions: dict[str, str | None], folder: str | os.PathLike[str]) -> list[Path]:
    """Write the captions of the figures that apply. Return that file and the figures' files."""
    drawn = {name: caption for name, caption in captions.items() if caption}
    write_json(Path(folder, CAPTIONS), drawn)
    files = [f"{name}.{kind}" for name in drawn for kind in ("png", "pdf")]
    return [Path(folder, file) for file in (CAPTIONS, *files)]
