"""The map of decay rates with the Poincaré bounds."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from rdchain.arrays import Floats
from rdchain.plots import style
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import COLOURS

_HATCH_COLOUR = (0.0, 0.0, 0.0, 0.25)


def _is_log(values: Floats) -> bool:
    is_even = len(values) > 2 and np.allclose(np.diff(values), values[1] - values[0], rtol=1e-6, atol=0)
    is_wide = style.scale_of(values) == "log" or values.max() > 20 * values.min()
    return bool(values.min() > 0 and is_wide and not is_even)


def map_axes(canvas: Canvas, plane: xarray.Dataset) -> tuple[Axes, list[xarray.DataArray]]:
    """Return them with the map's two coordinates. An axis is linear if its values are evenly spaced."""
    axes, (x, y) = canvas.panel(), (plane[name] for name in plane["decay_rate"].dims)
    axes.set(xscale="log" if _is_log(x.values) else "linear", yscale="log" if _is_log(y.values) else "linear")
    axes.set_xlabel(str(x.name), **style.AS_TEXT)
    axes.set_ylabel(str(y.name), **style.AS_TEXT)
    return axes, [x, y]


def mark_scenario(axes: Axes, x: xarray.DataArray, y: xarray.DataArray) -> list[Artist]:
    if "scenario_value" not in x.attrs:
        return []
    own = [float(coordinate.attrs["scenario_value"]) for coordinate in (x, y)]
    inside = all(axis.min() <= value <= axis.max() for axis, value in zip((x, y), own, strict=True))
    label = f"this scenario ({own[0]:.4g}, {own[1]:.4g})" + ("" if inside else ", off the map")
    marker: dict[str, Any] = {"marker": "*", "ms": 14, "mfc": COLOURS[2], "mec": "white", "ls": ""}
    spot: Any = own if inside else ([], [])
    return [*axes.plot(*spot, label=label, clip_on=False, zorder=5, **marker)]


def mark_communities(axes: Axes, plane: xarray.Dataset) -> list[Artist]:
    """Hatch the parts of a map whose equilibrium has other species than the richest one has."""
    names = (
        plane["community"].attrs.get("flag_meanings", "").split() if "community" in plane.data_vars else []
    )
    handles: list[Artist] = []
    for name, hatch in zip(
        sorted(names, key=lambda one: (-one.count("+"), one == "-"))[1:], cycle("|x+o"), strict=False
    ):
        inside, (x, y) = (
            plane["community"].values == names.index(name),
            (plane[one].values for one in plane["community"].dims),
        )
        area = axes.contourf(x, y, 1.0 * inside.T, [0.5, 2], colors="none", hatches=[hatch * 2])
        area.set(edgecolor=_HATCH_COLOUR, linewidth=0)
        axes.contour(x, y, 1.0 * inside.T, [0.5], colors="0.3", linewidths=0.8)
        label = "an empty equilibrium" if name == "-" else f"an equilibrium of {name.replace('+', ', ')} only"
        handles.append(Patch(fill=False, hatch=hatch * 4, ec="0.4", label=label))
    return handles


def draw_map(canvas: Canvas, plane: xarray.Dataset) -> None:
    axes, (x, y) = map_axes(canvas, plane)
    decay = plane["decay_rate"].values.T
    mesh = axes.pcolormesh(
        style.scaled_edges(x.values, _is_log(x.values)),
        style.scaled_edges(y.values, _is_log(y.values)),
        decay,
        rasterized=True,
        **style.rate_colouring(decay),
    )
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02, label="decay rate of the slowest non-uniform mode")
    style.tick_rates(bar, decay)
    with np.errstate(divide="ignore"):
        classical = np.log(plane["classical_ratio"].values.T).clip(-700, 700)
    margins = {
        name: plane[f"{name}_margin"].values.T.clip(-1e300) if f"{name}_margin" in plane else np.nan * decay
        for name in ("weighted", "sharp")
    }
    handles: list[Artist] = [
        *_guaranteed_rates(axes, x, y, margins["weighted"]),
        *_region(axes, x, y, margins["weighted"], "weighted bound holds", ".", "dashdot"),
        *_region(axes, x, y, margins["sharp"], "sharp bound holds", "\\", "dashed"),
        *_region(axes, x, y, classical, "classical conditions hold", "/", "solid"),
        *(_region(axes, x, y, -decay, "non-uniform modes grow", "-", "dotted") if (decay < 0).any() else []),
    ]
    canvas.legend([*handles, *mark_communities(axes, plane), *mark_scenario(axes, x, y)], columns=2)


def _guaranteed_rates(axes: Axes, x: xarray.DataArray, y: xarray.DataArray, margins: Floats) -> list[Artist]:
    """Draw contours of the weighted bound's margin, at round values."""
    if not (margins > 0).any():
        return []
    high = np.nanmax(margins)
    levels = np.outer(10.0 ** (np.floor(np.log10(high)) - [2, 1, 0]), [1, 3]).ravel()
    levels = levels[(levels > 1.5 * np.nanmin(margins)) & (levels < 0.99 * high)][-4:]
    if not len(levels):
        return []
    lines = axes.contour(x.values, y.values, margins, levels, colors="black", linewidths=0.8)
    for label in axes.clabel(lines, fmt="%g", fontsize="small"):
        label.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    return [Line2D([], [], color="black", lw=0.8, label="decay that the weighted bound guarantees")]


def _region(
    axes: Axes, x: xarray.DataArray, y: xarray.DataArray, excess: Floats, label: str, hatch: str, dashes: str
) -> list[Patch]:
    """Hatch where `excess` is positive, and give the entry for the legend."""
    if not np.isfinite(excess).any():
        return []
    if not (excess > 0).any():
        return [Patch(fill=False, lw=0, label=f"{label} nowhere here")]
    if (excess > 0).all():
        return [Patch(fill=False, lw=0, label=f"{label} everywhere here")]
    area = axes.contourf(x.values, y.values, excess, [0, np.nanmax(excess)], colors="none", hatches=[hatch])
    area.set(edgecolor=_HATCH_COLOUR, linewidth=0)
    if (excess < 0).any():
        axes.contour(x.values, y.values, excess, [0], colors="white", linewidths=3.2)
        axes.contour(x.values, y.values, excess, [0], colors="black", linewidths=1.5, linestyles=dashes)
    return [Patch(fill=False, hatch=hatch * 3, ls=dashes, label=label)]
