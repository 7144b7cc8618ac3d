"""Mean rates of change along a run, with their errors."""

import math

import numpy as np

from rdchain.arrays import Floats

FRAMES, _BATCHES = 4096, 8


def weighted_slope(times: Floats, values: Floats) -> Floats:
    """Return the mean rate of change of values[..., frame], under a smooth bump.

    On a cycle or torus its error falls faster than any power of the time (Das, Saiki, Sander and Yorke,
    "Quantitative quasiperiodicity").
    """
    place = (np.arange(len(times) - 1) + 0.5) / (len(times) - 1)
    weights = np.exp(-1 / (place * (1 - place)))
    return np.asarray(np.diff(values) @ weights / (np.diff(times) @ weights))


def smooth_means(times: Floats, stretches: Floats) -> tuple[Floats, Floats]:
    """The error is the standard error of batches, or half the difference of the halves if that is more.

    Where the halves agree far better than chance allows, the motion is regular, and they alone count.
    """

    def batches(count: int) -> Floats:
        length = FRAMES // count
        parts = [slice(first, first + length + 1) for first in range(0, FRAMES, length)]
        return np.array([weighted_slope(times[part], stretches[:, part]) for part in parts])

    values = weighted_slope(times, stretches)
    scatter = batches(_BATCHES).std(axis=0, ddof=1) / math.sqrt(_BATCHES)
    quarters = np.abs(batches(4) - values).max(axis=0)
    return values, np.maximum(np.minimum(scatter, 2 * quarters), np.abs(batches(2) - values).max(axis=0))


def whole_turn_means(times: Floats, stretches: Floats) -> tuple[Floats, Floats]:
    """Means over whole periods, which need no smoothing, and how far any one period is from them."""
    values = (stretches[:, -1] - stretches[:, 0]) / (times[-1] - times[0])
    return values, 2 * np.abs(np.diff(stretches) / np.diff(times) - values[:, None]).max(axis=1)
