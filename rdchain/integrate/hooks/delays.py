"""The hook that records each step for the delays, and steps onto the kinks that they carry forward."""

from __future__ import annotations

import math

import numpy as np

from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct
from rdchain.errors import InputError
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.outcomes import Diagnostic
from rdchain.integrate.structs import DELAYS, MARK_WORDS
from rdchain.model.inputs import Delayed
from rdchain.model.limits import lag_of
from rdchain.model.scenario import Scenario
from rdchain.problem.history import History, delays_of
from rdchain.problem.system import System

# Each pass through a delay smooths a kink by one order, so after so many no method can see it.
_MOST_GENERATIONS = 8
# Fewer are followed where that would make more stops than this. The error control then sees to the rest.
_MOST_STOPS = 20_000
_FIRST_MARKS = 256


class DelayRecorder(Hook):
    """`kinks` is about the number of times at which the rates or the state will jump or bend."""

    def __init__(self, scenario: Scenario, system: System, history: History, kinks: int) -> None:
        self.history, powers = history, history.struct["powers"]
        history.take_variables(system.origin, system.logarithmic)
        lags = np.unique(
            [lag_of(scenario, one) for one in scenario.acting_inputs.values() if isinstance(one, Delayed)]
        )
        fitting = (
            g for g in range(_MOST_GENERATIONS, 1, -1) if kinks * math.comb(len(lags) + g, g) <= _MOST_STOPS
        )
        nodes = -np.cos(np.pi * np.arange(powers) / (powers - 1))
        data = Struct(DELAYS, history=history.struct, longest=history.longest, generations=next(fitting, 1))
        data.update(lags=lags, lag_count=len(lags), cursors=np.zeros(len(lags), np.int64))
        # The first node's column takes the state at the start, and the others the changes since then.
        to_powers = np.column_stack(
            [np.eye(powers)[0], np.linalg.inv(np.vander(nodes, increasing=True))[:, 1:]]
        )
        data.update(nodes=(1 + nodes) / 2, to_powers=to_powers, changes=np.zeros(history.struct["words"]))
        data["shortest"] = min(lag for _, lag in delays_of(scenario))
        self.longest_step = data["shortest"]
        capacity = max(_FIRST_MARKS, 1 << (2 * len(history.marks)).bit_length())
        data.update(marks=np.zeros((capacity, MARK_WORDS)), capacity=capacity, count=len(history.marks))
        data["marks"][: len(history.marks)] = history.marks
        super().__init__(
            solver_code("integrate.delays", "the record of the past"), data, dense=True, checked=True
        )

    def _waiting(self) -> np.ndarray:
        return np.arange(self.data["cursors"].min(initial=self.data["count"]), self.data["count"])

    def collect(self, t: float) -> None:
        data = self.data
        if len(waiting := self._waiting()) > data["capacity"] // 2:
            marks = np.zeros((2 * data["capacity"], MARK_WORDS))
            marks[waiting % len(marks)] = data["marks"][waiting % data["capacity"]]
            data.update(marks=marks, capacity=len(marks))
        try:
            self.history.make_room()
        except InputError as error:
            self.failure = Diagnostic("stated", t, 0, text=f"At t = {t:.6g}, {error}.")

    def saved(self) -> History:
        history = self.history.copied()
        history.marks = self.data["marks"][self._waiting() % self.data["capacity"]]
        return history
