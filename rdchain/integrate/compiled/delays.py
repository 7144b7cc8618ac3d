"""Records each step as a polynomial, and stops wherever a kink comes back after a lag.

A mark is the time of a kink, with the number of times that it is still to be followed. Each lag has a cursor
at the next mark that it will bring back.

A step that is longer than a lag needs its own course. It is attempted on the last step's polynomial, and then
repeated on its own until that settles (Bellen and Zennaro, Numerical Methods for Delay Differential
Equations).
"""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.lanes import load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, integers, invoke, offset
from rdchain.codegen.translate import rolled
from rdchain.integrate.compiled import control
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of, stepper_at
from rdchain.integrate.structs import DELAYS, HOP, KICK, LEAST_STEP, MARK_WORDS, UNDERFLOW
from rdchain.model.breakpoints import RESOLUTION
from rdchain.problem.compiled.blocks import copy
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import history_at, place_in, step_of
from rdchain.problem.history import BEGIN, HEADER, MIDDLE, SCALE

_TIME, _GENERATIONS = range(MARK_WORDS)
# Kinks that are closer than this part of the time are one.
_SAME = 4 * RESOLUTION
# A step overlaps only if it would be at least so many lags long, and is repeated at most so often.
_LEAST_OVERLAP, _MOST_REPEATS = 4.0, 8
# The error ratio of a step that has not settled, and that beyond which its course is no guide.
_UNSETTLED, _WILD = 1e3, 1e8
# A density settles against its own size, down to this part of its largest.
_FLOOR = 1e-9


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


def _drop_guess(history: Any) -> None:
    history.count, history.has_guess = history.count - history.has_guess, 0


def start(run: Any, delays: Any) -> None:
    _drop_guess(history_at(delays.history))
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


def _record(run: Any, delays: Any) -> None:
    """Put the attempted step after the history's last one."""
    system, history = system_at(run.system), history_at(delays.history)
    step, powers, cells = step_of(history, history.count), history.powers, system.cells
    step[BEGIN], step[MIDDLE], step[SCALE] = run.t, 0.5 * (run.t + run.t_next), 2 / (run.t_next - run.t)
    changes, offsets, width = doubles(delays.changes), integers(system.offsets), history.species_count * cells
    # The polynomial is built on the change since the step's start, so a steady state is kept exactly.
    for node in rolled(1, powers):
        state = run.trial if node == powers - 1 else run.stage
        if state == run.stage:
            invoke(stepper_at(run.stepper).interpolate, run, doubles(delays.nodes)[node], state)
        for at in rolled(history.species_count):
            start = integers(system.starts)[integers(history.components)[at]]
            values, first = offset(doubles(state), start), offset(doubles(run.y), start)
            for cell in rolled(cells):
                changes[node * width + at * cells + cell] = values[offsets[cell]] - first[offsets[cell]]
                changes[at * cells + cell] = first[offsets[cell]]
    for at in rolled(history.species_count):
        # The run may have followed a density below zero since the last step.
        integers(history.signed)[at] |= component_of(run, integers(history.components)[at]).signed
    whole = width - width % LANES
    for power in rolled(powers):
        weights = offset(doubles(delays.to_powers), power * powers)
        terms = offset(step, HEADER + power * width)
        for i in range(0, whole, LANES):
            total = 0.0
            for node in rolled(powers - 1, -1, -1):
                total += weights[node] * load(changes, node * width + i)
            store(terms, i, total)
        for i in rolled(whole, width):
            alone = 0.0
            for node in rolled(powers - 1, -1, -1):
                alone += weights[node] * changes[node * width + i]
            terms[i] = alone
    run.staged = 0.0


def _value(history: Any, step: Any, t: float, at: int, width: int) -> float:
    x, value = place_in(step, t), 0.0
    for power in rolled(history.powers - 1, -1, -1):
        value = value * x + step[HEADER + power * width + at]
    return value


def _unsettled(run: Any, history: Any, starts: Any) -> float:
    """Return how far the recorded attempt is from the guess that it was made on, over the tolerance."""
    cells = system_at(run.system).cells
    new = step_of(history, history.count)
    old = step_of(history, history.count - 1)
    worst, moved, width = 0.0, 0.0, history.species_count * cells
    for at in rolled(history.species_count):
        component = component_of(run, integers(history.components)[at])
        floor = 1.0 if component.logarithmic else max(component.floor, _FLOOR) * component.size + UNDERFLOW
        for i in rolled(at * cells, (at + 1) * cells):
            first = starts[i]
            for third in rolled(1, 4):
                t = run.t + third / 3 * (run.t_next - run.t)
                value = _value(history, new, t, i, width)
                weight = 1 / (floor + (1e-5 if component.logarithmic else 1.0) * max(abs(first), abs(value)))
                worst = max(worst, weight * abs(value - _value(history, old, t, i, width)))
                moved = max(moved, weight * abs(value - first))
    return float(worst / control.tolerance(run.rtol, moved, 0.0))


def examine(run: Any, delays: Any) -> None:
    history, repeats, last = history_at(delays.history), delays.repeats, delays.unsettled
    delays.repeats = 0
    if run.t_next - run.t <= delays.shortest + 200 * LEAST_STEP * run.t_next or run.ratio > _WILD:
        _drop_guess(history)
        return
    _record(run, delays)
    delays.unsettled = unsettled = (
        _unsettled(run, history, doubles(delays.changes)) if history.count else math.inf
    )
    if history.has_guess:
        copy(step_of(history, history.count - 1), step_of(history, history.count), history.words)
    history.count, history.has_guess = history.count + 1 - history.has_guess, 1
    shrinkage = unsettled / last if repeats > 1 else 0.5
    if unsettled * min(shrinkage, 0.9) <= 1 - min(shrinkage, 0.9):
        delays.tries = repeats + 1
    elif repeats == _MOST_REPEATS or not shrinkage < 1:
        run.ratio, delays.worth = max(run.ratio, _UNSETTLED), 2 * delays.worth
    elif run.ratio <= 1 or unsettled > run.ratio:
        run.again, delays.repeats = 1, repeats + 1


def accept(run: Any, delays: Any) -> None:
    history = history_at(delays.history)
    if history.has_guess:
        # The next step should not be one that cannot settle.
        run.h = min(run.h, (run.t_next - run.t) * 0.75 * _MOST_REPEATS / delays.tries)
        delays.worth, history.has_guess = max(0.7 * delays.worth, delays.tries), 0
    else:
        _record(run, delays)
        delays.worth, history.count = max(0.99 * delays.worth, _LEAST_OVERLAP), history.count + 1
    run.longest = math.inf if run.h > delays.worth * delays.shortest else delays.shortest
    needed = min(run.t, history.keep_from) - delays.longest * (1 + _SAME)
    while history.first + 1 < history.count and step_of(history, history.first + 1)[BEGIN] < needed:
        history.first += 1
    if history.count - history.first >= history.capacity - 3:
        run.attempt_limit = 0


def functions() -> Functions:
    return {one.__name__: (one, (RUN_TYPE, record(DELAYS))) for one in (start, act, examine, accept)}
