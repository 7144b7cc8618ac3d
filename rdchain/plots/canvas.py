"""Where a figure's panels and legend go: into a whole figure, or into the user's own axes."""

import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, cast

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from rdchain.errors import InputError, RdchainWarning, counted
from rdchain.plots.look import text_scale, users_setting
from rdchain.plots.style import AS_TEXT, grid_shape

# A line of small text has about this many letters to the inch.
_LETTERS_AN_INCH = 15
_LEAST_LABEL = 5.0


class Canvas:
    """With `given` axes, each request for panels takes all of them, so a drawing makes only one."""

    def __init__(self, figure: FigureBase, given: Sequence[Axes] = ()) -> None:
        self.figure, self.given = figure, list(given)
        self.panels = list(given)
        """Those that show the result, as colour bars and insets do not."""
        self.beneath: list[Axes] = []
        """Those among them that share only the horizontal axis."""
        self._labels = {axes: axes.get_ylabel() for axes in self.given}
        self._before = {axes: set(axes.get_children()) for axes in self.given}

    @property
    def root(self) -> Figure:
        figure = self.figure
        while isinstance(figure, SubFigure):
            figure = figure.figure
        assert isinstance(figure, Figure)
        return figure

    def grid(self, rows: int, columns: int, count: int | None = None, **options: Any) -> list[Axes]:
        """Return the first `count` panels, row by row. The options are those of `Figure.subplots`."""
        count = count or rows * columns
        if self.given:
            return self._given(count)
        panels = list(self.figure.subplots(rows, columns, squeeze=False, **options).ravel())
        for spare, above in zip(panels[count:], panels[max(0, count - columns) :], strict=False):
            spare.remove()
            above.tick_params(labelbottom=True)
        self.panels += panels[:count]
        return panels[:count]

    def panel(self, projection: str | None = None, **options: Any) -> Axes:
        if not self.given:
            self.panels.append(axes := self.figure.add_subplot(projection=projection, **options))
            return axes
        return self._given(1, projection)[0]

    def stacked(self, count: int, label: str) -> list[Axes]:
        """Return panels that fill columns from the top, and share a horizontal axis with this label."""
        if self.given:
            for axes in self._given(count):
                if count == 1 or (cell := axes.get_subplotspec()) is None or cell.is_last_row():
                    axes.set_xlabel(label, **AS_TEXT)
            self.given[-1].set_xlabel(label, **AS_TEXT)
            return self.given
        rows, columns = grid_shape(count)
        grid = self.figure.add_gridspec(rows, columns)
        panels: list[Axes] = []
        for place in range(count):
            axes = self.figure.add_subplot(
                grid[place % rows, place // rows], sharex=panels[0] if panels else None
            )
            if place % rows == rows - 1 or place == count - 1:
                axes.set_xlabel(label, **AS_TEXT)
            else:
                axes.tick_params(labelbottom=False)
            panels.append(axes)
        self.figure.align_ylabels(panels)
        self.panels += panels
        return panels

    def _given(self, count: int, projection: str | None = None) -> list[Axes]:
        if len(self.given) != count:
            raise InputError(
                f"this figure has {counted(count, 'panel')}, and ax holds "
                f"{len(self.given)}; give as many axes, choose the species, or give an empty subfigure as "
                "figure"
            )
        if any((axes.name == "3d") != (projection == "3d") for axes in self.given):
            wanted = 'axes made with projection="3d"' if projection else "ordinary axes, not ones in 3D"
            raise InputError(f"this figure needs {wanted}")
        return self.given

    def legend(self, handles: Sequence[Artist], *, columns: int, title: str | None = None) -> None:
        """Beneath the panels, where it hides nothing. A user's own axes get it inside the last of them."""
        options: dict[str, Any] = {
            "handles": handles or [Line2D([], [], ls="", label=" ")],
            "fontsize": users_setting("legend.fontsize", "small"),
            "title_fontsize": users_setting("legend.title_fontsize", "small"),
        }
        # Matplotlib would leave out a label that starts with an underscore, as a species' name may.
        labels = [str(one.get_label()) for one in options["handles"]]
        room = (self.given[-1] if self.given else self.figure).get_window_extent().width
        letters = max(12, self.letters_across(room))
        options["title"] = title and "\n".join(textwrap.fill(line, letters) for line in title.splitlines())
        options["labels"] = [
            textwrap.fill(f"\u200b{one}" if one[:1] == "_" else one, letters - 6) for one in labels
        ]
        if self.given:
            _as_text(self.given[-1].legend(**options))
            return
        for count in range(columns, 0, -1):
            box = self.figure.legend(loc="outside lower center", ncols=count, frameon=False, **options)
            if _as_text(box).get_window_extent().width <= room or count == 1:
                break
            box.remove()

    def letters_across(self, width: float | None = None) -> int:
        """Return how many letters of small text fit into these pixels, or into the figure."""
        inches = (width or self.figure.get_window_extent().width) / self.root.dpi
        return int(_LETTERS_AN_INCH * inches / text_scale())

    def caption(self, text: str, size: str = "medium") -> None:
        if self.given:
            self.given[0].set_title(f"{text}\n{self.given[0].get_title()}".strip(), fontsize=size, **AS_TEXT)
        else:
            self.figure.supxlabel(textwrap.fill(text, self.letters_across()), fontsize=size, **AS_TEXT)

    def limit(self, axis: str, ends: tuple[float, float]) -> None:
        for axes in (one for one in self.panels if axis == "x" or one not in self.beneath):
            if ends[0] <= 0 and getattr(axes, f"get_{axis}scale")() == "log":
                raise InputError(
                    f"{axis}lim starts at {ends[0]:g}, on a log scale; start it above 0, or give --no-log"
                )
            is_inverted = getattr(axes, f"{axis}axis").get_inverted()
            axes.set(**{f"{axis}lim": ends[::-1] if is_inverted else ends})
            # Markers on the frame are usually drawn whole, and would now stand outside it.
            for marks in (*axes.lines, *axes.collections):
                marks.set_clip_on(True)

    def fit_labels(self) -> None:
        """Wrap each vertical label anew where it is longer than its panel, as in a journal's small figure."""
        self.root.draw_without_rendering()
        for axes in self.figure.findobj(Axes):
            label, room = axes.yaxis.label, axes.get_window_extent().height
            if (
                axes.name != "3d"
                and label.get_text()
                and (length := label.get_window_extent().height) > 1.1 * room
            ):
                letters = max(3, int(max(map(len, label.get_text().splitlines())) * room / length))
                label.set_text(textwrap.fill(label.get_text(), letters, break_long_words=False))
                if (length := label.get_window_extent().height) > 1.1 * room:
                    label.set_fontsize(max(_LEAST_LABEL, float(label.get_fontsize()) * 1.1 * room / length))

    def finish(self) -> None:
        """Give the new lines the user's weight, and say so if a picture now lies over another figure."""
        weight = matplotlib.rcParams["lines.linewidth"] / matplotlib.rcParamsDefault["lines.linewidth"]
        if weight == 1:
            weight = min(1.0, text_scale())
        for axes in self.given or cast(Figure, self.figure).axes:
            new = [one for one in axes.get_children() if one not in self._before.get(axes, ())]
            keys = [one for box in new if isinstance(box, Legend) for one in box.get_lines()]
            _thicken([*(one for one in new if isinstance(one, Line2D)), *keys], weight)
            old = [one for one in (*axes.lines, *axes.collections, *axes.images) if one not in new]
            is_picture = axes.images or any(isinstance(one, QuadMesh) for one in axes.collections)
            if old and (is_picture or self._labels[axes] not in ("", axes.get_ylabel())):
                warnings.warn(
                    "These axes already held a figure, and this one now lies over it. Give empty "
                    "axes, or clear them first.",
                    RdchainWarning,
                    stacklevel=4,
                )
        for box in () if self.given else self.figure.legends:
            _thicken(box.get_lines(), weight)


def users_canvas(figure: Any, ax: Any) -> Canvas | None:
    """Check the two arguments of `plot`."""
    if figure is not None and ax is not None:
        raise InputError("give figure or ax, not both")
    if isinstance(figure, FigureBase):
        if figure.axes:
            raise InputError(
                "this figure already has panels, and the new ones would lie over them; give those panels as "
                "ax, or give an empty figure or subfigure"
            )
        return Canvas(figure)
    if (given := ax if figure is None else figure) is None:
        return None
    panels = list(getattr(given, "flat", given if isinstance(given, list | tuple) else [given]))
    if not panels or not all(isinstance(one, Axes) for one in panels):
        raise InputError(f"ax must be matplotlib axes, or a list of them, not {type(given).__name__}")
    return Canvas(panels[0].figure, panels)


def _as_text(box: Legend) -> Legend:
    for text in [*box.get_texts(), box.get_title()]:
        text.set(text=text.get_text().removeprefix("\u200b"), **AS_TEXT)
    return box


def _thicken(lines: Sequence[Line2D], weight: float) -> None:
    for line in lines:
        line.set(linewidth=line.get_linewidth() * weight, markersize=line.get_markersize() * min(1.0, weight))
