"""Whether a formula has a peak or a dip at a point that is narrower than a cell.

It has if it falls away on both sides, within one cell's length in all, by over half of all that it falls
within two cells on a side. A step, a kink and a wave of over two cells do not.
"""

from __future__ import annotations

import itertools

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.expressions.tree import TIME
from rdchain.space.profiles import Profile

# Distances in cells. The near ones pair up from the two ends to just under 1, and have no common measure,
# so that no fast wave repeats at all of them.
_NEAR = np.array([0.093, 0.223, 0.361, 0.4995, 0.638, 0.776, 0.906]) + 1e-5 * np.sqrt([2, 3, 5, 6, 7, 10, 11])
_DISTANCES = np.array([*_NEAR, 1.0, 1.5, 2.0])
_SIDES = np.array([-1, 1])[:, None, None]
# The least height that counts: of the far fall, of the formula's value, and of its greatest size. A wall asks
# for more, since it mirrors a root or the tail of a wide hump into a spike.
_SHARE, _LOCAL, _GLOBAL = 0.55, 1e-4, 1e-9
_SHARE_AT_A_WALL, _GLOBAL_AT_A_WALL = 0.72, 0.02
# The cells along each axis at which to look for something wide, by the number of axes.
_AROUND = {2: (-4, -2, -1, 0, 1, 2, 4), 3: (-2, -1, 0, 1, 2)}


