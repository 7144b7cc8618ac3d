"""The watch on a run's thresholds. See `compiled.guard`."""

from __future__ import annotations

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.layout import Record, aligned_zeros
from rdchain.codegen.reaction import Reaction
from rdchain.solvers.code import solver_code
from rdchain.solvers.records import GUARD


def guard_of(reaction: Reaction, positions: Floats, rows: int, rtol: float, end: float) -> Record | None:
    """For states and positions as [row, item, lane]. None if the rates have no threshold in the species."""
    if (kernel := reaction.thresholds) is None:
        return None
    count, width, gauges = reaction.count, reaction.width, kernel.notes["gauges"]
    code = solver_code("guard", "the watch on thresholds")
    guard = Record(GUARD, rows=rows, width=width, components=count, gauges=gauges, measured_at=-1.0)
    guard["examine"], guard["accept"] = code.address("examine"), code.address("accept")
    guard["kernel"], guard["rtol"], guard["time_scale"] = kernel.address("rates"), 0.01 * rtol, 1e-6 * end
    guard["parameters"], guard["positions"] = reaction.parameters, positions
    guard["row_stride"], guard["component_stride"] = count * width, width
    guard["origin"], guard["logarithmic"] = np.zeros((2, count))
    guard["densities"] = aligned_zeros(rows, count, width)
    for name in ("before", "now", "next"):
        guard[name] = aligned_zeros(rows, gauges, 2, width)
    return guard


class Watch:
    """A guard for a driver in Python, whose states are [component, cell]."""

    def __init__(self, guard: Record, t: float, state: Floats) -> None:
        self._guard, self._code = guard, solver_code("guard", "the watch on thresholds")
        guard["row_stride"], guard["component_stride"] = 1, state.shape[1]
        guard["t"] = guard["t_before"] = t
        self.doubts(t, state)
        self.accept()

    def doubts(self, t: float, state: Floats) -> bool:
        self._guard["t_next"], self._guard["state"] = t, np.ascontiguousarray(state)
        self._code.function("examine", "p")(self._guard.address)
        return bool(self._guard["doubt"])

    def accept(self) -> None:
        """The step that was last examined."""
        self._code.function("accept", "p")(self._guard.address)
