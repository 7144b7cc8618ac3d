"""The dispersion relation, and the map of decay rates with the Poincaré bounds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.plots import style

if TYPE_CHECKING:
    from rdchain.analysis.stability import Stability

_MOST_DOTS = 60
_OUTLINED = [patheffects.withStroke(linewidth=3.6, foreground="black")]


def draw_dispersion(figure: FigureBase, result: Stability) -> None:
    """Growth against k, on which a line's modes are evenly spaced."""
    if result.poincare.sharp is None:
        raise InputError("a well-mixed model has no dispersion relation to draw; give it a [domain]")
    axes = figure.subplots()
    waves = np.linspace(0, _shortest_of_interest(result), 600)
    growth = result.growth_rate(waves**2)
    modes = np.array([[math.sqrt(mode.wavenumber_squared), mode.growth_rate] for mode in result.modes])
    modes = modes[modes[:, 0] <= waves[-1]]
    axes.axhline(0, color="0.3", lw=0.8)
    axes.plot(waves, growth, color=style.COLOURS[1], lw=1.5, label="waves of any length")
    size = 4.5 if len(modes) <= _MOST_DOTS else 1.5
    axes.plot(*modes.T, "o", color="black", ms=size, clip_on=False, label="this domain's modes")
    if (growth > 0).any():
        axes.fill_between(
            waves, growth, where=growth > 0, color=style.COLOURS[2], alpha=0.3, lw=0, label="growth"
        )
    if result.short_wave_limit is not None and math.isfinite(result.short_wave_limit):
        axes.axhline(result.short_wave_limit, color="0.5", ls=":", label="limit for short waves")
    if result.poincare.sharp.holds:
        ends = np.array([math.sqrt(result.modes[1].wavenumber_squared), waves[-1]])
        axes.plot(
            ends, [-result.poincare.sharp.margin] * 2, "--", color=style.COLOURS[0], label="sharp bound"
        )
    axes.set(xlabel="wavenumber $k$", ylabel="growth rate", xlim=(0, waves[-1]))
    axes.set_title(
        f"Dispersion relation: {'Turing instability' if result.verdict == 'turing' else result.verdict}",
        fontsize="medium",
    )
    style.tidy(axes)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")


def _shortest_of_interest(result: Stability) -> float:
    """The wavenumber by which growth has ended, or has come near its limit."""
    first = result.modes[1].wavenumber_squared
    squares = first * np.geomspace(1e-6, 1e12, 400)
    growth, limit = result.growth_rate(squares), result.short_wave_limit
    assert limit is not None
    if math.isfinite(limit):
        lively = np.abs(growth - limit) > 0.15 * np.abs(growth - limit).max()
    else:
        lively = growth > -1.5 * max(abs(result.modes[0].growth_rate), growth.max())
    return 1.05 * math.sqrt(max(squares[lively].max(initial=0), result.modes[3].wavenumber_squared))


def draw_map(figure: FigureBase, plane: xarray.Dataset) -> None:
    axes = figure.subplots()
    x, y = (plane[name] for name in plane["decay_rate"].dims)
    decay = plane["decay_rate"].values.T
    for coordinate, set_scale in (x, axes.set_xscale), (y, axes.set_yscale):
        set_scale("log" if coordinate.values.min() > 0 else "linear")
    mesh = axes.pcolormesh(_edges(x.values), _edges(y.values), decay, rasterized=True, **_colouring(decay))
    bar = figure.colorbar(mesh, ax=axes, pad=0.02, label="decay rate of the slowest non-uniform mode")
    if isinstance(mesh.norm, TwoSlopeNorm):
        bar.set_ticks([mesh.norm.vmin, mesh.norm.vmin / 2, 0, mesh.norm.vmax / 2, mesh.norm.vmax])
        bar.formatter = "{x:.2g}"
    with np.errstate(divide="ignore"):
        classical = np.log(plane["classical_ratio"].values.T).clip(-700, 700)
    handles = [
        *_boundary(axes, x, y, classical, "classical conditions", color="white", linestyle="-"),
        *_boundary(
            axes, x, y, plane["sharp_margin"].values.T, "sharp bound", color=style.COLOURS[4], linestyle="-"
        ),
    ]
    if (decay < 0).any():
        handles += _boundary(
            axes, x, y, decay, "decay of all patterns", color=style.COLOURS[5], linestyle="-"
        )
    own = [float(coordinate.attrs["scenario_value"]) for coordinate in (x, y)]
    inside = all(axis.min() <= value <= axis.max() for axis, value in zip((x, y), own, strict=True))
    label = f"this scenario ({own[0]:.4g}, {own[1]:.4g})" + ("" if inside else ", off the map")
    marker: dict[str, Any] = {"marker": "*", "ms": 14, "mfc": style.COLOURS[2], "mec": "white", "ls": ""}
    handles += axes.plot(*(own if inside else ([], [])), label=label, clip_on=False, zorder=5, **marker)
    axes.set_xlabel(str(x.name), **style.AS_TEXT)
    axes.set_ylabel(str(y.name), **style.AS_TEXT)
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize="small")


def _edges(centres: Floats) -> Floats:
    return np.exp(style.edges(np.log(centres))) if centres.min() > 0 else style.edges(centres)


def _colouring(decay: Floats) -> dict[str, Any]:
    low, high = float(np.nanmin(decay)), float(np.nanmax(decay))
    if low < 0 < high:
        return {"cmap": "RdBu", "norm": TwoSlopeNorm(0, low, high)}
    return {"cmap": "viridis", "norm": LogNorm() if high > 30 * low > 0 else Normalize()}


def _boundary(
    axes: Axes, x: xarray.DataArray, y: xarray.DataArray, excess: Floats, name: str, **line: Any
) -> list[Line2D]:
    """Where `excess` is zero, with ticks on the side where it is negative. Gives its entry for the legend."""
    known = excess[np.isfinite(excess)]
    if not len(known):
        return []
    if (known > 0).all() or (known <= 0).all():
        return [
            Line2D([], [], ls="", label=f"{name}: met {'everywhere' if known[0] > 0 else 'nowhere'} here")
        ]
    effects = [patheffects.TickedStroke(spacing=7, length=0.7, angle=-90, linewidth=0.8), *_OUTLINED]
    drawn = axes.contour(x.values, y.values, excess, [0], colors=line["color"], linewidths=1.8)
    drawn.set_path_effects(effects)
    return [
        Line2D([], [], lw=1.8, path_effects=_OUTLINED, label=f"{name} (not met on the ticked side)", **line)
    ]
