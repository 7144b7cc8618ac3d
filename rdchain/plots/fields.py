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
from matplotlib.figure import FigureBase
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.model.scenario import DEPTH
from rdchain.plots import style
from rdchain.plots.colours import MOST_DECADES, Scale, species_scale
from rdchain.plots.series import energy_curves, panel_count, span_time, species_curve
from rdchain.plots.view import View

_MOST_PIXELS, _MOST_CELLS_UNSMOOTHED = 2000, 300
PROFILES, SNAPSHOTS = 5, 3


def colour_bar(
    figure: FigureBase, scale: Scale, axes: Axes | Sequence[Axes], label: str, **place: Any
) -> Colorbar:
    extend = "min" if scale.cut_off else "neither"
    bar = figure.colorbar(ScalarMappable(scale.norm, scale.colours), ax=axes, extend=extend, **place)
    bar.set_label(label, **style.AS_TEXT)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    if not scale.log:
        bar.ax.ticklabel_format(useOffset=False)
    return bar


def draw_heatmaps(figure: FigureBase, view: View) -> None:
    panels = style.stacked_panels(figure, panel_count(view), view.label("time"))
    (axis,) = view.axes
    for axes, species in zip(panels, view.species, strict=False):
        if species.is_uniform:
            species_curve(axes, view, species)
            continue
        scale = species.scale(log=bool(view.log))
        every = {
            name: slice(None, None, math.ceil(size / _MOST_PIXELS))
            for name, size in species.variable.sizes.items()
        }
        shown = species.variable.isel(every)
        edges = style.edges(shown["time"].values), style.edges(shown[axis].values)
        axes.pcolormesh(
            *edges, scale.shown(shown.values.T), cmap=scale.colours, norm=scale.norm, rasterized=True
        )
        axes.set_ylabel(view.label(axis), **style.AS_TEXT)
        axes.yaxis.set_inverted(axis == DEPTH)
        colour_bar(figure, scale, axes, species.label(), aspect=10, pad=0.015)
    if len(panels) > len(view.species):
        style.legend(figure, energy_curves(panels[-1], view), columns=3)
    span_time(panels[0], view)


def profiles_size(view: View) -> tuple[float, float]:
    count = len(view.species)
    return (max(6.5, 1.2 + 2.4 * count), 5.2) if view.axes == (DEPTH,) else style.stacked_size(count)


def depth_panels(figure: FigureBase, view: View) -> list[Axes]:
    """Return a panel for each species, side by side and with depth downwards."""
    panels = list(figure.subplots(1, len(view.species), sharey=True, squeeze=False)[0])
    panels[0].set_ylim(*style.edges(view.run[DEPTH].values)[[-1, 0]])
    panels[0].set_ylabel(view.label(DEPTH), **style.AS_TEXT)
    for axes, species in zip(panels, view.species, strict=True):
        axes.set_xlabel(species.label(24, 2), **style.AS_TEXT)
        style.tidy(axes)
    return panels


def draw_profiles(figure: FigureBase, view: View) -> None:
    """Later times are darker."""
    (axis,), frames = view.axes, view.frames(PROFILES)
    shades = np.linspace(0.3, 0.95, len(frames)) if len(frames) > 1 else np.array([0.6])
    dashes = [[(0, (1, 1.2)), (0, (4, 1.5)), "solid"][(at - len(frames)) % 3] for at in range(len(frames))]
    upright, position = axis == DEPTH, view.run[axis].values
    panels = (
        depth_panels(figure, view)
        if upright
        else style.stacked_panels(figure, len(view.species), view.label(axis))
    )
    for axes, species in zip(panels, view.species, strict=True):
        values, density = species.variable.isel(time=frames).values, "x" if upright else "y"
        for row, shade, pattern in zip(values, shades, dashes, strict=True):
            points = (row, position) if upright else (position, row)
            axes.plot(*points, color=species_scale(species.index)(shade), ls=pattern, lw=1.5)
        if view.log and view.wants_log(values):
            getattr(axes, f"set_{density}scale")("log", nonpositive="mask")
            high, low = np.nanmax(values), values[values > 0].min()
            if low < high * 10.0**-MOST_DECADES:
                axes.set(**{f"{density}lim": (high * 10.0**-MOST_DECADES, 4 * high)})
        if not upright:
            axes.set_ylabel(species.label(), **style.AS_TEXT)
            axes.set_xlim(*style.edges(position)[[0, -1]])
            style.tidy(axes)
    keys = zip(frames, shades, dashes, strict=True)
    lines = [
        Line2D([], [], color=str(1 - shade), ls=pattern, label=view.clock(frame))
        for frame, shade, pattern in keys
    ]
    style.legend(figure, lines, columns=5 if len(lines[-1].get_label()) < 13 else 3)  # type: ignore[arg-type]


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
    return image


def snapshots_size(view: View) -> tuple[float, float]:
    view = as_plane(view)[0]
    side = 2.3 / max(1, plane_aspect(view)) ** 0.5
    width = side * len(view.frames(SNAPSHOTS))
    height = max(1.4, side * plane_aspect(view)) * len(view.species)
    return max(5.0, 2.2 + width), 1.1 + height


def draw_snapshots(figure: FigureBase, view: View) -> None:
    """A row for each species, and a column for each time."""
    (view, cut), frames = as_plane(view), view.frames(SNAPSHOTS)
    grid = figure.subplots(len(view.species), len(frames), sharex=True, sharey=True, squeeze=False)
    for row, species in zip(grid, view.species, strict=True):
        chosen = replace(species, variable=species.variable.isel(time=frames).load())
        scale = chosen.scale(log=bool(view.log))
        for axes, values in zip(row, chosen.variable, strict=True):
            plane_image(axes, view, scale, values).set_rasterized(True)
            axes.label_outer()
        colour_bar(figure, scale, list(row), species.label(), aspect=14, pad=0.02, shrink=0.9)
    for axes, frame in zip(grid[0], frames, strict=True):
        axes.set_title(view.clock(frame) + cut, fontsize="medium", **style.AS_TEXT)