class Peaks:
    """At points[free, point]. Other arrays are [axis, point], for the profile's own axes.

    `scale` is the profile's greatest size, and `cells` the length that counts as narrow.
    """

    def __init__(self, profile: Profile, points: Floats, scale: float, cells: float = 1.0) -> None:
        domain, axes = profile.domain, profile.axes
        self.profile, self.points, self.values, self._scale = profile, points, profile.at(points), scale
        self.steps = cells * np.array([domain.spacing[axis] for axis in axes])
        self._lengths = np.array([[domain.size[axis]] for axis in axes])
        self._walled = np.array([[not domain.periodic[axis]] for axis in axes])
        places = points[: len(axes)]
        self._at_a_wall = self._walled & (
            np.minimum(places, self._lengths - places) < self.steps[:, None] / 2
        )
        self._slopes = np.zeros(places.shape)
        heights, falls = np.swapaxes([self._measured(row) for row in range(len(axes))], 0, 1)
        # A line that runs almost along a crease crosses it in small ripples, which are no feature.
        self.heights = np.where(np.abs(heights) < _SHARE / 2 * np.fmax.reduce(falls), 0.0, heights)
        """Of a narrow peak, or below 0 for a dip, and otherwise 0."""
        self.height = np.take_along_axis(self.heights, np.abs(self.heights).argmax(axis=0)[None], 0)[0]

    def at(self, points: Floats, cells: float = 1.0) -> Peaks:
        return Peaks(self.profile, points, self._scale, cells)

    def _falls(self, row: int, distances: Floats) -> Floats:
        """Return them as [side, distance, point], with the background's slope taken out."""
        shifts = _SIDES * distances[:, None]
        moved = [
            along + shifts * self.steps[row] if at == row else along for at, along in enumerate(self.points)
        ]
        return self.values - self.profile.at(moved) + shifts * self._slopes[row]

    def _measured(self, row: int) -> tuple[Floats, Floats]:
        """Return the heights along an axis and the far falls, and set the background's slope per cell."""
        falls, count = self._falls(row, _DISTANCES), len(_NEAR)
        left, right = falls[0, -1] - falls[0, count], falls[1, count] - falls[1, -1]
        self._slopes[row] = np.where(left * right > 0, np.where(np.abs(left) < np.abs(right), left, right), 0)
        falls += _SIDES * _DISTANCES[:, None] * self._slopes[row]
        reached = (np.fmax.accumulate(sign * falls[:, :count], axis=1) for sign in (1, -1))
        peak, dip = (np.minimum(one[0], one[1, ::-1]).max(axis=0) for one in reached)
        far, wall = np.abs(falls[:, count:]).max(axis=1).min(axis=0), self._at_a_wall[row]
        least = np.maximum.reduce(
            [
                np.where(wall, _SHARE_AT_A_WALL, _SHARE) * far,
                _LOCAL * np.abs(self.values),
                np.where(wall, _GLOBAL_AT_A_WALL, _GLOBAL) * self._scale,
            ]
        )
        return np.where(np.maximum(peak, dip) > least, np.where(peak > dip, peak, -dip), 0.0), far

    def on_a_rim(self) -> Mask:
        """Tell whether each point only clips something wide, as a line clips a disc or the tip of a corner.

        Then a point that is as high, and not narrow, adjoins it on one side. With such points on both sides
        it is in a neck. The gap between a disc and a wall widens only further along the wall.
        """
        count = len(self.steps)
        if count == 1:
            return np.zeros(self.points.shape[1], bool)
        offsets = np.array(list(itertools.product(_AROUND[count], repeat=count))).T[:, :, None]
        joined = np.all([self._as_high(part * offsets, self._slopes) for part in (0.1, 0.3, 0.6, 1)], axis=0)
        ends = self._moved(offsets)[:count]
        joined &= ~(self._walled[:, None] & ((ends < 0) | (ends > self._lengths[:, None]))).any(axis=0)
        wide = self._is_wide(offsets, joined)
        rim = wide.any(axis=0) & ~(wide & wide[::-1]).any(axis=0)
        if (slivers := (self.heights != 0) & self._at_a_wall).any():
            places = np.random.default_rng(0).random((count, 32, 1)) * self._lengths[:, None]
            along = ~slivers[:, None] * (places - self.points[:count, None]) / self.steps[:, None, None]
            rim |= self._is_wide(along, slivers.any(axis=0) & self._as_high(along, 0 * self._slopes)).any(
                axis=0
            )
        return np.asarray(rim)

    def _moved(self, offsets: Floats) -> Floats:
        """Move points by offsets[axis, offset, point], which are in cells."""
        moved = self.points[:, None] + np.zeros(offsets.shape[1:])
        moved[: len(offsets)] += offsets * self.steps[:, None, None]
        return moved

    def _as_high(self, offsets: Floats, slopes: Floats) -> Mask:
        rise = self.profile.at(self._moved(offsets)) - self.values - (offsets * slopes[:, None]).sum(axis=0)
        return np.asarray(rise / self.height > -0.1)

    def _is_wide(self, offsets: Floats, among: Mask) -> Mask:
        wide = np.zeros(among.shape, bool)
        wide[among] = self.at(self._moved(offsets)[:, among]).height == 0
        return wide

    def in_passing(self, end: float) -> Mask:
        """Tell whether each peak is wide soon before or after, as a patch is that leaves the box."""
        if TIME not in self.profile.free:
            return np.zeros(self.points.shape[1], bool)
        shifts = end * np.ravel(_SIDES * 2.0 ** -np.arange(4, 20, 0.5))[:, None]
        moved = self.points[:, None] + 0 * shifts
        moved[-1] = np.clip(moved[-1] + shifts, 0, end)
        own, wider = (
            self.at(moved.reshape(len(moved), -1), cells).height.reshape(moved.shape[1:]) for cells in (1, 4)
        )
        return np.asarray(((own == 0) & (wider / self.height > 0.9)).any(axis=0))

    def reach(self, row: int) -> Floats:
        """Return the distances [side, point] to half the height along an axis, or NaN if it is wide."""
        distances = 2.0 ** np.arange(-40, 0.1, 0.0625)
        beyond = self._falls(row, distances) / self.heights[row] > 0.5
        reach = self.steps[row] * np.where(beyond.any(axis=1), distances[beyond.argmax(axis=1)], 1.0)
        return np.where(self.heights[row] != 0, reach, np.nan)

    def centred(self) -> Peaks:
        """Return the points moved to the middle of their peaks, along one axis after the other."""
        peaks = self
        for row in range(len(self.steps)):
            points, (before, after) = peaks.points.copy(), np.nan_to_num(peaks.reach(row))
            points[row] = np.clip(points[row] + (after - before) / 2, 0, self._lengths[row])
            peaks = self.at(np.where(self.at(points).height != 0, points, peaks.points))
        return peaks
