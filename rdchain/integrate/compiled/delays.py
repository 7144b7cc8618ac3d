"""Records each step as a polynomial, and stops wherever a kink comes back after a lag.

A mark is the time of a kink, with the number of times that it is still to be followed. Each lag has a cursor
at the next mark that it will bring back.
"""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.pointers import doubles, integers, invoke, offset
from rdchain.codegen.translate import rolled
from rdchain.integrate.compiled.contract import RUN_TYPE, stepper_at
from rdchain.integrate.structs import DELAYS, HOP, KICK, MARK_WORDS
from rdchain.model.breakpoints import RESOLUTION
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import history_at, step_of
from rdchain.problem.history import BEGIN, HEADER, MIDDLE, SCALE

_TIME, _GENERATIONS = range(MARK_WORDS)
# Kinks that are closer than this part of the time are one.
_SAME = 4 * RESOLUTION


def _mark(delays: Any, number: int) -> Any:
    return offset(doubles(delays.marks), MARK_WORDS * (number & (delays.capacity - 1)))


def _add_mark(delays: Any, t: float, generations: float) -> None:
    last = _mark(delays, delays.count - 1)
    if delays.count and t - last[_TIME] <= _SAME * t:
        last[_TIME], last[_GENERATIONS] = max(t, last[_TIME]), max(generations, last[_GENERATIONS])
    else:
        _mark(delays, delays.count)[_TIME], _mark(delays, delays.count)[_GENERATIONS] = t, generations
        delays.count += 1


def _return_time(delays: Any, lag: int) -> float:
    number = integers(delays.cursors)[lag]
    return _mark(delays, number)[_TIME] + doubles(delays.lags)[lag] if number < delays.count else math.inf


def _plan(run: Any, delays: Any) -> None:
    delays.due, oldest = math.inf, delays.count
    for lag in rolled(delays.lag_count):
        delays.due = min(delays.due, _return_time(delays, lag) * (1 - RESOLUTION))
        oldest = min(oldest, integers(delays.cursors)[lag])
    # Python makes more room when the driver pauses.
    if 4 * (delays.count - oldest) > 3 * delays.capacity:
        run.attempt_limit = 0


def start(run: Any, delays: Any) -> None:
    for lag in rolled(0 if run.restarts else delays.lag_count):
        while _return_time(delays, lag) < run.t:
            integers(delays.cursors)[lag] += 1
    if run.jump != HOP:
        _add_mark(delays, run.t, 1 if run.jump == KICK else delays.generations)
    _plan(run, delays)


def act(run: Any, delays: Any) -> None:
    """Hop over the few floats within which the kinks come back."""
    latest = generations = 0.0
    for lag in rolled(delays.lag_count):
        while _return_time(delays, lag) * (1 - _SAME) <= run.t:
            latest = max(latest, _return_time(delays, lag))
            generations = max(generations, _mark(delays, integers(delays.cursors)[lag])[_GENERATIONS] - 1)
            integers(delays.cursors)[lag] += 1
    if generations:
        _add_mark(delays, latest, generations)
    run.t, run.jump = max(run.t, latest * (1 + RESOLUTION)), max(run.jump, HOP)
    _plan(run, delays)


def accept(run: Any, delays: Any) -> None:
    system, history = system_at(run.system), history_at(delays.history)
    step, powers, cells = step_of(history, history.count), history.powers, system.cells
    step[BEGIN], step[MIDDLE], step[SCALE] = run.t, 0.5 * (run.t + run.t_next), 2 / (run.t_next - run.t)
    for node in rolled(powers):
        state = run.y if node == 0 else run.trial if node == powers - 1 else run.stage
        if state == run.stage:
            invoke(stepper_at(run.stepper).interpolate, run, doubles(delays.nodes)[node], state)
        for at in rolled(history.species_count):
            start = integers(system.starts)[integers(history.components)[at]]
            terms = offset(step, HEADER + at * powers * cells)
            values, first = offset(doubles(state), start), offset(doubles(run.y), start)
            # The polynomial is built on the change since the step's start, so a steady state is kept exactly.
            for cell in range(cells):
                place = integers(system.offsets)[cell]
                change = values[place] - first[place]
                for power in rolled(powers):
                    before = terms[power * cells + cell] if node else 0.0 if power else first[place]
                    terms[power * cells + cell] = (
                        before + doubles(delays.to_powers)[power * powers + node] * change
                    )
    history.count, run.staged = history.count + 1, 0.0
    needed = min(run.t, history.keep_from) - delays.longest * (1 + _SAME)
    while history.first + 1 < history.count and step_of(history, history.first + 1)[BEGIN] < needed:
        history.first += 1
    if history.count - history.first >= history.capacity - 3:
        run.attempt_limit = 0


def functions() -> Functions:
    return {one.__name__: (one, (RUN_TYPE, record(DELAYS))) for one in (start, act, accept)}
