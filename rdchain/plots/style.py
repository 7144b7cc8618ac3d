"""What all figures share: layout, labels, and saving."""

import math
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, StrMethodFormatter

from rdchain.arrays import Floats, has_common_ratio
from rdchain.errors import InputError
from rdchain.files import MARK, behind_links, draft_of, is_marked, is_vacant, unwritable
from rdchain.files.drafts import move
from rdchain.plots.colours import ink
from rdchain.plots.look import Look, text_scale, users_colour_map, users_setting
from rdchain.plots.notebook import NotebookFigure

FORMATS = (".png", ".svg", ".pdf", ".tif", ".tiff")
# A user's $ is a dollar sign, not the start of a formula.
AS_TEXT: dict[str, Any] = {"parse_math": False}
_MOST_ROWS, _MOST_COLUMNS = 5, 4
_DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)))
_OF_A_STYLE = (
    "axes.grid",
    "axes.spines.top",
    "axes.spines.right",
    "axes.linewidth",
    "xtick.top",
    "ytick.right",
    "xtick.direction",
)


def new_figure(
    width: float, height: float, title: str, *, to_scale: bool = False, exact: bool = False
) -> Figure:
    """Return a figure with no window, so that it needs no screen.

    `to_scale` is for panels of fixed shape. Unless the size is `exact`, a long title adds to the height.
    """
    lines = textwrap.fill(title, max(8, int(9.3 * width / text_scale())), max_lines=3)
    figure = NotebookFigure(
        (width, height if exact else height + 0.2 * text_scale() * lines.count("\n")),
        dpi=users_setting("figure.dpi", 150),
        layout="compressed" if to_scale else "constrained",
    )
    FigureCanvasAgg(figure)
    if lines:
        figure.suptitle(lines, **AS_TEXT)
    return figure


def grid_shape(count: int, most_rows: int = _MOST_ROWS) -> tuple[int, int]:
    columns = min(math.ceil(count / most_rows), _MOST_COLUMNS)
    return math.ceil(count / columns), columns


def stacked_size(count: int) -> tuple[float, float]:
    rows, columns = grid_shape(count)
    return 1.7 + 5.5 * columns, 1.1 + 1.5 * rows + (0.7 if rows == 1 else 0)


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres[0] + np.array([-1, 1]) * (centres[0] or 0.5)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def scaled_edges(centres: Floats, log: bool | None = None) -> Floats:
    """Return the cells' edges. Unless `log` is given, centres with a common ratio are on a log axis."""
    return (
        np.exp(edges(np.log(centres)))
        if (scale_of(centres) == "log" if log is None else log)
        else edges(centres)
    )


def rate_colouring(rates: Floats) -> dict[str, Any]:
    low, high = float(np.nanmin(rates)), float(np.nanmax(rates))
    if low < 0 < high:
        return {"cmap": users_colour_map() or "RdBu", "norm": TwoSlopeNorm(0, low, high)}
    return {
        "cmap": users_colour_map() or "viridis",
        "norm": LogNorm() if high > 30 * low > 0 else Normalize(),
    }


def tick_rates(bar: Colorbar, rates: Floats) -> None:
    low, high = np.nanmin(rates), np.nanmax(rates)
    if isinstance(bar.norm, TwoSlopeNorm):
        bar.set_ticks([low, low / 2, 0, high / 2, high])
    elif isinstance(bar.norm, LogNorm) and high < 1e4 * low:
        bar.locator = LogLocator(subs=(1, 2, 5))
    if isinstance(bar.norm, TwoSlopeNorm | LogNorm):
        bar.formatter = StrMethodFormatter("{x:.2g}")


def scale_of(values: Floats) -> str:
    """Logarithmic for values with a common ratio."""
    return "log" if has_common_ratio(values) and values.max() > 2 * values.min() else "linear"


def tidy(axes: Axes, *, grid: bool = True) -> None:
    """Open the frame and add a faint grid, unless the user's style says how axes should look."""
    if any(users_setting(key) is not None for key in _OF_A_STYLE):
        return
    axes.spines[["top", "right"]].set_visible(False)
    if grid:
        axes.grid(color=ink(0.92), linewidth=0.6)
        axes.set_axisbelow(True)


def check_path(output: str | os.PathLike[str], formats: Sequence[str] = FORMATS) -> Path:
    if Path(output).suffix.lower() not in formats:
        raise InputError(f"{output}: the name must end in {', '.join(formats[:-1])} or {formats[-1]}")
    try:
        if not is_vacant(path := behind_links(output)) and not is_marked(path):
            raise InputError(
                f"{output}: exists and was not made by rdchain; give another file name, or remove it"
            )
    except OSError as error:
        raise unwritable(output, error) from None
    return path


def save(figure: Figure, output: str | os.PathLike[str], look: Look | None = None) -> None:
    path, kind = check_path(output), Path(output).suffix.lower()[1:]
    options: dict[str, Any] = {"metadata": {"Software" if kind == "png" else "Creator": MARK}}
    if kind.startswith("tif"):
        options = {"pil_kwargs": {"software": MARK, "compression": "tiff_lzw"}}
    options["dpi"] = (look or Look()).resolution(kind, figure.dpi, tuple(figure.get_size_inches()))
    try:
        # Journals refuse the Type 3 fonts that a PDF gets by default.
        with draft_of(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(draft, format=kind, **options)
            move(draft, path)
    except OSError as error:
        raise unwritable(output, error) from None
