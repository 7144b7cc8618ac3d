"""The maxima of one component, gathered while a well-mixed run goes on."""

import math

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.pace import LONGEST_WINDOW
from rdchain.integrate.structs import MAXIMA, PARTS
from rdchain.problem.system import System


def distinct(found: Floats, last_low: float, after: float, rtol: float) -> Floats:
    """Keep the [time, value] of each [time, value, low before it] that stands out by the tolerance.

    Noise on a plateau then makes one maximum, and noise at an equilibrium makes none.
    """
    _, values, lows = found.T
    falls, margins = np.append(lows[1:], last_low)[: len(lows)], rtol * np.abs(values)
    kept = values - np.maximum(lows, falls) > margins
    if not kept.all():
        kept[:], lowest, best = False, math.inf, None
        for index, value in enumerate(values):
            lowest = min(lowest, lows[index])
            if value - lowest > margins[index] and (best is None or value > values[best]):
                best = index
            if best is not None and values[best] - falls[index] > margins[best]:
                kept[best], lowest, best = True, math.inf, None
    return np.asarray(found[kept & (found[:, 0] >= after), :2])


class MaximaFinder(Hook):
    """`system` turns the component into a density."""

    def __init__(self, system: System, component: int, after: float, rtol: float) -> None:
        data = Struct(MAXIMA, component=component, after=after, low=math.inf)
        data["found"] = np.empty((PARTS * (LONGEST_WINDOW + 2), 3))
        super().__init__(solver_code("integrate.maxima", "the search for maxima"), data, dense=True)
        self._system, self._rtol, self._parts = system, rtol, list[Floats]()

    def collect(self, t: float) -> None:
        self._parts.append(self.data["found"][: self.data["count"]].copy())
        self.data["count"] = 0

    @property
    def maxima(self) -> Floats:
        """The maxima are [peak, (time, value)]."""
        record = self.data
        found = np.vstack([*self._parts, [0.0, record["low"], record["low"]]])
        states = np.zeros((len(self._system.origin), len(found), 2))
        states[record["component"]] = found[:, 1:]
        with np.errstate(invalid="ignore"):
            self._system.to_densities(states)
        found[:, 1:] = states[record["component"]]
        return distinct(found[:-1], found[-1, 2], record["after"], self._rtol)
