"""Adding a species to a plane, or removing it, along a stroke."""

import itertools
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.explorer.planes import shown_axes
from rdchain.model.scenario import Scenario
from rdchain.space.fields import in_habitat

# The brush has its full effect within this part of its radius, and none beyond the radius.
_CORE = 0.5


class Brush:
    """A stroke's points are fractions of the picture's axes, and its radius one of the longer axis.

    The brush fades smoothly, since a step would be finer than any grid. In a box it is a ball.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._domain, self._species = scenario.domain, scenario.equations.species
        self._cover, self._amount = np.zeros(self._domain.inside_count), 0.0

    def painted(self, state: Floats, strokes: list[dict[str, Any]], layer: int | None) -> Floats:
        """Return a new state[species, cell]. A stroke acts once where it overlaps itself."""
        state = state.copy()
        for stroke in strokes:
            if stroke["species"] not in self._species:
                continue
            values = state[self._species.index(stroke["species"])]
            if stroke["is_new"] or not self._amount:
                self._cover[:] = 0.0
                self._amount = stroke["amount"] or float(np.abs(values).max()) or 1.0
            cover = np.maximum(self._cover, self._weights(stroke, layer))
            if stroke["removes"]:
                values *= np.divide(1 - cover, 1 - self._cover, np.zeros_like(cover), where=self._cover < 1)
            else:
                values += self._amount * (cover - self._cover)
            self._cover = cover
        return state

    def _weights(self, stroke: dict[str, Any], layer: int | None) -> Floats:
        domain = self._domain
        order, layer = shown_axes(domain, layer)
        sizes, starts = (np.array(one)[order] for one in (domain.size, domain.starts))
        places = [domain.positions[domain.axes[axis]] for axis in order]
        points = starts[:2] + sizes[:2] * np.array(stroke["points"], float)
        if len(order) == 3:
            points = np.column_stack([points, np.full(len(points), places[2].ravel()[layer])])
        wraps = [bool(domain.periodic and domain.periodic[axis]) for axis in order]
        squares = np.full(domain.cells, np.inf)
        for first, last in itertools.pairwise(points if len(points) > 1 else [points[0]] * 2):
            half, offsets = (last - first) / 2, []
            for place, middle, size, is_periodic in zip(places, first + half, sizes, wraps, strict=True):
                offsets.append(
                    (place - middle + size / 2) % size - size / 2 if is_periodic else place - middle
                )
            along = np.clip(sum(map(np.multiply, offsets, half)) / (half @ half or 1.0), -1, 1)
            beside = sum(np.square(offset - along * part) for offset, part in zip(offsets, half, strict=True))
            np.minimum(squares, beside, out=squares)
        # However small, it reaches the cell under the pointer.
        radius = max(stroke["radius"] * sizes[:2].max(), 1.5 * max(domain.spacing))
        depth = np.clip((1 - np.sqrt(in_habitat(domain, squares)) / radius) / (1 - _CORE), 0, 1)
        return np.asarray(depth**2 * (3 - 2 * depth))
