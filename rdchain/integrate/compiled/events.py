"""Carries out events at their times, and finds the times at which conditions turn true.

A step is searched along its dense output. A stretch is clear if no function of a threshold changes sign in
it, or bends enough to do so. Any other stretch is halved, and the step is cut where a condition has turned
true.
"""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.pointers import doubles, integers, invoke, offset, struct_at
from rdchain.codegen.translate import rolled
from rdchain.integrate.compiled.contract import RUN_TYPE, component_of, stepper_at
from rdchain.integrate.structs import BELOW, ENDLESS, EVENT, EVENTS, HALTED, JUMP, NO_VALUE, UNDERFLOW
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import apply_kernel, fill_values

_event_at = struct_at(EVENT)
# After so many samples in one step, a function is only hovering at its threshold.
_MOST_SAMPLES = 1000
# An event is endless if it recurs so often, each time within this part of the time so far.
_MOST_REPEATS, _NO_TIME = 100, 1e-9
# A threshold is only grazed if all the time since the event's last turn moves it by under so many tolerances.
_GRAZING = 10.0


def _event(events: Any, number: int) -> Any:
    return _event_at(events.events + number * EVENT.itemsize)


def _evaluate(events: Any, t: float, state: int, out: Any) -> None:
    fill_values(events.inputs, t, state)
    apply_kernel(events.kernel, t, 0, 1)
    for at in rolled(2 * events.functions - events.conditions):
        out[at] = doubles(integers(events.results)[at])[0]


def _sample(run: Any, events: Any, theta: float, out: Any) -> None:
    state = run.y if theta == 0 else run.trial if theta == 1 else run.stage
    if state == run.stage:
        invoke(stepper_at(run.stepper).interpolate, run, theta, state)
    _evaluate(events, _time_at(run, theta), state, out)


def _time_at(run: Any, theta: float) -> float:
    return float(run.t_next if theta == 1 else min(run.t + theta * (run.t_next - run.t), run.t_next))


def _follow(events: Any, sample: Any) -> bool:
    """Note each condition's value in `seen`, and tell whether one has turned true."""
    at, turned = 0, False
    for number in rolled(events.count):
        event = _event(events, number)
        if event.is_conditional:
            event.turned = sample[at] != 0 and not event.seen
            event.seen, turned, at = sample[at] != 0, turned or event.turned, at + 1
    return bool(turned)


def _forget(events: Any) -> None:
    for number in rolled(events.count):
        _event(events, number).seen, _event(events, number).turned = _event(events, number).holds, 0


def _commit(events: Any, t: float) -> None:
    """Take what was seen as fact. An event that has turned true is due at t."""
    events.due = doubles(events.times)[events.next]
    for number in rolled(events.count):
        event = _event(events, number)
        event.holds, event.is_due, event.turned = event.seen, event.is_due | event.turned, 0
        events.due = min(events.due, t) if event.is_due else events.due


def start(run: Any, events: Any) -> None:
    """A jump can turn a condition true. One that holds when the run starts has not turned."""
    _forget(events)
    if events.conditions:
        _evaluate(events, run.t, run.y, doubles(events.samples))
        _follow(events, doubles(events.samples))
    for number in rolled(0 if run.restarts else events.count):
        _event(events, number).turned = 0
    _commit(events, run.t)


def _is_clear(events: Any, first: Any, middle: Any, last: Any) -> bool:
    for at in rolled(events.conditions, events.functions):
        a, b, c = first[at], middle[at], last[at]
        if (a > 0) != (b > 0) or (a > 0) != (c > 0) or (a < 0) != (b < 0) or (a < 0) != (c < 0):
            return False
        if min(abs(a), min(abs(b), abs(c))) < abs(a - 2 * b + c):
            return False
    return True


