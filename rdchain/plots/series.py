"""The species against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from rdchain.arrays import Floats, Mask
from rdchain.plots import energies, points, style
from rdchain.plots.canvas import Canvas
from rdchain.plots.view import Shown, View

BANDS = "Lines are spatial means, and bands the range in space."
_MOST_SWINGS = 30


def mean_curve(axes: Axes, view: View, species: Shown, *, log: bool, **look: Any) -> Artist:
    """In space, draw the mean, within a band from the least to the greatest value."""
    low, mean, high, _ = species.summary
    look = {"color": species.colour, "lw": 1.2, "marker": view.marker, **look}
    (line,) = axes.plot(view.time, mean, **look)
    if log:
        axes.set_yscale("log", nonpositive="mask")
    if view.axes:
        floor = np.maximum(low, 1e-3 * mean) if log else low
        axes.fill_between(view.time, floor, high, color=look["color"], alpha=0.2, lw=0)
    style.tidy(axes)
    return line


def can_be_dashed(species: Sequence[Shown]) -> bool:
    """Dashes tell curves apart in grey print, but they blur one that swings many times."""
    return all(np.count_nonzero(np.diff(_is_high(one.mean))) <= _MOST_SWINGS for one in species)


def _is_high(values: Floats) -> Mask:
    return np.asarray(values > np.median(values) + 0.1 * np.ptp(values))


def species_curve(axes: Axes, view: View, species: Shown) -> list[Artist]:
    """Return the legend's entry for its measurements, if it has any."""
    mean_curve(axes, view, species, log=view.wants_log(species.mean))
    axes.set_ylabel(species.label(), **style.AS_TEXT)
    return points.in_time(axes, view, species)


def panel_count(view: View) -> int:
    return len(view.species) + bool(energies.shown_in(view))


def panels_in_time(canvas: Canvas, view: View) -> tuple[list[Axes], list[Artist]]:
    """Return the species' panels, and the curves of the energies, which are drawn beneath them."""
    names = energies.shown_in(view)
    panels = canvas.stacked(len(view.species) + bool(names), view.label("time"))
    canvas.beneath += panels[len(view.species) :]
    return panels[: len(view.species)], [*energies.curves(panels[-1], view, names)] if names else []


def span_time(canvas: Canvas, view: View, panels: Sequence[Axes]) -> None:
    for axes in canvas.given or panels[:1]:
        view.span_time(axes)


def draw_series(canvas: Canvas, view: View) -> None:
    panels, handles = panels_in_time(canvas, view)
    measured = [species_curve(axes, view, one) for axes, one in zip(panels, view.species, strict=True)]
    handles += next(filter(None, measured), [])
    if handles or (view.axes and not canvas.given):
        canvas.legend(handles, columns=3, title=BANDS if view.axes else None)
    span_time(canvas, view, panels)


def draw_together(canvas: Canvas, view: View) -> None:
    """All species share one panel."""
    (axes,) = canvas.stacked(1, view.label("time"))
    log = view.wants_log(np.concatenate([one.mean for one in view.species]))
    units = {one.variable.attrs.get("units", "1") for one in view.species}
    handles, measured = [], []
    for one in view.species:
        dashes = style.dashes(one.index) if can_be_dashed(view.species) else "-"
        label = one.label(60, 1, units=len(units) > 1)
        handles.append(mean_curve(axes, view, one, log=log, ls=dashes, lw=1.4, label=label))
        measured += points.among_others(axes, view, one)
    shared = units.pop() if len(units) == 1 else "1"
    axes.set_ylabel("density" if shared == "1" else f"density ({shared})", **style.AS_TEXT)
    canvas.legend([*handles, *measured], columns=4, title=BANDS if view.axes else None)
    view.span_time(axes)
