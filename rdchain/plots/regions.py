"""A plane of two parameters, with its regions of instability and the thresholds between them."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.colors import ListedColormap
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError
from rdchain.plots import style
from rdchain.plots.colours import COLOURS
from rdchain.plots.stability import map_axes, mark_scenario

_FILLS = {
    "stable": "#ffffff",
    "turing": "#bfe3f5",
    "hopf": "#fbd9bd",
    "turing-hopf": "#dccbe6",
    "wave": "#c4ead9",
    "flow": "#f6eeb4",
    "unstable": "#d9d9d9",
}
_OTHER_FILLS = ("#f3c6d3", "#d5dfae", "#b9c7e8", "#e3cdb5")
_CURVES: dict[str, tuple[str, Any]] = {
    "turing": (COLOURS[1], "-"),
    "hopf": (COLOURS[2], (0, (5, 2))),
    "wave": (COLOURS[0], "-."),
    "flow": ("#8a6d00", "-"),
}
_LEAST_ROOM = 0.035


def has_thresholds(plane: xarray.Dataset) -> bool:
    return "region" in plane.data_vars and bool(json.loads(plane.attrs["curves"]))


def draw_regions(figure: FigureBase, plane: xarray.Dataset) -> None:
    from rdchain.analysis.stability.findings import region_text

    if "region" not in plane.data_vars:
        raise InputError("this map has no regions; make it again with `stability_map`")
    axes, (x, y) = map_axes(figure, plane)
    axes.set(xlim=(x.values.min(), x.values.max()), ylim=(y.values.min(), y.values.max()), facecolor="0.6")
    to_fractions = (axes.transScale + axes.transLimits).transform
    nodes = to_fractions(np.column_stack([one.ravel() for one in np.meshgrid(x, y, indexing="ij")]))
    handles: dict[str, Artist] = {}
    lines = []
    for curve in json.loads(plane.attrs["curves"]):
        (colour, dashes), along = _CURVES[curve["kind"]], [curve["values"][str(one.name)] for one in (x, y)]
        label = f"{region_text(curve['kind'])} threshold"
        (handles[label],) = axes.plot(*along, color=colour, ls=dashes, lw=1.8, label=label)
        lines.append(to_fractions(np.transpose(along)))
    numbers = plane["region"].values
    distances = _distances(nodes, lines, 1.5 / (min(numbers.shape) - 1)).reshape(numbers.shape)
    others = iter(_OTHER_FILLS * 4)
    names = plane["region"].attrs["flag_meanings"].split()
    fills = [_FILLS.get(name) or next(others) for name in names]
    # This shows only in the slivers where three regions meet.
    axes.pcolormesh(
        x.values,
        y.values,
        numbers.T,
        cmap=ListedColormap(fills),
        vmin=-0.5,
        vmax=len(names) - 0.5,
        rasterized=True,
    )
    for number, (name, fill) in enumerate(zip(names, fills, strict=True)):
        if not (inside := numbers == number).any():
            continue
        # With each node's distance from the curves as its height, the fill ends on the curves themselves.
        label = region_text(name)
        axes.contourf(
            x.values, y.values, np.where(inside, distances, -distances).T, [0, np.inf], colors=[fill]
        )
        if (place := _roomiest(inside, nodes)) is None:
            handles[name] = Patch(fc=fill, ec="0.5", lw=0.5, label=label)
        else:
            axes.text(place[0], place[1], label, transform=axes.transAxes, ha="center", va="center")
    if np.isnan(numbers).any():
        handles["none"] = Patch(fc="0.6", label="no equilibrium to analyse")
    for point in json.loads(plane.attrs["points"]):
        label, halo = f"{region_text(point['kind'])} point", [withStroke(linewidth=3, foreground="white")]
        spot = [point["values"][str(one.name)] for one in (x, y)]
        (handles[label],) = axes.plot(*spot, "o", color="black", ms=6, label=label, path_effects=halo)
    style.legend(figure, [*handles.values(), mark_scenario(axes, x, y)], columns=3)


def _distances(nodes: Floats, lines: list[Floats], farthest: float) -> Floats:
    from scipy.spatial import KDTree

    if not lines:
        return np.full(len(nodes), farthest)
    parts = np.linspace(0, 1, 20)[:, None, None]
    points = np.vstack([*lines, *((one[:-1] + parts * np.diff(one, axis=0)).reshape(-1, 2) for one in lines)])
    return np.asarray(KDTree(points).query(nodes)[0].clip(1e-9, farthest))


def _roomiest(inside: Mask, nodes: Floats) -> Floats | None:
    """Return the place in a region with the most room for a word, which is wider than it is high."""
    from scipy.ndimage import distance_transform_edt

    steps = np.array([0.4, 1.0]) / (np.array(inside.shape) - 1)
    room = distance_transform_edt(np.pad(inside, 1), sampling=steps)[1:-1, 1:-1].ravel()
    roomy = nodes[room >= 0.95 * room.max()]
    place = roomy[np.square(roomy - roomy.mean(axis=0)).sum(axis=1).argmin()]
    return place.clip([0.09, 0.03], [0.91, 0.97]) if room.max() >= _LEAST_ROOM else None
