"""A plane of two parameters, with its regions of instability and the thresholds between them."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray
from matplotlib.artist import Artist
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from rdchain.arrays import Floats, Mask
from rdchain.errors import InputError
from rdchain.plots.canvas import Canvas
from rdchain.plots.colours import COLOURS
from rdchain.plots.stability import map_axes, mark_communities, mark_scenario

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
    "wave": (COLOURS[0], "-."),
    "flow": ("#8a6d00", "-"),
    "hopf": (COLOURS[2], (0, (5, 2))),
}
_LEAST_ROOM, _PIXELS = 0.03, 500


def has_thresholds(plane: xarray.Dataset) -> bool:
    return "region" in plane.data_vars and bool(json.loads(plane.attrs["curves"]))


def draw_regions(canvas: Canvas, plane: xarray.Dataset) -> None:
    from rdchain.analysis.stability.findings import region_text

    if "region" not in plane.data_vars:
        raise InputError("this map has no regions; make it again with `stability_map`")
    axes, (x, y) = map_axes(canvas, plane)
    axes.set(xlim=(x.values.min(), x.values.max()), ylim=(y.values.min(), y.values.max()), facecolor="0.6")
    to_fractions = (axes.transScale + axes.transLimits).transform
    handles: dict[str, Artist] = {}
    lines: dict[str, list[Floats]] = {kind: [] for kind in _CURVES}
    for curve in json.loads(plane.attrs["curves"]):
        (colour, dashes), along = _CURVES[curve["kind"]], [curve["values"][str(one.name)] for one in (x, y)]
        label = f"{region_text(curve['kind'])} threshold"
        (handles[label],) = axes.plot(*along, color=colour, ls=dashes, lw=1.8, label=label)
        lines[curve["kind"]].append(to_fractions(np.transpose(along)))
    nodes = to_fractions(np.column_stack([one.ravel() for one in np.meshgrid(x, y, indexing="ij")]))
    names = plane["region"].attrs["flag_meanings"].split()
    pixels = _pixels(plane["region"].values, names, nodes.reshape(x.size, y.size, 2), lines)
    others = iter(_OTHER_FILLS * 4)
    fills = [_FILLS.get(name) or next(others) for name in names]
    looks: dict[str, Any] = {"cmap": ListedColormap(fills), "vmin": -0.5, "vmax": len(names) - 0.5}
    edges = np.linspace(0, 1, _PIXELS + 1)
    axes.pcolormesh(edges, edges, pixels.T, transform=axes.transAxes, rasterized=True, **looks)
    for number, (name, fill) in enumerate(zip(names, fills, strict=True)):
        if (place := _roomiest(pixels == number)) is None:
            handles[name] = Patch(fc=fill, ec="0.5", lw=0.5, label=region_text(name))
        else:
            halo = [withStroke(linewidth=4, foreground=fill)]
            axes.text(
                place[0],
                place[1],
                region_text(name),
                transform=axes.transAxes,
                ha="center",
                va="center",
                color="black",
                path_effects=halo,
            )
    if np.isnan(pixels).any():
        handles["none"] = Patch(fc="0.6", label="no equilibrium to analyse")
    handles |= {str(one.get_label()): one for one in mark_communities(axes, plane)}
    for point in json.loads(plane.attrs["points"]):
        label, halo = f"{region_text(point['kind'])} point", [withStroke(linewidth=3, foreground="white")]
        spot = [point["values"][str(one.name)] for one in (x, y)]
        (handles[label],) = axes.plot(*spot, "o", color="black", ms=6, label=label, path_effects=halo)
    canvas.legend([*handles.values(), *mark_scenario(axes, x, y)], columns=3)


def _pixels(numbers: Floats, names: list[str], nodes: Floats, lines: dict[str, list[Floats]]) -> Floats:
    """Return each pixel's region. The nodes' signed distances from a curve make its region end on it."""
    from scipy.ndimage import map_coordinates

    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    along = (np.interp(centres, one, np.arange(len(one))) for one in (nodes[:, 0, 0], nodes[0, :, 1]))
    places = np.array(np.meshgrid(*along, indexing="ij"))
    nearest, codes = numbers[*places.round().astype(int)], np.zeros(places.shape[1:], int)

    def has(*kinds: str) -> Mask:
        return np.isin(numbers, [at for at, name in enumerate(names) if set(kinds) & set(name.split("-"))])

    for bit, kind in enumerate(lines):
        distances = _distances(nodes.reshape(-1, 2), lines[kind], 1.5 / (min(numbers.shape) - 1)).reshape(
            numbers.shape
        )
        inside = has(kind, "turing", "wave") if kind == "flow" and lines[kind] else has(kind)
        codes |= (map_coordinates(np.where(inside, distances, -distances), places, order=1) > 0) << bit
    # No threshold is located beside a saddle or a missing equilibrium, so there the nearest node decides.
    is_other = map_coordinates(1.0 * (np.isnan(numbers) | has("unstable")), places, order=1) > 0
    for code in np.unique(codes):
        kinds = [kind for bit, kind in enumerate(lines) if code >> bit & 1]
        if lines["flow"] and "flow" not in kinds:
            kinds = [kind for kind in kinds if kind == "hopf"]
        name = "-".join(one for one in kinds if one != "flow" or kinds[0] == "flow") or "stable"
        # Inside a flow's threshold, the patterns may be ones that would grow without it.
        for region in name.replace("flow", "wave"), name.replace("flow", "turing"), name:
            if region in names:
                nearest[(codes == code) & ~is_other] = names.index(region)
    return np.asarray(nearest)


def _distances(nodes: Floats, lines: list[Floats], farthest: float) -> Floats:
    from scipy.spatial import KDTree

    if not lines:
        return np.full(len(nodes), farthest)
    parts = np.linspace(0, 1, 20)[:, None, None]
    points = np.vstack([*lines, *((one[:-1] + parts * np.diff(one, axis=0)).reshape(-1, 2) for one in lines)])
    return np.asarray(KDTree(points).query(nodes)[0].clip(1e-9, farthest))


def _roomiest(inside: Mask) -> Floats | None:
    """Return the place in a region with the most room for a word, which is wider than it is high."""
    from scipy.ndimage import distance_transform_edt

    room = distance_transform_edt(np.pad(inside, 1), sampling=np.array([0.4, 1.0]) / _PIXELS)[1:-1, 1:-1]
    roomy = np.argwhere(room >= 0.95 * room.max()) / _PIXELS
    place = roomy[np.square(roomy - roomy.mean(axis=0)).sum(axis=1).argmin()]
    return place if room.max() >= _LEAST_ROOM else None
