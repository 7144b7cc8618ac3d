"""Species in space: heatmaps over space and time, profiles along a line, and maps of a plane."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.model.scenario import DEPTH
from rdchain.plots import points, series, style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import MOST_DECADES, Scale, ink, is_dark, species_scale
from rdchain.plots.smoothing import in_between
from rdchain.plots.view import Shown, View

_MOST_PIXELS, _MOST_CELLS_UNSMOOTHED = 2000, 300
PROFILES, SNAPSHOTS = 5, 3


def colour_bar(scale: Scale, axes: Axes | Sequence[Axes], label: str, **place: Any) -> Colorbar:
    figure = (axes if isinstance(axes, Axes) else axes[0]).figure
    extend = "min" if scale.cut_off else "neither"
    bar = figure.colorbar(ScalarMappable(scale.norm, scale.colours), ax=axes, extend=extend, **place)
    bar.set_label(label, **style.AS_TEXT)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    if not scale.log:
        bar.ax.ticklabel_format(useOffset=False)
    return bar


def heatmap(axes: Axes, view: View, species: Shown, scale: Scale) -> None:
    (axis,) = view.axes
    every = {
        name: slice(None, None, math.ceil(size / _MOST_PIXELS))
        for name, size in species.variable.sizes.items()
    }
    shown = species.variable.isel(every)
    times, values = in_between(view, shown["time"].values, scale.shown(shown.values), scale)
    edges = style.edges(times), style.edges(shown[axis].values)
    axes.pcolormesh(*edges, values.T, cmap=scale.colours, norm=scale.norm, rasterized=True)
    axes.grid(False)
    axes.yaxis.set_inverted(axis == DEPTH)


def draw_heatmaps(canvas: Canvas, view: View) -> None:
    panels, handles = series.panels_in_time(canvas, view)
    measured = []
    for axes, species in zip(panels, view.species, strict=True):
        if species.is_uniform:
            measured += series.species_curve(axes, view, species)
            continue
        heatmap(axes, view, species, scale := view.scale_of(species))
        measured += points.on_a_map(axes, view, species, scale, ("time", *view.axes))
        axes.set_ylabel(view.label(view.axes[0]), **style.AS_TEXT)
        colour_bar(scale, axes, species.label(), aspect=10, pad=0.015)
    if handles := handles + measured[:1]:
        canvas.legend(handles, columns=3)
    series.span_time(canvas, view, panels)


def profiles_size(view: View) -> tuple[float, float]:
    count = len(view.species)
    return (max(6.5, 1.2 + 2.4 * count), 5.2) if view.axes == (DEPTH,) else style.stacked_size(count)


def profile_panels(canvas: Canvas, view: View) -> list[Axes]:
    """Return a panel for each species. With a depth they stand side by side, and that runs downwards."""
    (axis,), count = view.axes, len(view.species)
    upright, ends = axis == DEPTH, style.edges(view.run[axis].values)[[0, -1]]
    panels = canvas.grid(1, count, sharey=True) if upright else canvas.stacked(count, view.label(axis))
    for axes, species in zip(panels, view.species, strict=True):
        if upright:
            axes.set_ylim(*ends[::-1])
            axes.set_xlabel(species.label(24, 2), **style.AS_TEXT)
        else:
            axes.set_xlim(*ends)
            axes.set_ylabel(species.label(), **style.AS_TEXT)
        style.tidy(axes)
    if upright:
        panels[0].set_ylabel(view.label(DEPTH), **style.AS_TEXT)
    return panels


def profile(axes: Axes, view: View, species: Shown, frame: int, **look: Any) -> Line2D:
    along = view.run[view.axes[0]].values, species.variable[frame].values
    return axes.plot(*(along[::-1] if view.axes == (DEPTH,) else along), lw=1.5, **look)[0]


def scale_densities(axes: Axes, view: View, values: Floats) -> None:
    """Give a panel of profiles a log scale, if the user wants one."""
    if view.log and view.wants_log(values):
        density = "x" if view.axes == (DEPTH,) else "y"
        getattr(axes, f"set_{density}scale")("log", nonpositive="mask")
        high, low = np.nanmax(values), values[values > 0].min()
        if low < high * 10.0**-MOST_DECADES:
            axes.set(**{f"{density}lim": (high * 10.0**-MOST_DECADES, 4 * high)})


def draw_profiles(canvas: Canvas, view: View) -> None:
    """Later times stand out more from the ground."""
    frames, measured = view.frames(PROFILES), []
    shades = np.linspace(0.3, 0.95, len(frames)) if len(frames) > 1 else np.array([0.6])
    dashes = [style.dashes((len(frames) - 1 - at) % 3) for at in range(len(frames))]
    for axes, species in zip(profile_panels(canvas, view), view.species, strict=True):
        for frame, shade, pattern in zip(frames, shades, dashes, strict=True):
            colour = species_scale(species.index)(0.95 - 0.8 * shade if is_dark() else shade)
            profile(axes, view, species, frame, color=colour, ls=pattern)
            measured += points.along_the_line(axes, view, species, frame, colour)
        scale_densities(axes, view, species.variable.isel(time=frames).values)
    keys = zip(frames, shades, dashes, strict=True)
    lines = [
        Line2D([], [], color=ink(1 - shade), ls=pattern, label=view.clock(frame))
        for frame, shade, pattern in keys
    ]
    canvas.legend([*lines, *measured[:1]], columns=5)


def as_plane(view: View) -> tuple[View, str]:
    """A volume is shown by its middle slice, with words that say so. A depth is the picture's second axis."""
    if len(view.axes) > 1 and DEPTH in view.axes:
        first, *others = (axis for axis in view.axes if axis != DEPTH)
        turned = [
            replace(one, variable=one.variable.transpose("time", first, DEPTH, *others))
            for one in view.species
        ]
        view = replace(view, species=turned)
    if len(view.axes) < 3:
        return view, ""
    axis = view.axes[2]
    middle = view.run.sizes[axis] // 2
    species = [replace(one, variable=one.variable.isel({axis: middle})) for one in view.species]
    return replace(view, species=species), f", {axis} = {view.run[axis].values[middle]:.4g}"


