"""`plot`: the figure that suits a result."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import xarray
from matplotlib.figure import Figure

from rdchain.errors import InputError
from rdchain.plots import runs, style
from rdchain.plots.stability import draw_dispersion, draw_map
from rdchain.simulation.result_format import check_result, open_result

if TYPE_CHECKING:
    from rdchain.analysis.stability import Stability


def plot(
    result: xarray.Dataset | Stability | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> Figure:
    """Draw a run, a result file or an analysis, and save it if `output` (.png, .svg or .pdf) is given.

    kind: for a run, "heatmap" (space and time; the default on a line) or "series" (spatial means).
    """
    if isinstance(result, str | os.PathLike):
        with open_result(result) as dataset:
            return plot(dataset, output, kind=kind)
    if output is not None:
        style.check_figure_path(output)
    if not isinstance(result, xarray.Dataset):
        if not hasattr(result, "growth_rate"):
            raise InputError(
                f"cannot draw {type(result).__name__}; give a result of `simulate` or `stability`"
            )
        figure = style.new_figure(6.5, 4.2, result.title)
        draw_dispersion(figure, result)
    elif result.attrs.get("kind") == "stability_map":
        figure = style.new_figure(7, 5.6, result.attrs["title"])
        draw_map(figure, result)
    else:
        check_result(result, "the dataset")
        figure = runs.draw(result, kind)
    if output is not None:
        style.save(figure, output)
    return figure
