"""DOP853 for many runs of one autonomous model, one in each lane, with their maxima.

Each lane has its own time and step. Several rows of lanes go together, so that the processor has other work
while it waits for a division. A lane that meets anything hard is given up, and left to the general driver.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import VECTOR, record
from rdchain.codegen.lanes import absolute, at_most, equal, lane_max, larger, less, smaller, sqrt, where
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, invoke, offset, pointer_to, scratch
from rdchain.codegen.translate import unrolled
from rdchain.integrate.compiled import control, dop853
from rdchain.integrate.compiled.dop853 import ALL_STAGES, DEGREE, DENSE, STAGES, dense_polynomial, error_share
from rdchain.integrate.structs import ENSEMBLE, FINISHED, GIVEN_UP, PARTS, RUNNING

_vectors = pointer_to(VECTOR)
_TINY, _HUGE, _SHORTEST = 1e-250, 1e250, 1e-13
_MOST_ITERATIONS = 40


def _weighted(weights: Any, k: Any, size: int, i: int) -> Any:
    """Written out, a sum of stages has no loop and skips its zeros."""
    total = weights[0] * k[i]
    for j in unrolled(1, len(weights)):
        if weights[j]:
            total += weights[j] * k[j * size + i]
    return total


def _take_stages(run: Any, first: int, last: int, state: Any, size: int) -> None:
    y, k, h = _vectors(run.y), _vectors(run.stages), _vectors(run.h)
    for stage in unrolled(first, last):
        for row in range(run.rows):
            for i in range(row * run.components, (row + 1) * run.components):
                state[i], k[stage * size + i] = y[i] + h[row] * _weighted(dop853.A[stage], k, size, i), 0.0
        invoke(run.rates, 0.0, state, offset(k, stage * size), run.parameters, run.fields, run.rows)


def _error_ratio(run: Any, row: int, size: int) -> Any:
    """Return the driver's norm, for values that need no floor. A lane that meets anything else fails."""
    y, trial, k, h = _vectors(run.y), _vectors(run.stage), _vectors(run.stages), _vectors(run.h)[row]
    fifth = third = moved = wrong = 0.0 * h
    for component in range(run.components):
        i = row * run.components + component
        weight = 1.0 / control.own_scale(y[i], trial[i])
        err5 = _weighted(dop853.FIFTH_ORDER_ERROR, k, size, i)
        err3 = _weighted(dop853.THIRD_ORDER_ERROR, k, size, i)
        fifth, third = larger(absolute(err5) * weight, fifth), larger(absolute(err3) * weight, third)
        moved = larger(absolute(trial[i] - y[i]) * weight, moved)
        wrong += 0.0 * (trial[i] + k[STAGES * size + i]) + less(trial[i], doubles(run.floors)[component])
    ratio = h * fifth * error_share(fifth, third) / control.tolerance(run.rtol, moved, 0.0)
    return where(equal(wrong + 0.0 * ratio, 0.0), larger(ratio, 1e-10), 1e10)


def _eighth_root(value: Any) -> Any:
    return sqrt(sqrt(sqrt(value)))


def _summit(rows: Any, left: float, right: float, rise: float, fall: float) -> float:
    """Return the slope's zero between `left` and `right`, by the Illinois rule."""
    theta = right
    for _ in range(_MOST_ITERATIONS):
        if abs(right - left) < 1e-9 or fall == 0:
            break
        theta = right - fall * (right - left) / (fall - rise)
        slope = dense_polynomial(rows, theta)[1]
        left, rise = (right, fall) if (slope > 0) != (fall > 0) else (left, 0.5 * rise)
        right, fall = theta, slope
    return theta


