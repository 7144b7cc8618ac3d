"""The local maxima of a function of k², for many cases at once."""

import math
from collections.abc import Callable

import numpy as np

from rdchain.arrays import Floats

_MOST_PEAKS, _ZOOMS, _ZOOM_POINTS = 4, 5, 7


def local_maxima(function: Callable[[Floats], Floats], grid: Floats, *, from_start: bool = True) -> Floats:
    """Return the k² of the highest few, along the last axis. `function` takes k² as [..., point].

    Each is refined, since a narrow peak can look lower on a grid than a broad one that it exceeds. The
    grid's first point counts only `from_start`, and a case with no other maximum then has that point.
    """
    values = function(grid)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)], constant_values=-math.inf)
    # Round-off makes ripples where the function levels off.
    ripple = 1e-11 * np.abs(np.where(np.isfinite(values), values, 0.0))
    is_peak = (values > padded[..., :-2] + ripple) & (values >= padded[..., 2:] - ripple)
    is_peak[..., 0] &= from_start
    count = max(1, min(_MOST_PEAKS, int(is_peak.sum(axis=-1).max())))
    best = np.argsort(np.where(is_peak, -values, math.inf), axis=-1, kind="stable")[..., :count]
    is_real = np.take_along_axis(is_peak, best, -1)
    logs = np.log(grid)
    low, high = logs[np.maximum(best - 1, 0)], logs[np.minimum(best + 1, len(grid) - 1)]
    for _ in range(_ZOOMS if is_real.any() else 0):
        points = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, _ZOOM_POINTS)
        values = function(np.exp(points).reshape(*points.shape[:-2], -1)).reshape(points.shape)
        near = np.clip(values.argmax(axis=-1)[..., None] + [-1, 0, 1], 0, _ZOOM_POINTS - 1)
        low, middle, high = np.moveaxis(np.take_along_axis(points, near, -1), -1, 0)
    if not is_real.any():
        return np.full(best.shape, grid[0])
    before, top, after = np.moveaxis(np.take_along_axis(values, near, -1), -1, 0)
    with np.errstate(all="ignore"):
        vertex = np.nan_to_num((after - before) / (2 * top - before - after) / 2).clip(-0.5, 0.5)
    found = np.exp(middle + vertex * np.minimum(high - middle, middle - low))
    found = np.where(found <= grid[0] * (1 + 1e-12), grid[0], np.minimum(found, grid[-1]))
    return np.where(is_real, found, np.where(is_real[..., :1], found[..., :1], grid[0]))
