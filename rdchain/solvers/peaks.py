"""The maxima of one component, gathered while a well-mixed run goes on."""

from __future__ import annotations

import math

import numpy as np

from rdchain.arrays import Floats
from rdchain.kernels.layout import Record
from rdchain.solvers.code import solver_code
from rdchain.solvers.integrator import MOST_STEPS_PER_CALL, CompiledIntegrator
from rdchain.solvers.records import PARTS, PEAKS
from rdchain.solvers.systems import System


def distinct(found: Floats, after: float, rtol: float) -> Floats:
    """[time, value] of the rows of [time, value, low before it] that rise by more than the tolerance."""
    time, value, low = found.T
    return np.asarray(found[(time >= after) & (value - low > rtol * np.abs(value)), :2])


class PeakFinder:
    """`collect` must follow each `advance`. `system` turns the component into a density."""

    def __init__(self, integrator: CompiledIntegrator, system: System, component: int, after: float) -> None:
        self._system, self._rtol = system, integrator.rtol
        self._record = Record(PEAKS, component=component, after=after, low=math.inf)
        self._record["found"] = np.empty((PARTS * (MOST_STEPS_PER_CALL + 2), 3))
        self._parts: list[Floats] = []
        integrator.observe_with(
            solver_code("peaks", "the search for maxima").address("observe"), self._record
        )

    def collect(self) -> None:
        record = self._record
        found, record["count"] = record["found"][: record["count"]].copy(), 0
        states = np.zeros((len(self._system.origin), len(found), 2))
        states[record["component"]] = found[:, 1:]
        self._system.to_densities(states)
        found[:, 1:] = states[record["component"]]
        self._parts.append(distinct(found, record["after"], self._rtol))

    @property
    def maxima(self) -> Floats:
        """[peak, (time, value)]"""
        return np.vstack([np.zeros((0, 2)), *self._parts])
