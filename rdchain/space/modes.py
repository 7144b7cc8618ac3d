"""The shapes that diffusion keeps: cosines that fit the domain, named by their squared wavenumber k²."""

from __future__ import annotations

import heapq
import math

import numpy as np

from rdchain.arrays import Floats
from rdchain.model.scenario import Domain

_MOST_ROWS = 400


class Modes:
    """k² = Σ (m π/L)² over the axes, for whole numbers m. They are the domain's, whatever its cells."""

    def __init__(self, domain: Domain) -> None:
        self._steps = sorted(((math.pi / length) ** 2 for length in domain.size), reverse=True)
        self.poincare_constant = self._steps[-1]
        """The least k² above zero."""

    def lowest(self, count: int) -> Floats:
        """Each value once, from the uniform mode's 0."""
        waiting, found = [(0.0, (0,) * len(self._steps))], [0.0]
        while len(found) < count:
            value, numbers = heapq.heappop(waiting)
            if value > found[-1] * (1 + 1e-12):
                found.append(value)
            for axis in range(len(numbers)):
                raised = (*numbers[:axis], numbers[axis] + 1, *numbers[axis + 1 :])
                heapq.heappush(waiting, (float(np.dot(self._steps, np.square(raised))), raised))
                if numbers[axis]:
                    break
        return np.array(found)

    def around(self, wanted: Floats) -> Floats:
        """The non-uniform modes just below and just above each wanted k², along a new last axis."""
        *coarse, fine = self._steps
        rows = np.zeros(1)
        for step in coarse:
            most = min(math.ceil(math.sqrt(wanted.max(initial=0) / step)), _MOST_ROWS)
            rows = np.unique(rows[:, None] + step * np.arange(most + 1) ** 2)[:_MOST_ROWS]
        number = np.floor(np.sqrt(np.maximum(wanted[..., None] - rows, 0) / fine))
        values = np.maximum(
            np.concatenate([rows + fine * number**2, rows + fine * (number + 1) ** 2], -1), fine
        )
        below = np.where(values <= wanted[..., None], values, fine).max(axis=-1)
        above = np.where(values >= wanted[..., None], values, values.max(axis=-1, keepdims=True)).min(axis=-1)
        return np.stack([below, above], axis=-1)
