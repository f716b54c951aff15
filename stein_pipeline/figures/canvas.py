"""Where a figure is drawn: on a new page, or into one panel that the user gives."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stein_pipeline.errors import InputError

WIDTH = 7.2  # inches: a journal's full width
LEGEND_COLUMNS = 2  # so that a legend fits into one column of a journal, 3.4 inches wide


class _Figure(Figure):
    """A figure that a notebook shows, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        content = BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


class Canvas:
    """A new figure. Unless it is `styled`, the user's settings give its size."""

    figure: Figure
    has_one_panel = False  # whether no more can be had

    def __init__(self, styled: bool = True) -> None:
        self.styled = styled

    def panels(self, rows: int, columns: int, height: float = 2.7, **options: Any) -> Any:
        """Make the 2-d array of panels, each `height` inches high."""
        size = (WIDTH, 1.1 + rows * height) if self.styled else None
        self.figure = _Figure(figsize=size, layout="constrained")
        return self.figure.subplots(rows, columns, squeeze=False, **options)

    @property
    def axes(self) -> list[Axes]:
        return self.figure.axes

    def title(self, text: str) -> None:
        """Add a line above any title that the whole figure has."""
        lines = filter(None, [text, self.figure.get_suptitle()])
        self.figure.suptitle("\n".join(lines))

    def y_label(self, text: str) -> None:
        """Label the y axis of all the panels."""
        if len(self.axes) == 1:
            self.axes[0].set_ylabel(text)
        else:
            self.figure.supylabel(text)

    def legend(self, handles: Sequence[Artist]) -> None:
        self.figure.legend(handles=handles, loc="outside lower center", ncols=LEGEND_COLUMNS)


class GivenPanel(Canvas):
    """One panel of a user's figure. Nothing outside it is touched."""

    has_one_panel = True

    def __init__(self, ax: Axes, styled: bool) -> None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be one matplotlib Axes, but is a {type(ax).__name__}.")
        super().__init__(styled)
        self._ax = ax
        self.figure = ax.figure.figure  # the panel may lie in a subfigure

    def panels(self, rows: int, columns: int, height: float = 2.7, **options: Any) -> Any:
        if rows * columns > 1:
            raise InputError(
                f"this figure has {rows * columns} panels, and ax takes one. Leave it out; or "
                "select one value of the other axes, and of `alternative` and `approximation`."
            )
        if self.styled:  # what the settings give to a new panel
            self._ax.spines[["top", "right"]].set_visible(False)
            self._ax.grid(True, color="0.92")
            self._ax.set_axisbelow(True)
            self._ax.tick_params(labelsize=8)
            for label in (self._ax.xaxis.label, self._ax.yaxis.label):
                label.set_fontsize(8)
        return np.array([[self._ax]])

    @property
    def axes(self) -> list[Axes]:
        return [self._ax]

    def title(self, text: str) -> None:
        self._ax.set_title("\n".join(filter(None, [text, self._ax.get_title()])))

    def legend(self, handles: Sequence[Artist]) -> None:
        """Put the legend at the top of the panel, whose y axis is extended to make room."""
        ax = self._ax
        tight: Any = {"fontsize": 7, "handlelength": 1.6, "columnspacing": 0.8, "labelspacing": 0.3}
        tight |= {"handletextpad": 0.4, "borderaxespad": 0, "borderpad": 0.2}
        options = tight if self.styled else {}
        legend = ax.legend(handles=handles, loc="upper right", ncols=LEGEND_COLUMNS, **options)
        share = min(1.15 * legend.get_window_extent().height / ax.bbox.height, 0.6)
        bottom, _ = ax.get_ylim()
        _, top = (ax.transAxes + ax.transData.inverted()).transform((0, 1 / (1 - share)))
        ax.set_ylim(bottom, top)
