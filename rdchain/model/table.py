"""Measured values as a function of time: a polynomial between each two rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rdchain.arrays import Floats

INTERPOLATIONS = ("linear", "step", "cubic")
MAX_ROWS = 2_000_000
MOST_ROWS_CARRIED = 20_000
"""A result holds a copy of any table that is no longer than this."""
# Between two stops, a series strays from a straight line by about this part of its range at most.
_MOST_BEND = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    times: Floats
    """They rise, and are in the model's own time."""
    values: Floats
    """[row], or [row, ...] for maps on the grid."""
    interpolation: str = "linear"
    period: float | None = None
    source: str = ""
    blank_ends: tuple[int, int] = (0, 0)
    """The file's lines with the earliest and the latest time if they have no value, or else 0."""

    @property
    def has_maps(self) -> bool:
        return self.values.ndim > 1

    @cached_property
    def _closed(self) -> tuple[Floats, Floats]:
        """The rows, and with a period the first one again at its end."""
        if self.period is None or self.times[-1] - self.times[0] >= self.period * (1 - 1e-12):
            return self.times, self.values
        return np.append(self.times, self.times[0] + self.period), np.concatenate(
            [self.values, self.values[:1]]
        )

    @property
    def knots(self) -> Floats:
        return self._closed[0]

    @cached_property
    def pieces(self) -> Floats:
        """[piece, power, ...]: the coefficients in the time since each knot. The last lies beyond the end."""
        knots, values = self._closed
        if self.interpolation == "step":
            return np.ascontiguousarray(values[:, None])
        if self.interpolation == "linear":
            gaps = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
            inner = np.stack([values[:-1], np.diff(values, axis=0) / gaps], axis=1)
        else:
            from scipy.interpolate import CubicSpline

            known = np.nan_to_num(values)
            ends = "periodic" if self.period and np.array_equal(known[0], known[-1]) else "not-a-knot"
            inner = CubicSpline(knots, known, bc_type=ends).c[::-1].swapaxes(0, 1) + 0 * values[:-1, None]
        beyond = np.zeros_like(inner[:1])
        beyond[0, 0] = values[-1]
        return np.ascontiguousarray(np.concatenate([inner, beyond]))

    def at(self, t: Any) -> Floats:
        """Return the values as [*t's shape, ...]."""
        knots, t = self.knots, np.asarray(t, dtype=float)
        if self.period is not None:
            t = t - self.period * np.floor((t - knots[0]) / self.period)
        piece = np.maximum(np.searchsorted(knots, t, "right") - 1, 0)
        since = (t - knots[piece]).reshape(t.shape + (1,) * (self.values.ndim - 1))
        total = 0.0
        for power in range(self.pieces.shape[1] - 1, -1, -1):
            total = total * since + self.pieces[piece, power]
        return np.asarray(total)

    def stop_count(self, span: float) -> float:
        """Return about how many rows a run of this length passes."""
        return len(self.times) * (1 if self.period is None else span / self.period)

    def stops(self, first: float, last: float, rtol: float) -> Floats:
        """Return the knots between these times that a solver must step onto.

        It may pass over a knot whose kink is below its tolerance, until such kinks add up to a curve.
        """
        knots = self.knots
        if self.period is None:
            times = knots[self._is_stop(rtol)]
        else:
            turns = [math.floor((one - knots[0]) / self.period) for one in (first, last)]
            shifts = self.period * np.arange(turns[0], turns[1] + 1)
            times = np.add.outer(shifts, knots[:-1][self._is_stop(rtol)[:-1]]).ravel()
        return np.asarray(times[(times >= first) & (times <= last)])

    def _is_stop(self, rtol: float) -> Any:
        knots, values = self._closed
        values, is_stop = np.nan_to_num(values).reshape(len(knots), -1), np.ones(len(knots), bool)
        if self.interpolation == "step":
            is_stop[1:] = np.diff(values, axis=0).any(axis=1)
            return is_stop
        gaps = np.diff(knots)[:, None]
        turns = np.abs(np.diff(np.diff(values, axis=0) / gaps, axis=0))
        spread = np.ptp(values, axis=0) + 1e-300
        sizes = np.minimum(np.abs(values[1:-1]) + 1e-3 * spread, spread)
        is_sharp = (turns * np.maximum(gaps[1:], gaps[:-1]) > rtol * sizes).any(axis=1)
        # A stretch of length L with the curvature c strays by c L²/8 from its chord.
        bends = np.cumsum(np.sqrt((turns / spread).max(axis=1) * gaps[1:, 0] / (8 * _MOST_BEND)))
        is_stop[1:-1] = is_sharp | (np.diff(np.floor(bends), prepend=0) > 0)
        return is_stop

    def as_document(self) -> dict[str, Any]:
        """Return the entry of [parameters] that gives this table with no file."""
        entry = {"times": self.times.tolist(), "values": self.values.tolist()}
        period = {} if self.period is None else {"period": self.period}
        return {"source": self.source, "interpolation": self.interpolation, **period, **entry}

    def __repr__(self) -> str:
        return f"<Table of {len(self.times):,} rows, from t = {self.times[0]:g} to {self.times[-1]:g}>"
