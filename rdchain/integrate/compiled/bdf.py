"""Backward differentiation on a grid. See `methods.bdf`.

Every polynomial through the past states is written by Lagrange's formula. The dense output is the one through
the step's own result and the states that it was made from.
"""

import math
from typing import Any

import numpy as np

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.lanes import floor, load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import (
    address_in,
    doubles,
    integers,
    invoke,
    offset,
    pointer_to,
    scratch,
    struct_at,
)
from rdchain.codegen.translate import unrolled
from rdchain.integrate.compiled import control
from rdchain.integrate.compiled.contract import stepper_at, stepper_functions
from rdchain.integrate.compiled.grid_steps import bind, clear_measures, gather_measures, grid_of
from rdchain.integrate.methods.bdf import (
    BEGIN,
    FIND_ERROR,
    FIRST_RESIDUAL,
    GREATEST_ORDER,
    LATER_RESIDUAL,
    MEASURE_CORRECTION,
    MEASURE_ERROR,
    OTHER_ORDER,
    PAST,
    PREDICTED,
    RESIDUAL,
)
from rdchain.integrate.structs import BDF, MEASURES, MOVED, UNDEFINED, WORST, WORST_BLOCK
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import fill_values, inputs_at
from rdchain.problem.compiled.levels import level_of
from rdchain.problem.compiled.passes import operation_of, row_in
from rdchain.problem.multigrid import MULTIGRID
from rdchain.problem.passes import MARGIN, TRIAL, Y
from rdchain.problem.system import EPSILON, ROUNDOFF

_bdf_at, _multigrid_at = struct_at(BDF), struct_at(MULTIGRID)
# The iteration ends when what it has left to do is this part of the step's tolerance.
_LEFT_OVER, _MOST_CYCLES = 0.15, 12
# This much of the formula of order 6 is in that of order 5.
_BLEND = 0.7
# A rate of convergence is remembered up to the first of these, and beyond the second a step fails.
_SLOW, _HOPELESS = 0.75, 0.9
_GUESSED_RATE, _LEAST_RATE = 0.3, 0.02
# Conductances that vary are taken anew after so many steps if the rate is above the second number.
_LEAST_AGE, _POOR = 4, 0.3
# They are also taken anew if one has fallen by the first factor, and beyond the second the step fails.
_STALE, _TOO_STALE = 1.5, 3.0
# Steps that keep growing by more than this, at each order, magnify round-off without bound. They may grow by
# _BURST more, until the excess has come to a factor of _MOST_EXCESS.
_STABLE_GROWTH, _BURST, _MOST_EXCESS = np.array([0, 4, 2.1, 1.5, 1.24, 1.07]), 1.3, 2.0
# A small disturbance is solved for to this many tolerances of its own change, or to round-off.
_OF_THE_CHANGE = 30.0
_WORTH_A_CHANGE, _SAMPLED_ROWS, _MOST_STATES = 1.05, 8, GREATEST_ORDER + 1


def _bdf_of(run: Any) -> Any:
    return _bdf_at(stepper_at(run.stepper).extension)


def _past(run: Any, back: int) -> Any:
    """Return the place in the grid's table of the state so many steps before `y`."""
    return offset(integers(grid_of(run).arrays), 2 * (PAST[0] + back - 1))


def _lagrange(times: Any, count: int, t: float, weights: Any) -> None:
    """Fill in the weights of the values at these times, in their polynomial at t."""
    for j in range(count):
        weight = 1.0
        for i in range(count):
            weight *= 1.0 if i == j else (t - times[i]) / (times[j] - times[i])
        weights[j] = weight


def _sum_to_one(weights: Any, count: int) -> None:
    """Round them so that their sum is exact, which keeps mass."""
    weights[0] = 1.0
    for j in range(1, count):
        weights[j] = floor(weights[j] * 2.0**44 + 0.5) / 2.0**44
        weights[0] -= weights[j]


def _extrapolate(run: Any, weights: Any, order: int) -> float:
    """Fill in this order's prediction. Return the step's error over its distance from that."""
    times = doubles(_bdf_of(run).times)
    _lagrange(times, order + 1, run.t_next, weights)
    _sum_to_one(weights, order + 1)
    return float((run.t_next - run.t) / (run.t_next - times[order]))


def _most_growth(bdf: Any, order: int) -> float:
    return float(_STABLE_GROWTH[order] * min(_BURST, _MOST_EXCESS / bdf.excess))


