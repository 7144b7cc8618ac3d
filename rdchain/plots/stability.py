"""The dispersion relation, and the map of decay rates with the Poincaré bounds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch

from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.colours import COLOURS

if TYPE_CHECKING:
    from rdchain.analysis.stability.linear import Stability

_MOST_DOTS = 60
_HATCH_COLOUR = (0.0, 0.0, 0.0, 0.25)


def draw_dispersion(figure: FigureBase, result: Stability) -> None:
    """Growth against k, on which a line's modes are evenly spaced."""
    if result.poincare.constant is None:
        raise InputError("a well-mixed model has no dispersion relation to draw; give it a [domain]")
    axes = figure.subplots()
    waves = np.linspace(0, _shortest_of_interest(result), 600)
    growth = result.growth_rate(waves**2)
    modes = np.array([[math.sqrt(mode.wavenumber_squared), mode.growth_rate] for mode in result.modes])
    modes = modes[modes[:, 0] <= waves[-1]]
    axes.axhline(0, color="0.3", lw=0.8)
    axes.plot(waves, growth, color=COLOURS[1], lw=1.5, label="any wave")
    size = 4.5 if len(modes) <= _MOST_DOTS else 1.5
    axes.plot(*modes.T, "o", color="black", ms=size, clip_on=False, label="this domain's modes")
    if (growth > 0).any():
        axes.fill_between(waves, growth, where=growth > 0, color=COLOURS[2], alpha=0.3, lw=0, label="growth")
    if result.short_wave_limit is not None and math.isfinite(result.short_wave_limit):
        axes.axhline(result.short_wave_limit, color="0.5", ls=":", label="short-wave limit")
    if result.poincare.sharp is not None and result.poincare.sharp.holds:
        ends = np.array([math.sqrt(result.modes[1].wavenumber_squared), waves[-1]])
        axes.plot(ends, [-result.poincare.sharp.margin] * 2, "--", color=COLOURS[0], label="sharp bound")
    axes.set(xlabel="wavenumber $k$", ylabel="growth rate", xlim=(0, waves[-1]))
    axes.set_title(
        f"Dispersion relation: {'Turing instability' if result.verdict == 'turing' else result.verdict}",
        fontsize="medium",
    )
    style.tidy(axes)
    style.legend(figure, axes.get_legend_handles_labels()[0], columns=4)


def _shortest_of_interest(result: Stability) -> float:
    """Return the wavenumber by which growth has ended, or has come near its limit."""
    lowest = [mode.wavenumber_squared for mode in result.modes if mode.wavenumber_squared][:3] or [1.0]
    squares = lowest[0] * np.geomspace(1e-6, 1e12, 400)
    growth, limit = result.growth_rate(squares), result.short_wave_limit
    assert limit is not None
    if math.isfinite(limit):
        lively = np.abs(growth - limit) > 0.15 * np.abs(growth - limit).max()
    else:
        lively = growth > -1.5 * max(abs(result.modes[0].growth_rate), growth.max())
    return 1.05 * math.sqrt(max(squares[lively].max(initial=0), lowest[-1]))


def draw_map(figure: FigureBase, plane: xarray.Dataset) -> None:
    axes = figure.subplots()
    x, y = (plane[name] for name in plane["decay_rate"].dims)
    decay = plane["decay_rate"].values.T
    for coordinate, set_scale in (x, axes.set_xscale), (y, axes.set_yscale):
        set_scale("log" if coordinate.values.min() > 0 else "linear")
    mesh = axes.pcolormesh(
        style.scaled_edges(x.values, x.values.min() > 0),
        style.scaled_edges(y.values, y.values.min() > 0),
        decay,
        rasterized=True,
        **style.rate_colouring(decay),
    )
    bar = figure.colorbar(mesh, ax=axes, pad=0.02, label="decay rate of the slowest non-uniform mode")
    style.tick_rates(bar, decay)
    with np.errstate(divide="ignore"):
        classical = np.log(plane["classical_ratio"].values.T).clip(-700, 700)
    handles: list[Artist] = [
        *_region(axes, x, y, classical, "classical conditions hold", "/", "solid"),
        *_region(
            axes, x, y, plane["sharp_margin"].values.T.clip(-1e300), "sharp bound holds", "\\", "dashed"
        ),
        *(_region(axes, x, y, -decay, "non-uniform modes grow", "-", "dotted") if (decay < 0).any() else []),
    ]
    own = [float(coordinate.attrs["scenario_value"]) for coordinate in (x, y)]
    inside = all(axis.min() <= value <= axis.max() for axis, value in zip((x, y), own, strict=True))
    label = f"this scenario ({own[0]:.4g}, {own[1]:.4g})" + ("" if inside else ", off the map")
    marker: dict[str, Any] = {"marker": "*", "ms": 14, "mfc": COLOURS[2], "mec": "white", "ls": ""}
    handles += axes.plot(
        *np.array([own] * inside).reshape(-1, 2).T, label=label, clip_on=False, zorder=5, **marker
    )
    axes.set_xlabel(str(x.name), **style.AS_TEXT)
    axes.set_ylabel(str(y.name), **style.AS_TEXT)
    style.legend(figure, handles, columns=3)


def _region(
    axes: Axes, x: xarray.DataArray, y: xarray.DataArray, excess: Floats, label: str, hatch: str, dashes: str
) -> list[Patch]:
    """Hatch where `excess` is positive, and give the entry for the legend."""
    if not np.isfinite(excess).any():
        return []
    if not (excess > 0).any():
        return [Patch(fill=False, lw=0, label=f"{label} nowhere here")]
    area = axes.contourf(x.values, y.values, excess, [0, np.nanmax(excess)], colors="none", hatches=[hatch])
    area.set(edgecolor=_HATCH_COLOUR, linewidth=0)
    if (excess < 0).any():
        axes.contour(x.values, y.values, excess, [0], colors="white", linewidths=3.2)
        axes.contour(x.values, y.values, excess, [0], colors="black", linewidths=1.5, linestyles=dashes)
    return [Patch(fill=False, hatch=hatch * 3, ls=dashes, label=label)]