def _note_grazing(run: Any, events: Any, start: Any, end: Any, at_cut: Any) -> None:
    """Tell a crossing from the solver's error about a threshold that is only approached."""
    _sample(run, events, 0.0, start)
    _sample(run, events, 1.0, end)
    for at in rolled(events.conditions, events.functions):
        size = start[at + events.functions - events.conditions]
        speed = max(abs(start[at]), abs(end[at])) / (run.t_next - run.t)
        has_crossed = (start[at] > 0) != (at_cut[at] > 0) or (start[at] < 0) != (at_cut[at] < 0)
        for number in rolled(events.count if has_crossed else 0):
            event = _event(events, number)
            moved = speed * (run.t_next - max(event.last, 0.0))
            if event.turned and (moved < _GRAZING * events.rtol * size or 0 < moved < UNDERFLOW):
                event.grazed_at = min(event.grazed_at, run.cut)


def examine(run: Any, events: Any) -> None:
    _forget(events)
    if not events.conditions or run.ratio > 1:
        return
    first, count = doubles(events.samples), 2 * events.functions
    middle, last = offset(first, count), offset(first, 2 * count)
    theta, width, has_last, samples, run.staged = 0.0, 0.5, False, 0, 0.0
    _sample(run, events, 0.0, first)
    while theta < 1:
        end = min(theta + width, 1.0)
        if not has_last:
            _sample(run, events, end, last)
        _sample(run, events, 0.5 * (theta + end), middle)
        samples += 1
        has_last = (
            width > events.resolution
            and samples < _MOST_SAMPLES
            and not _is_clear(events, first, middle, last)
        )
        if has_last:
            width, middle, last = 0.5 * (end - theta), last, middle
        elif _follow(events, last):
            run.cut = _time_at(run, end)
            run.cut_theta = end
            _note_grazing(run, events, first, middle, last)
            return
        else:
            theta, width, first, last = end, min(2 * width, 0.5), last, first


def accept(run: Any, events: Any) -> None:
    _commit(events, min(run.cut, run.t_next))


def _check(run: Any, events: Any, event: Any, at: int) -> None:
    system, index = system_at(run.system), integers(event.components)[at]
    values, new = offset(doubles(run.y), integers(system.starts)[index]), doubles(integers(event.results)[at])
    least = -math.inf if component_of(run, index).signed else 0.0
    for cell in range(system.cells):
        # What a subtraction leaves within round-off, or the root's own error, is nothing.
        if abs(new[cell]) <= doubles(event.round_off)[at] * abs(values[integers(system.offsets)[cell]]):
            new[cell] = 0.0
        if not least <= new[cell] < math.inf or new[cell] == -math.inf:
            events.fault = BELOW if -math.inf < new[cell] < least else NO_VALUE
            events.component, events.cell = index, cell
            return


def _carry_out(run: Any, events: Any, number: int) -> None:
    system, event = system_at(run.system), _event(events, number)
    event.repeats = event.repeats + 1 if run.t - event.last <= _NO_TIME * run.t else 0
    event.last, event.is_due, events.faulty = run.t, 0, number
    fill_values(event.inputs, run.t, run.y)
    apply_kernel(event.kernel, run.t, 0, system.cells)
    events.fault = ENDLESS if event.repeats > _MOST_REPEATS else 0
    for at in rolled(event.count):
        _check(run, events, event, at)
    if events.fault:
        run.status = HALTED
        return
    for at in rolled(event.count):
        index, new = integers(event.components)[at], doubles(integers(event.results)[at])
        for cell in range(system.cells):
            place = integers(system.starts)[index] + integers(system.offsets)[cell]
            # A cell that is emptied counts as one that the species has yet to reach.
            doubles(run.reached)[place] *= new[cell] > 0 or doubles(run.y)[place] == 0
            doubles(run.y)[place] = new[cell]


def act(run: Any, events: Any) -> None:
    """Carry out one event. The driver comes back for any other, after the conditions were looked at anew."""
    number = -1
    for other in rolled(events.count - 1, -1, -1):
        number = other if _event(events, other).is_due else number
    if doubles(events.times)[events.next] <= run.t:
        number, events.next = integers(events.numbers)[events.next], events.next + 1
    _carry_out(run, events, number)
    run.jump = JUMP


def functions() -> Functions:
    return {one.__name__: (one, (RUN_TYPE, record(EVENTS))) for one in (start, examine, accept, act)}