def _remember(run: Any, bdf: Any) -> None:
    """The driver has taken the last step, and its `trial` is now the state before that step."""
    times, oldest = doubles(bdf.times), _past(run, GREATEST_ORDER)[0]
    growth = (run.t - times[0]) / (times[0] - times[1]) if bdf.known > 1 else 1.0
    bdf.excess = min(max(1.0, bdf.excess * growth / _STABLE_GROWTH[bdf.order]), _MOST_EXCESS)
    for back in range(GREATEST_ORDER, 0, -1):
        times[back], _past(run, back)[0] = times[back - 1], _past(run, back - 1)[0] if back > 1 else run.trial
    times[0], run.trial = run.t, oldest
    bdf.known, bdf.age, bdf.at_order = min(bdf.known + 1, GREATEST_ORDER + 1), bdf.age + 1, bdf.at_order + 1
    bdf.longest *= 1.03


def fit(run: Any) -> None:
    """Bring the history up to date, change the order, and keep the step from growing too fast."""
    stepper, bdf = stepper_at(run.stepper), _bdf_of(run)
    times, taken = doubles(bdf.times), integers(stepper.counter)[0]
    if bdf.known and run.restarts == bdf.restarts and taken > bdf.taken:
        _remember(run, bdf)
    elif not bdf.known or run.restarts != bdf.restarts:
        run.h *= 0.01 if taken or run.attempts else 1.0
        bdf.known, bdf.order, bdf.next_order, bdf.at_order, times[0] = 1, 1, 1, 0, run.t
        bdf.restarts, bdf.rate, bdf.longest = run.restarts, _GUESSED_RATE, math.inf
        bdf.stale, bdf.excess = bdf.stale | bdf.varies, 1.0
    bdf.taken = taken
    is_poor = bdf.rate > _POOR and bdf.age >= (1 if run.failures else _LEAST_AGE)
    run.pause = bdf.stale or (bdf.varies and (is_poor or bdf.age >= bdf.greatest_age))
    if run.pause:
        return
    run.work, bdf.updated = run.work + bdf.updated * bdf.varies * bdf.update_cost, 0
    if bdf.next_order != bdf.order:
        run.h *= 1.0 if run.failures else bdf.gain
        bdf.order, bdf.at_order, run.last_h = bdf.next_order, 0, 0.0
    if bdf.known > 1:
        run.h = min(run.h, (times[0] - times[1]) * _most_growth(bdf, bdf.order))
    bdf.held_back += run.h > bdf.longest
    run.h, stepper.exponent = min(run.h, bdf.longest), 1 / (bdf.order + 1)


def _set_weights(run: Any, bdf: Any, solver: Any) -> float:
    """Return the step's error over its distance from the prediction."""
    residual, times, order = operation_of(bdf.program, LATER_RESIDUAL), doubles(bdf.times), bdf.order
    weights, prediction, shift = offset(residual.numbers, 3), doubles(bdf.prediction), 0.0
    for j in range(GREATEST_ORDER + 1):
        weights[j] = prediction[j] = 0.0
    _lagrange(times, order, run.t_next, weights)
    for j in range(order):
        weights[j], shift = weights[j] / (run.t_next - times[j]), shift + 1 / (run.t_next - times[j])
    share = 0.5 if bdf.known == 1 else _extrapolate(run, prediction, order)
    extra = _BLEND / (run.t_next - times[order]) if order == GREATEST_ORDER else 0.0
    shift, residual.terms = shift + extra, 2 + min(order + 1, bdf.known)
    for j in range(order + 1):
        weights[j] = (weights[j] + extra * prediction[j]) / shift
    _sum_to_one(weights, order + 1)
    residual.numbers[1] = operation_of(bdf.program, FIRST_RESIDUAL).numbers[1] = 1 / shift
    solver.shift = shift
    return share


