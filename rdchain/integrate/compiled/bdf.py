"""Backward differentiation on a grid. See `methods.bdf`.

Every polynomial through the past states is written by Lagrange's formula. The dense output is the one through
the step's own result and the states that it was made from.
"""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.lanes import floor
from rdchain.codegen.pointers import doubles, integers, invoke, offset, pointer_to, scratch, struct_at
from rdchain.integrate.compiled import control
from rdchain.integrate.compiled.contract import stepper_at, stepper_functions
from rdchain.integrate.compiled.grid_steps import bind, clear_measures, gather_measures, grid_of
from rdchain.integrate.methods.bdf import (
    BEGIN,
    CORRECT,
    FIND_ERROR,
    FIND_RESIDUAL,
    GREATEST_ORDER,
    MEASURE_CORRECTION,
    MEASURE_ERROR,
    OTHER_ORDER,
    PAST,
    PREDICT,
    PREDICTED,
)
from rdchain.integrate.structs import BDF, MEASURES, MOVED, UNDEFINED, WORST
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.passes import operation_of
from rdchain.problem.multigrid import LEVEL, MULTIGRID
from rdchain.problem.passes import TRIAL
from rdchain.problem.system import ROUNDOFF

_bdf_at, _multigrid_at, _level_at = struct_at(BDF), struct_at(MULTIGRID), struct_at(LEVEL)
# The iteration ends when what it has left to do is this part of the step's tolerance.
import os

_LEFT_OVER, _MOST_CYCLES = float(os.environ.get("LO", 0.2)), 12
# Beyond the first rate of convergence the steps stop growing, and beyond the second a step fails.
_SLOW, _HOPELESS = 0.75, 0.9
_GUESSED_RATE, _LEAST_RATE = 0.3, float(os.environ.get("LR", 0.02))
# Conductances that vary are taken anew after the first number of steps if convergence is poor.
_LEAST_AGE, _GREATEST_AGE, _POOR = 4, 40, 0.3
_SAMPLED_ROWS = 16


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


def _extrapolate(run: Any, operation: Any, order: int) -> float:
    """Make the operation give the predictor of this order. Return the step's error over its distance from that."""
    times, operation.terms = doubles(_bdf_of(run).times), order + 1
    _lagrange(times, order + 1, run.t_next, offset(operation.numbers, 1))
    _sum_to_one(offset(operation.numbers, 1), order + 1)
    return float((run.t_next - run.t) / (run.t_next - times[order]))


def _remember(run: Any, bdf: Any) -> None:
    """The driver has taken the last step, and its `trial` is now the state before that step."""
    times, oldest = doubles(bdf.times), _past(run, GREATEST_ORDER)[0]
    for back in range(GREATEST_ORDER, 0, -1):
        times[back], _past(run, back)[0] = times[back - 1], _past(run, back - 1)[0] if back > 1 else run.trial
    times[0], run.trial = run.t, oldest
    bdf.known, bdf.age, bdf.at_order = min(bdf.known + 1, GREATEST_ORDER + 1), bdf.age + 1, bdf.at_order + 1
    bdf.longest *= 1.03


def fit(run: Any) -> None:
    """Bring the history up to date, change the order, and keep the step from growing too fast."""
    stepper, bdf = stepper_at(run.stepper), _bdf_of(run)
    times, taken = doubles(bdf.times), integers(stepper.counter)[0]
    if bdf.known and run.breakpoints == bdf.breakpoints and taken > bdf.taken:
        _remember(run, bdf)
    elif not bdf.known or run.breakpoints != bdf.breakpoints:
        run.h *= 0.01 if taken or run.attempts else 1.0
        bdf.known, bdf.order, bdf.next_order, bdf.at_order, times[0] = 1, 1, 1, 0, run.t
        bdf.breakpoints, bdf.rate, bdf.longest = run.breakpoints, _GUESSED_RATE, math.inf
        bdf.stale |= bdf.varies
    bdf.taken = taken
    is_poor = bdf.rate > _POOR and bdf.age >= (1 if run.failures else _LEAST_AGE)
    run.pause = bdf.stale or (bdf.varies and (is_poor or bdf.age >= _GREATEST_AGE))
    if run.pause:
        return
    run.work, bdf.updated = run.work + bdf.updated * bdf.varies * bdf.update_cost, 0
    if bdf.next_order != bdf.order:
        run.h *= 1.0 if run.failures else bdf.gain
        bdf.order, bdf.at_order, run.last_h = bdf.next_order, 0, 0.0
    if bdf.known > 1:
        # A formula of high order is unstable on steps that grow fast.
        run.h = min(
            run.h, (times[0] - times[1]) * (1 + 4 / (bdf.order * bdf.order - 0.6 * bdf.order + 1) ** 0.7)
        )
    bdf.held_back += run.h > bdf.longest
    run.h, stepper.exponent = min(run.h, bdf.longest), 1 / (bdf.order + 1)


