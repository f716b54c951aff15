"""The figures by name, and saving them all."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from stein_pipeline.cubes.open import Cube
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.figures import bounds, diagnostics, sizes, style
from stein_pipeline.figures.style import DoesNotApply, Drawing
from stein_pipeline.storage.files import write_json

CAPTIONS = "captions.json"
FIGURES: dict[str, Callable[[xr.Dataset], Drawing]] = {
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


def _drawing(cube: xr.Dataset, name: str) -> Drawing | None:
    """The named figure of a whole cube with its caption, or None if it does not apply."""
    if 0 in cube.sizes.values():
        return None
    try:
        with matplotlib.rc_context(style.RC):
            drawing = FIGURES[name](cube)
            style.label_short_ranges(drawing.figure)
            _name_the_columns(cube, drawing.figure)
    except DoesNotApply:
        return None
    return drawing


def _name_the_columns(cube: xr.Dataset, figure: Figure) -> None:
    """Put the names of the target and the other columns in the title, if the cells agree."""
    cells = cube["column_name"].transpose(..., "i").values.reshape(-1, cube.sizes["i"])
    named = {tuple(filter(None, cell)) for cell in cells} - {()}
    if len({names[-1] for names in named}) == 1 and cube["i"].size >= cube["target"].max():
        *others, target = (style.value_text(name, longest=32) for name in min(named))
        text = f"Target: {target}"
        if len(named) == 1 and others:
            text += f", with {', '.join(others[:3])}"
            if len(others) > 3:
                text += " and more"
        figure.suptitle("\n".join(filter(None, [text, figure.get_suptitle()])), fontsize=9)


def draw(cube: Cube, name: str) -> Figure | None:
    """One figure of a cube.

    Parameters
    ----------
    cube : xarray.Dataset, str or path-like
        A cube, any selection from one, or its store.
    name : str
        One of ladder, sizes, terms, tightness, kolmogorov, joint, chi2, embedding, eigenvalues,
        audit and pairs. For sizes, select an `alternative` or an `approximation` to draw only that.

    Returns
    -------
    matplotlib.figure.Figure or None
        None where the cube has nothing for that figure.

    Examples
    --------
    >>> sp.figures.draw("results/runs/cube.zarr", "ladder").savefig("ladder.pdf")
    """
    if name not in FIGURES:
        raise InputError(f"there is no figure '{name}'. {suggest(name, FIGURES)}")
    drawing = _drawing(as_whole_cube(cube), name)
    return drawing.figure if drawing else None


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
    if not (drawing := _drawing(cube, name)):
        return None
    png, pdf = _as_png_and_pdf(drawing.figure)
    (folder / f"{name}.png").write_bytes(png)
    (folder / f"{name}.pdf").write_bytes(pdf)
    return drawing.caption


def _as_png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    png = style.file_of(figure, "png")
    figure.set_layout_engine(None)  # it is laid out already; "none" would still draw it twice
    return png, style.file_of(figure, "pdf")


@cache
def warm_up() -> None:
    """Save a small figure in memory, so that this process's forks find fonts and parsers loaded."""
    with matplotlib.rc_context(style.RC):
        figure, ((ax,),) = style.canvas(1, 1)
        ax.set(yscale="log", ylim=(1e-7, 1), xlabel="$n$")
    _as_png_and_pdf(figure)


def save_captions(captions: dict[str, str | None], folder: str | os.PathLike[str]) -> list[Path]:
    """Write the captions of the figures that apply. Return that file and the figures' files."""
    drawn = {name: caption for name, caption in captions.items() if caption}
    write_json(Path(folder, CAPTIONS), drawn)
    files = [f"{name}.{kind}" for name in drawn for kind in ("png", "pdf")]
    return [Path(folder, file) for file in (CAPTIONS, *files)]