def predict(run: Any, thread: int, row: int) -> None:
    """Put the prediction and Σ b_j Y_j in their rows, reading the past states once for both."""
    grid, bdf = grid_of(run), _bdf_of(run)
    if bdf.is_predicted:
        return
    predicted, weighted = row_in(grid, PREDICTED, row), row_in(grid, RESIDUAL, row)
    a, b = scratch(doubles(0), _MOST_STATES), scratch(doubles(0), _MOST_STATES)
    states, needed = scratch(integers(0), _MOST_STATES), min(bdf.order + 1, bdf.known)
    for j in unrolled(_MOST_STATES):
        # A state that is not needed has the weight zero, but might not be finite.
        states[j] = address_in(row_in(grid, PAST[0] + j - 1 if 0 < j < needed else Y, row))
        a[j], b[j] = doubles(bdf.prediction)[j], operation_of(bdf.program, LATER_RESIDUAL).numbers[3 + j]
    for i in range(-MARGIN, grid.components * grid.pitch - MARGIN, LANES):
        first, second = a[0] * load(doubles(states[0]), i), b[0] * load(doubles(states[0]), i)
        for j in unrolled(1, _MOST_STATES):
            first += a[j] * load(doubles(states[j]), i)
            second += b[j] * load(doubles(states[j]), i)
        store(predicted, i, first)
        store(weighted, i, second)
    if bdf.known == 1:
        invoke(grid.run_pass, grid, thread, BEGIN, row)


def _worst_and_moved(run: Any, found: Any) -> tuple[float, float]:
    worst = moved = 0.0
    for index in range(system_at(run.system).components):
        own = offset(found, MEASURES * index)
        worst, moved = math.inf if own[UNDEFINED] else max(worst, own[WORST]), max(moved, own[MOVED])
    return worst, moved


def _over_tolerance(run: Any, found: Any) -> float:
    stepper, (worst, moved) = stepper_at(run.stepper), _worst_and_moved(run, found)
    roundoff = ROUNDOFF * system_at(run.system).fastest * (run.t_next - run.t) + stepper.roundoff
    return float(worst / control.tolerance(max(stepper.rtol, stepper.roundoff), moved, roundoff))


def _may_seed_patterns(run: Any, share: float, rate: float) -> bool:
    """What the cycles leave is in every wavelength, and may grow faster than a small disturbance does."""
    worst, moved = _worst_and_moved(run, doubles(run.measures))
    allowed = max(_LEFT_OVER * _OF_THE_CHANGE * stepper_at(run.stepper).rtol * moved, EPSILON)
    return bool(worst / share * rate > allowed)


def _fill_inputs(run: Any, bdf: Any, solver: Any, cycles: int) -> None:
    """An integral needs the whole state, so the prediction is made here and not row by row in the cycle."""
    grid = grid_of(run)
    if not cycles:
        if bdf.known == 1:
            fill_values(grid.inputs, run.t, run.y)
        bdf.is_predicted = 0
        for row in range(grid.rows):
            invoke(solver.predict, run, 0, row)
        bdf.is_predicted = 1
    if not cycles or inputs_at(grid.inputs).has_integrals:
        fill_values(grid.inputs, run.t_next, integers(grid.arrays)[2 * solver.current])


def _iterate(run: Any, bdf: Any, share: float) -> bool:
    """Correct the prediction by cycles of multigrid, and tell whether they converge."""
    grid, solver, last, converged = grid_of(run), _multigrid_at(bdf.multigrid), 0.0, False
    solver.predict_data = address_in(run)
    # A rate that is not measured again is trusted less and less.
    bdf.rate = min(1.15 * bdf.rate, _HOPELESS)
    for cycles in range(_MOST_CYCLES):
        solver.current = TRIAL if cycles else PREDICTED
        solver.before_row = LATER_RESIDUAL if cycles else FIRST_RESIDUAL
        solver.fresh, bdf.cycles, run.work = cycles == 0, bdf.cycles + 1, run.work + bdf.cycle_cost
        if grid.inputs:
            _fill_inputs(run, bdf, solver, cycles)
        clear_measures(grid)
        invoke(bdf.cycle, solver)
        gather_measures(grid, doubles(run.measures))
        change = _over_tolerance(run, doubles(run.measures)) / share
        if converged and change > _SLOW * last:
            # Further cycles have met round-off.
            return bool(change < 1)
        if cycles:
            bdf.rate = max(change / last, _LEAST_RATE)
        converged = change < 0.02 * _LEFT_OVER or change * bdf.rate < _LEFT_OVER * (1 - bdf.rate)
        if converged:
            bdf.rate = min(bdf.rate, _SLOW)
            if not _may_seed_patterns(run, share, bdf.rate):
                return True
        elif not change < math.inf or bdf.rate > (_HOPELESS if cycles > 1 else 2.0):
            return False
        last = change
    return converged


