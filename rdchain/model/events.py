"""Sudden changes of the state: at given times, or when a condition turns true."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Formula

MAX_EVENTS, MAX_OCCURRENCES = 100, 2_000_000
_SAME_TIME = 1e-12


@dataclass(frozen=True)
class Event:
    changes: tuple[tuple[str, Formula], ...]
    """Each species with its new value. All are worked out from the state before."""
    at: tuple[float, ...] = ()
    every: float | None = None
    first: float = 0.0
    when: Formula | None = None

    def times(self, frames: Floats) -> Floats:
        """Return its times up to the last frame. One that is a frame's but for round-off is made that."""
        times = np.array(self.at, dtype=float)
        if self.every is not None:
            count = math.floor((frames[-1] - self.first) / self.every) + 2
            times = self.first + self.every * np.arange(max(count, 0))
        after = np.searchsorted(frames, times * (1 - _SAME_TIME)).clip(max=len(frames) - 1)
        times = np.where(np.abs(frames[after] - times) <= _SAME_TIME * times, frames[after], times)
        return times[times <= frames[-1]]


def key_of(index: int) -> str:
    """Events are numbered from 1, in the order of the file."""
    return f"events.{index + 1}"
