"""The hook that finds events and carries them out. See `compiled.events`."""

from __future__ import annotations

import math

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct, address_of, struct_array
from rdchain.expressions.tree import TIME, Formula, names_in
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.outcomes import Checkpoint, Diagnostic
from rdchain.integrate.structs import BELOW, ENDLESS, EVENT, EVENTS, NO_VALUE
from rdchain.model.events import Event, key_of
from rdchain.model.scenario import Scenario
from rdchain.model.thresholds import COUNTER, switching_functions
from rdchain.problem.history import History
from rdchain.problem.inputs import Inputs
from rdchain.problem.system import System
from rdchain.space.fields import describe_cell

_ROUND_OFF = 1e-13
_FAULTS = {
    NO_VALUE: "{key}.set gives {species} no value at t = {t}{place}. Look in it for a division by zero, or "
    "a root or logarithm of a negative number.",
    BELOW: "{key}.set takes {species} below zero at t = {t}{place}. Write max(0, ...) if it cannot take more "
    "than there is, or set signed = true if {species} is not a density.",
    ENDLESS: "{key} happens again and again at t = {t}, with no time between. Make it take the state clear "
    "of its threshold, or write it as a rate.",
}


def event_times(scenario: Scenario, start: Checkpoint) -> tuple[Floats, np.ndarray]:
    """Return the times still to come of all timed events, in order, and which event each is of."""
    lists = [one.times(scenario.times) for one in scenario.events]
    times, numbers = np.concatenate(lists), np.repeat(np.arange(len(lists)), list(map(len, lists)))
    order = np.lexsort([numbers, times])
    order = order[times[order] >= start.t if start.is_fresh else times[order] > start.t]
    return times[order], numbers[order]


class EventWatcher(Hook):
    def __init__(
        self, scenario: Scenario, system: System, history: History | None, start: Checkpoint, rtol: float
    ) -> None:
        self._scenario, self._system, self._history = scenario, system, history
        self._resolution = max(1e-4 * rtol, 1e-14)
        self._events = [self._event(one) for one in scenario.events]
        self.times, numbers = event_times(scenario, start)
        data = Struct(EVENTS, events=struct_array(self._events, EVENT), count=len(self._events))
        data.update(times=np.append(self.times, math.inf), numbers=numbers.astype(np.int64))
        data.update(resolution=self._resolution, rtol=max(rtol, 1e-13))
        conditions = [one.when for one in scenario.events if one.when is not None]
        if conditions:
            data.update(**self._conditions(conditions))
        code = solver_code("integrate.events", "the events")
        super().__init__(code, data, dense=bool(conditions), checked=bool(conditions))

    def _inputs(self, formulas: list[Formula], after_jumps: bool) -> Inputs:
        return Inputs(
            self._scenario,
            formulas,
            self._system.struct,
            self._history,
            with_species=True,
            after_jumps=after_jumps,
        )

    def _event(self, event: Event) -> Struct:
        names, formulas = zip(*event.changes, strict=True)
        inputs, results = self._inputs([*formulas], True), [f"(new {name})" for name in names]
        struct = Struct(EVENT, inputs=inputs.struct, count=len(names), is_conditional=event.when is not None)
        struct.update(kernel=inputs.columns.kernel("an event", formulas, results)[0], last=-math.inf)
        struct["components"] = np.array([self._scenario.equations.species.index(name) for name in names])
        struct["results"] = np.array([address_of(inputs.columns[name]) for name in results])
        cancels = [getattr(one, "operation", "") in ("add", "subtract") for one in formulas]
        error = _ROUND_OFF if event.when is None else max(_ROUND_OFF, 10 * self._resolution)
        struct.update(round_off=error * np.array(cancels), grazed_at=math.inf)
        struct.keep(inputs)
        return struct

    def _conditions(self, conditions: list[Formula]) -> dict[str, object]:
        """Its kernel gives each condition, the functions at whose zeros those can change, and their sizes."""
        scenario, self._watched = self._scenario, self._inputs(conditions, False)
        changing = tuple(
            name for name in names_in(*conditions) if name != TIME and name not in scenario.parameters
        )
        pairs = [pair for pair in switching_functions(tuple(conditions), changing) if pair[1] != COUNTER]
        columns, formulas = self._watched.columns, [*conditions, *(pair[k] for k in (0, 1) for pair in pairs)]
        results = [f"(condition {at})" for at in range(len(formulas))]
        return {
            "inputs": self._watched.struct,
            "kernel": columns.kernel("the conditions", formulas, results)[0],
            "results": np.array([address_of(columns[name]) for name in results]),
            "conditions": len(conditions),
            "functions": len(conditions) + len(pairs),
            "samples": np.zeros((3, 2 * (len(conditions) + len(pairs)))),
        }

    def already_true(self) -> list[int]:
        """Return the events whose condition holds now."""
        return np.flatnonzero(self.data["events"]["holds"]).tolist()

    def grazed(self) -> dict[int, float]:
        """Return the events that the solver's error alone may have set off, with the first such time."""
        return {at: t for at, t in enumerate(self.data["events"]["grazed_at"].tolist()) if t < math.inf}

    def collect(self, t: float) -> None:
        data, scenario = self.data, self._scenario
        if data["fault"]:
            text = _FAULTS[data["fault"]].format(
                key=key_of(data["faulty"]),
                species=scenario.species[data["component"]].name,
                t=f"{t:.6g}",
                place=describe_cell(scenario.domain, data["cell"]),
            )
            self.failure = Diagnostic("stated", t, 0, text=text)
