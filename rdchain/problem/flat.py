"""A problem's rates and inputs at plain arrays, for callers outside the driver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Formula
from rdchain.model.scenario import Scenario
from rdchain.problem.history import History
from rdchain.problem.inputs import Inputs, plain_layout, rate_formulas
from rdchain.problem.problem import Problem


class FlatEquations:
    """The state is y[cell][species]. The Jacobian leaves out what goes through an integral."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.layout = problem, plain_layout(problem.scenario, by_cell=True)
        self._inputs = None
        if problem.plain is not problem.active:
            self._inputs = Inputs(problem.active, rate_formulas(problem.active), self.layout, None)
            self._inputs.bind(problem.slots())

    def at(self, t: float, y: Floats) -> Problem:
        """Return the problem with its inputs filled in for this moment."""
        if self._inputs is not None:
            self._inputs.fill(t, np.ascontiguousarray(y, dtype=float))
        return self._problem

    def rate(self, t: float, y: Floats) -> Floats:
        return self.at(t, y).rhs(t, y)

    def jacobian(self, t: float, y: Floats) -> Any:
        return self.at(t, y).jacobian(t, y)


class InputReader:
    def __init__(self, scenario: Scenario, formulas: Sequence[Formula], history: History | None) -> None:
        self._inputs = Inputs(
            scenario, formulas, plain_layout(scenario, by_cell=False), history, after_jumps=True
        )

    def at(self, t: float, state: Floats) -> dict[str, Floats]:
        """Return each input at state[species, cell], with one value for each cell or one for all."""
        self._inputs.fill(t, np.ascontiguousarray(state, dtype=float))
        return self._inputs.values()