def _set_weights(run: Any, bdf: Any, solver: Any) -> float:
    """Return the step's error over its distance from the prediction."""
    residual, times, shift = operation_of(bdf.program, FIND_RESIDUAL), doubles(bdf.times), 0.0
    weights, residual.terms = offset(residual.numbers, 3), 2 + bdf.order
    _lagrange(times, bdf.order, run.t_next, weights)
    for j in range(bdf.order):
        shift += 1 / (run.t_next - times[j])
    for j in range(bdf.order):
        weights[j] /= shift * (run.t_next - times[j])
    _sum_to_one(weights, bdf.order)
    residual.numbers[1], solver.shift, solver.predict_row = (
        1 / shift,
        shift,
        BEGIN if bdf.known == 1 else PREDICT,
    )
    return 0.5 if bdf.known == 1 else _extrapolate(run, operation_of(bdf.program, PREDICT), bdf.order)


def _over_tolerance(run: Any, found: Any) -> float:
    stepper, system, worst, moved = stepper_at(run.stepper), system_at(run.system), 0.0, 0.0
    for index in range(system.components):
        own = offset(found, MEASURES * index)
        worst, moved = math.inf if own[UNDEFINED] else max(worst, own[WORST]), max(moved, own[MOVED])
    roundoff = ROUNDOFF * system.fastest * (run.t_next - run.t) + stepper.roundoff
    return float(worst / control.tolerance(max(stepper.rtol, stepper.roundoff), moved, roundoff))


def _iterate(run: Any, bdf: Any, share: float) -> bool:
    """Correct the prediction by cycles of multigrid, and tell whether they converge."""
    grid, solver, last = grid_of(run), _multigrid_at(bdf.multigrid), 0.0
    residual, update = operation_of(bdf.program, FIND_RESIDUAL), operation_of(bdf.program, CORRECT)
    # A rate that is not measured again is trusted less and less.
    bdf.rate = min(1.15 * bdf.rate, _HOPELESS)
    for cycles in range(_MOST_CYCLES):
        residual.arrays[1] = residual.arrays[2] = update.arrays[1] = TRIAL if cycles else PREDICTED
        solver.fresh, bdf.cycles, run.work = cycles == 0, bdf.cycles + 1, run.work + bdf.cycle_cost
        clear_measures(grid)
        invoke(bdf.cycle, solver)
        gather_measures(grid, doubles(run.measures))
        change = _over_tolerance(run, doubles(run.measures)) / share
        if cycles:
            bdf.rate = max(change / last, _LEAST_RATE)
        if change < 0.02 * _LEFT_OVER or change * bdf.rate < _LEFT_OVER * (1 - bdf.rate):
            bdf.rate = min(bdf.rate, _SLOW)
            return True
        if not change < math.inf or bdf.rate > (_HOPELESS if cycles > 1 else 2.0):
            return False
        last = change
    return False


def _error_at_order(run: Any, bdf: Any, order: int) -> float:
    """Return the step's error over its tolerance at another order, on a sample of the rows."""
    grid, share = grid_of(run), _extrapolate(run, operation_of(bdf.program, OTHER_ORDER), order)
    clear_measures(grid)
    stride = max(1, grid.rows // _SAMPLED_ROWS)
    for row in range(bdf.taken * 7 % stride, grid.rows, stride):
        invoke(grid.run_pass, grid, 0, OTHER_ORDER, row)
    gather_measures(grid, doubles(bdf.found))
    return max(share * _over_tolerance(run, doubles(bdf.found)), 1e-6)


def _choose_order(run: Any, bdf: Any) -> None:
    """Take the neighbouring order that allows the longest step, once this one has had its turn."""
    bdf.next_order, bdf.gain = bdf.order, 1.0
    if bdf.known == 1 or (bdf.at_order < min(bdf.order, 3) and not run.failures):
        return
    own = best = 0.0
    for at in range(3):
        order = bdf.order + (0 if at == 0 else -1 if at == 1 else 1)
        if 1 <= order <= min(bdf.known - 1, GREATEST_ORDER) and not (run.failures and at == 2):
            step = _error_at_order(run, bdf, order) ** (-1 / (order + 1))
            own = own if at else step
            if step > 1.05 * best:
                best, bdf.next_order = step, order
    bdf.gain = min(best / own, 1.5) if own > 0 else 1.0


def attempt(run: Any) -> None:
    grid, bdf, h = grid_of(run), _bdf_of(run), run.t_next - run.t
    solver = _multigrid_at(bdf.multigrid)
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
        system_at(run.system).fastest = solver.fastest + 2 * _level_at(solver.levels).stiffness
    if converged:
        _choose_order(run, bdf)
    else:
        bdf.longest, bdf.rate, bdf.held_back = 0.5 * h, _SLOW, bdf.held_back + 1
        doubles(run.measures)[WORST] = max(doubles(run.measures)[WORST], 10 * stepper_at(run.stepper).rtol)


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

    return stepper_functions(width, fit, attempt, interpolate)
