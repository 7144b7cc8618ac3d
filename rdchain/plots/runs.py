"""The picture of a run: each species against time, with the energies beneath."""

from __future__ import annotations

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdchain.arrays import Floats
from rdchain.errors import InputError, suggestion
from rdchain.plots import style

KINDS = ("heatmap", "series")
_ENERGIES = {
    "energy": ("from equilibrium, G", "#000000", "-"),
    "energy_spatial": ("from the spatial mean", "#56B4E9", "--"),
    "energy_volterra": ("Volterra functional, V", "#E69F00", "-."),
}
_MOST_PIXELS = 2000
_DECADES_FOR_LOG = 4


def draw(run: xarray.Dataset, kind: str | None) -> Figure:
    species = {index: run[name] for index, name in enumerate(run.attrs["species"].split()) if name in run}
    if not species or not run.sizes.get("time"):
        raise InputError("the result has no frames of any species to draw")
    spatial = all(variable.ndim == 2 for variable in species.values())
    kind = kind or ("heatmap" if spatial else "series")
    if kind not in KINDS:
        raise InputError(f"unknown kind of figure {kind!r}; {suggestion(kind, KINDS)}")
    if kind == "heatmap" and not spatial:
        raise InputError('a heatmap needs a run on a line; use the kind "series"')
    energies = [name for name in _ENERGIES if name in run and _drawable(run[name].values).any()]
    rows = len(species) + bool(energies)
    status = run.attrs["status"]
    title = run.attrs["title"] + ("" if status == "complete" else f" (incomplete: {status})")
    figure = style.new_figure(7.5, 0.9 + 1.55 * rows, title)
    panels = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for axes, (index, variable) in zip(panels, species.items(), strict=False):
        if kind == "heatmap":
            _heatmap(figure, axes, variable)
        else:
            _series(axes, variable, style.species_colour(index))
    if energies:
        _energies(panels[-1], run, energies)
    panels[-1].set_xlabel(style.with_units("time", run["time"]), **style.AS_TEXT)
    if run.sizes["time"] > 1:
        panels[-1].set_xlim(*run["time"].values[[0, -1]])
    figure.align_ylabels(panels)
    return figure


def _heatmap(figure: Figure, axes: Axes, variable: xarray.DataArray) -> None:
    thinned = {name: slice(None, None, -(-size // _MOST_PIXELS)) for name, size in variable.sizes.items()}
    shown = variable.isel(thinned).transpose(..., "time")
    position, values = shown[shown.dims[0]], shown.values
    low, high = np.nanmin(values), np.nanmax(values)
    if low < 0 < high:
        colours, high = "RdBu_r", max(-low, high)
        low = -high
    else:
        colours = "viridis"
        if high - low <= 1e-9 * abs(high):  # round-off is not a pattern
            low, high = sorted([0, 2 * high or 1])
    edges = style.edges(shown["time"].values), style.edges(position.values)
    mesh = axes.pcolormesh(*edges, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    axes.set_ylabel(style.with_units(str(position.name), position), **style.AS_TEXT)
    bar = figure.colorbar(mesh, ax=axes, aspect=10, pad=0.015)
    bar.set_label(style.species_label(variable), **style.AS_TEXT)


def _series(axes: Axes, variable: xarray.DataArray, colour: str) -> None:
    values = variable.mean([name for name in variable.dims if name != "time"]).values
    axes.plot(
        variable["time"].values, values, color=colour, linewidth=1.2, marker="o" if len(values) < 12 else ""
    )
    positive = values[values > 0]
    if values.min() >= 0 and len(positive) and positive.max() > 10**_DECADES_FOR_LOG * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    axes.set_ylabel(("mean " if variable.ndim > 1 else "") + style.species_label(variable), **style.AS_TEXT)
    style.tidy(axes)


def _drawable(values: Floats) -> np.ndarray:
    return np.isfinite(values) & (values > 0)


def _energies(axes: Axes, run: xarray.Dataset, names: list[str]) -> None:
    for name in names:
        label, colour, dashes = _ENERGIES[name]
        values = np.where(_drawable(run[name].values), run[name].values, np.nan)
        marker = "o" if len(values) < 12 else ""
        axes.semilogy(run["time"].values, values, color=colour, ls=dashes, marker=marker, lw=1.2, label=label)
    axes.set_ylabel("energy")
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 0.98), ncols=3, frameon=False, fontsize="small", borderpad=0
    )
    style.tidy(axes)
