"""`plot`: the figure that suits a result, or the kind that is asked for."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray
from matplotlib.figure import Figure, FigureBase, SubFigure

from rdchain.errors import InputError, suggestion
from rdchain.plots import fields, phase, series, style
from rdchain.plots.stability import draw_dispersion, draw_map
from rdchain.plots.view import View, view_of
from rdchain.simulation.result_format import open_result

if TYPE_CHECKING:
    from rdchain.analysis.stability import Stability


class _Kind(NamedTuple):
    draw: Callable[[FigureBase, View], None]
    size: Callable[[View], tuple[float, float]]
    axes: tuple[int, ...] = (0, 1, 2, 3)
    """How many axes the run's domain may have."""


def _stacked(view: View) -> tuple[float, float]:
    return style.stacked_size(series.panel_count(view))


# The first that suits a run is its default.
KINDS = {
    "heatmap": _Kind(fields.draw_heatmaps, _stacked, axes=(1,)),
    "snapshots": _Kind(fields.draw_snapshots, fields.snapshots_size, axes=(2, 3)),
    "series": _Kind(series.draw_series, _stacked),
    "profiles": _Kind(fields.draw_profiles, lambda view: style.stacked_size(len(view.species)), axes=(1,)),
    "phase": _Kind(phase.draw_phase, lambda view: (6.2, 5.8)),
    "attractor": _Kind(phase.draw_attractor, lambda view: (6.6, 5.8)),
    "energy": _Kind(series.draw_energy, lambda view: (7.2, 6.0)),
}


def plot(
    result: xarray.Dataset | Stability | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    species: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    after: float | None = None,
    log: bool | None = None,
    figure: Figure | SubFigure | None = None,
) -> Figure:
    """Draw a run, a result file or an analysis, and save it if `output` (.png, .svg or .pdf) is given.

    kind: for a run, "heatmap", "snapshots", "series", "profiles", "phase", "attractor" or "energy".
    species: those to show, in this order.
    times: those of the profiles or snapshots. The nearest frames are drawn.
    after: leave out the frames before this time.
    log: whether densities have a log scale. By default series and phase planes do, over four decades.
    figure: an empty figure or subfigure to draw in, with constrained layout. It gets no title.
    """
    options: dict[str, Any] = {"species": species, "times": times, "after": after, "log": log}
    if isinstance(result, str | os.PathLike):
        with open_result(result) as dataset:
            return plot(dataset, output, kind=kind, figure=figure, **options)
    if output is not None:
        style.check_path(output)
    draw: Callable[[FigureBase, Any], None]
    subject: Any = result
    if isinstance(result, xarray.Dataset) and result.attrs.get("kind") != "stability_map":
        subject = view_of(result, **options)
        kind = _kind_for(subject, kind)
        draw, size, title = KINDS[kind].draw, KINDS[kind].size(subject), subject.title
    elif given := [name for name, value in {"kind": kind, **options}.items() if value is not None]:
        raise InputError(f"{given[0]} applies to the figures of a run only; leave it out")
    elif isinstance(result, xarray.Dataset):
        draw, size, title = draw_map, (7, 5.6), result.attrs["title"]
    elif hasattr(result, "growth_rate"):
        draw, size, title = draw_dispersion, (6.5, 4.2), result.title
    else:
        raise InputError(f"cannot draw {type(result).__name__}; give a result of `simulate` or `stability`")
    target = figure or style.new_figure(*size, title, to_scale=kind == "snapshots")
    draw(target, subject)
    while isinstance(target, SubFigure):
        target = target.figure
    if output is not None:
        style.save(target, output)
    return target


def _kind_for(view: View, kind: str | None) -> str:
    suited = [name for name, one in KINDS.items() if len(view.axes) in one.axes]
    if kind is None:
        kind = "profiles" if len(view.axes) == 1 and (view.times or len(view.time) == 1) else suited[0]
    if kind not in KINDS:
        raise InputError(f"unknown kind of figure {kind!r}; {suggestion(kind, KINDS)}")
    if kind not in suited:
        needed = "on a line" if KINDS[kind].axes == (1,) else "on a plane or in a volume"
        raise InputError(f"the kind {kind!r} needs a run {needed}; choose from {', '.join(suited)}")
    if view.times is not None and kind not in ("profiles", "snapshots"):
        raise InputError(f"times apply to profiles and snapshots, not to the kind {kind!r}; leave them out")
    return kind