def plane_aspect(view: View) -> float:
    """Height over width. A very long or very tall plane is not drawn to scale."""
    width, height = (np.ptp(style.edges(view.run[axis].values)) for axis in view.axes[:2])
    return float(np.clip(height / width, 0.25, 2))


def plane_image(axes: Axes, view: View, scale: Scale, values: Floats | xarray.DataArray) -> AxesImage:
    """Draw values[x, y], with y upwards unless it is a depth."""
    (left, right), (bottom, top) = (style.edges(view.run[axis].values)[[0, -1]] for axis in view.axes)
    shown = scale.shown(np.asarray(values).T)
    image = axes.imshow(
        shown, scale.colours, scale.norm, origin="lower", extent=(left, right, bottom, top), aspect="auto"
    )
    image.set_interpolation("nearest" if max(shown.shape) <= _MOST_CELLS_UNSMOOTHED else "hanning")
    axes.set_aspect(plane_aspect(view) * (right - left) / (top - bottom))
    axes.set_xlabel(view.label(view.axes[0]), **style.AS_TEXT)
    axes.set_ylabel(view.label(view.axes[1]), **style.AS_TEXT)
    axes.yaxis.set_inverted(view.axes[1] == DEPTH)
    axes.grid(False)
    return image


def snapshots_size(view: View) -> tuple[float, float]:
    view = as_plane(view)[0]
    side = 2.3 / max(1, plane_aspect(view)) ** 0.5
    width = side * len(view.frames(SNAPSHOTS))
    height = max(1.4, side * plane_aspect(view)) * len(view.species)
    return max(5.0, 2.2 + width), 1.1 + height


def draw_snapshots(canvas: Canvas, view: View) -> None:
    """A row for each species, and a column for each time."""
    (view, cut), frames = as_plane(view), view.frames(SNAPSHOTS)
    panels, measured = canvas.grid(len(view.species), len(frames), sharex=True, sharey=True), []
    for place, species in enumerate(view.species):
        row = panels[place * len(frames) :][: len(frames)]
        chosen = replace(species, variable=species.variable.isel(time=frames).load())
        scale = view.scale_of(chosen)
        for axes, values, frame in zip(row, chosen.variable, frames, strict=True):
            plane_image(axes, view, scale, values).set_rasterized(True)
            measured += points.on_a_map(axes, view, species, scale, view.axes, frame)
            if not canvas.given:
                axes.label_outer()
        colour_bar(scale, row, species.label(), aspect=14, pad=0.02, shrink=0.9)
    for axes, frame in zip(panels, frames, strict=False):
        axes.set_title(view.clock(frame) + cut, fontsize="medium", **style.AS_TEXT)
    if measured:
        canvas.legend(measured[:1], columns=1)