def _step_at_order(run: Any, bdf: Any, order: int, stride: int) -> float:
    """Return how much longer the step could be at an order, judged on some rows and on the worst ones."""
    grid, operation = grid_of(run), operation_of(bdf.program, OTHER_ORDER)
    share, operation.terms = _extrapolate(run, offset(operation.numbers, 1), order), order + 1
    clear_measures(grid)
    for row in range(bdf.taken * 7 % stride, grid.rows, stride):
        invoke(grid.run_pass, grid, 0, OTHER_ORDER, row)
    for index in range(grid.components):
        invoke(
            grid.run_pass, grid, 0, OTHER_ORDER, int(doubles(run.measures)[MEASURES * index + WORST_BLOCK])
        )
    gather_measures(grid, doubles(bdf.found))
    step = max(share * _over_tolerance(run, doubles(bdf.found)), 1e-6) ** (-1 / (order + 1))
    # Where growth has been held back for a while, an order that may grow faster is better.
    return float(min(step, 1.25 * _STABLE_GROWTH[order]) if bdf.excess > 0.9 * _MOST_EXCESS else step)


def _choose_order(run: Any, bdf: Any) -> None:
    """Take the neighbouring order that allows a longer step, once this one has had its turn."""
    order, stride = bdf.order, max(1, grid_of(run).rows // _SAMPLED_ROWS)
    bdf.next_order, bdf.gain = order, 1.0
    if bdf.known == 1 or (bdf.at_order < min(order, 3) and not run.failures):
        return
    own = best = _step_at_order(run, bdf, order, stride)
    if order < min(bdf.known - 1, GREATEST_ORDER) and not run.failures:
        best = max(_step_at_order(run, bdf, order + 1, stride), own)
        bdf.next_order += best > _WORTH_A_CHANGE * own
    # A lower order has its worst error where the sample may not see it.
    if order > 1 and own > 0 and _step_at_order(run, bdf, order - 1, stride) > _WORTH_A_CHANGE * best:
        lower = _step_at_order(run, bdf, order - 1, 1)
        if lower > _WORTH_A_CHANGE * best:
            best, bdf.next_order = lower, order - 1
    bdf.gain = min(best / own, 1.5) if own > 0 else 1.0


def attempt(run: Any) -> None:
    grid, bdf, h = grid_of(run), _bdf_of(run), run.t_next - run.t
    solver, stepper = _multigrid_at(bdf.multigrid), stepper_at(run.stepper)
    share = _set_weights(run, bdf, solver)
    operation_of(bdf.program, MEASURE_CORRECTION).numbers[3] = share
    operation_of(bdf.program, MEASURE_ERROR).numbers[3] = share
    bind(run, bdf.program)
    converged = _iterate(run, bdf, share)
    # After one cycle, the correction that was measured is the whole distance from the prediction.
    solver.after_balance = -1 if solver.fresh else FIND_ERROR
    clear_measures(grid)
    invoke(bdf.balance, solver)
    if not solver.fresh:
        gather_measures(grid, doubles(run.measures))
    if solver.fastest < math.inf:
        system_at(run.system).fastest = solver.fastest + 2 * level_of(solver, 0).stiffness
    staleness = 1.0
    for row in range(grid.rows if solver.onward else 0):
        staleness = max(staleness, doubles(solver.staleness)[row])
    bdf.stale = staleness > _STALE
    if converged and staleness <= _TOO_STALE:
        _choose_order(run, bdf)
        return
    doubles(run.measures)[WORST] = max(doubles(run.measures)[WORST], 10 * max(stepper.rtol, stepper.roundoff))
    if not converged:
        bdf.longest, bdf.rate, bdf.held_back = 0.5 * h, _SLOW, bdf.held_back + 1


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def interpolate(run: Any, theta: float, out: Any) -> None:
        bdf, y, trial = _bdf_of(run), elements(run.y), elements(run.trial)
        times, weights = scratch(doubles(0), GREATEST_ORDER + 1), scratch(doubles(0), GREATEST_ORDER + 1)
        for j in range(bdf.order + 1):
            times[j] = (doubles(bdf.times)[j - 1] if j else run.t_next) - run.t
        _lagrange(times, bdf.order + 1, theta * times[0], weights)
        for i in range(system_at(run.system).size):
            change = weights[0] * (trial[i] - y[i])
            for back in range(1, bdf.order):
                change += weights[back + 1] * (elements(_past(run, back)[0])[i] - y[i])
            out[i] = y[i] + change

    return stepper_functions(width, fit, attempt, interpolate, predict)