def _record_maxima(run: Any, member: int, size: int) -> None:
    """Find the maxima in the dense output of one lane's accepted step."""
    place = (member // LANES * run.components + run.component) * LANES + member % LANES
    k, rows = offset(doubles(run.stages), place), scratch(doubles(0), DEGREE)
    y, t, h, low = doubles(run.y)[place], doubles(run.t)[member], doubles(run.h)[member], doubles(run.low)
    for row in range(DEGREE):
        rows[row] = 0.0
        for j in range(ALL_STAGES):
            rows[row] += DENSE[row, j] * k[j * size * LANES]
    before = k[0]
    for part in range(1, PARTS + 1):
        change, slope = dense_polynomial(rows, part / PARTS)
        slope = k[STAGES * size * LANES] if part == PARTS else slope
        if before > 0 >= slope:
            theta = _summit(rows, (part - 1) / PARTS, part / PARTS, before, slope)
            entry = offset(doubles(run.found), 4 * run.count)
            entry[0], entry[1], entry[2] = member, t + theta * h, y + h * dense_polynomial(rows, theta)[0]
            entry[3], low[member] = low[member], entry[2]
            run.count += 1
        before, low[member] = slope, min(low[member], y + h * change)


def _may_peak(run: Any, row: int, size: int) -> Any:
    """Whether the stages have slopes of both signs, other than at a plain minimum."""
    k = offset(_vectors(run.stages), row * run.components + run.component)
    least = greatest = k[0]
    for j in range(4, STAGES + 1):
        least, greatest = smaller(k[j * size], least), larger(k[j * size], greatest)
    trough = less(k[0], 0.0) * less(0.0, k[STAGES * size])
    late = at_most(run.after, _vectors(run.t)[row] + _vectors(run.h)[row])
    return late * less(0.0, greatest) * at_most(least, 0.0) * (1.0 - trough)


def _finish_step(run: Any, row: int, size: int, ratio: Any, trial: Any) -> None:
    """Take the step in the lanes that pass, and choose the next one."""
    y, k, status = _vectors(run.y), _vectors(run.stages), _vectors(run.status)[row]
    t, h, last_h = _vectors(run.t)[row], _vectors(run.h)[row], _vectors(run.last_h)[row]
    passed, extreme = at_most(ratio, 1.0) * equal(status, RUNNING), 0.0 * h
    for i in range(row * run.components, (row + 1) * run.components):
        y[i], k[i] = where(passed, trial[i], y[i]), where(passed, k[STAGES * size + i], k[i])
        extreme += less(0.0, absolute(y[i])) * less(absolute(y[i]), _TINY) + less(_HUGE, absolute(y[i]))
    low = _vectors(run.low)
    low[row] = smaller(y[row * run.components + run.component], low[row])
    root, last_root, failures = 1.0 / _eighth_root(ratio), _vectors(run.last_root), _vectors(run.failures)
    following = control.next_step(h, h, ratio, root, last_h, last_root[row], failures[row])
    remembered = smaller(root, 1.0 / _eighth_root(control.LEAST_REMEMBERED))
    last_root[row] = where(passed, remembered, last_root[row])
    _vectors(run.last_h)[row], failures[row] = where(passed, h, last_h), 1.0 - passed
    status = where(passed * at_most(run.end - t, h), FINISHED, status)
    t = where(passed, t + h, t)
    extreme += at_most(following, _SHORTEST * t + _TINY)
    status = where(equal(status, RUNNING) * extreme, GIVEN_UP, status)
    _vectors(run.t)[row], _vectors(run.status)[row] = t, status
    _vectors(run.h)[row] = where(equal(status, RUNNING), smaller(following, run.end - t), 0.0)


def advance(run: Any) -> None:
    """Go on until no lane is running, or to `attempt_limit`."""
    y, state, k, h = _vectors(run.y), _vectors(run.stage), _vectors(run.stages), _vectors(run.h)
    size = run.rows * run.components
    spare = offset(state, size)
    ratios, wanted = offset(spare, size), offset(spare, size + run.rows)
    if not run.attempts:
        invoke(run.rates, 0.0, y, k, run.parameters, run.fields, run.rows)
        for row in range(run.rows):
            shortest = run.end + 0.0 * h[row]
            for i in range(row * run.components, (row + 1) * run.components):
                shortest = control.time_to_change(absolute(y[i]), absolute(k[i]), shortest)
            h[row] = control.FIRST_STEP * shortest
    while run.attempts < run.attempt_limit:
        _take_stages(run, 1, STAGES + 1, state, size)
        run.attempts += 1
        any_wanted = running = 0.0 * h[0]
        for row in range(run.rows):
            ratios[row] = _error_ratio(run, row, size)
            wanted[row] = _may_peak(run, row, size) * at_most(ratios[row], 1.0) * less(0.0, h[row])
            any_wanted += wanted[row]
        if lane_max(any_wanted) > 0:
            _take_stages(run, STAGES + 1, ALL_STAGES, spare, size)
            for member in range(run.rows * LANES):
                if doubles(run.stage)[(2 * size + run.rows) * LANES + member] != 0:
                    _record_maxima(run, member, size)
        for row in range(run.rows):
            _finish_step(run, row, size, ratios[row], state)
            running += h[row]
        if lane_max(running) == 0:
            return


def functions() -> Functions:
    return {"advance": (advance, (record(ENSEMBLE),))}
