"""The explicit stepper of a grid, whose passes measure the error as they go. See `methods.explicit_grid`.

Its dense output is Hermite's cubic through the ends of the step, with a quartic term if the method gives one.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.pointers import doubles, offset, pointer_to, struct_at
from rdchain.integrate.compiled.contract import stepper_at, stepper_functions
from rdchain.integrate.compiled.grid_steps import clear_measures, execute, gather_measures, grid_of
from rdchain.integrate.structs import EXPLICIT, METHOD
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.passes import WORK

_explicit_at, _method_at, _METHOD_BYTES = struct_at(EXPLICIT), struct_at(METHOD), METHOD.itemsize
# The fastest rate is taken to be this much above its estimate, and more after a step fails near the limit.
_SAFETY = 1.04
# The other family of methods must be this much better before it is chosen.
_LOYALTY = 1.1
# At the limit of its stability a Runge-Kutta pair is far more accurate than was asked, which is worth this.
_PREFERENCE = 1.2
_STEP_OVERHEAD = 2e3


def _method(explicit: Any, index: int) -> Any:
    return _method_at(explicit.methods + index * _METHOD_BYTES)


def fit(run: Any) -> None:
    """Choose the method, or pause for a new estimate of the fastest rate."""
    stepper, fastest, resumed = stepper_at(run.stepper), system_at(run.system).fastest, run.pause
    explicit = _explicit_at(stepper.extension)
    current = _method(explicit, explicit.method)
    near_limit = run.failures == 1 and run.h * fastest > 0.5 * current.reach
    run.pause = not resumed and (explicit.until_estimate <= 0 or near_limit)
    if run.pause:
        return
    explicit.until_estimate -= 1
    explicit.caution = max(_SAFETY, min(explicit.caution * (1.05 if near_limit else 0.99), 2.0))
    wanted, most, best = run.h / current.stride, run.stop - run.t, 0.0
    for index in range(explicit.count):
        method = _method(explicit, index)
        h = min(wanted * method.stride, method.reach / (explicit.caution * fastest + 1e-300))
        merit = min(h, most) / method.work * (_LOYALTY if method.stride == current.stride else 1.0)
        merit *= _PREFERENCE if method.quartic else 1.0
        if merit > best:
            best, explicit.method, run.h = merit, index, h
    method = _method(explicit, explicit.method)
    run.last_h *= method.stride == current.stride
    stepper.exponent, stepper.roundoff, stepper.counter = method.exponent, method.roundoff, method.counter
    stepper.cost = _STEP_OVERHEAD + method.work * explicit.stage_cost


def attempt(run: Any) -> None:
    explicit = _explicit_at(stepper_at(run.stepper).extension)
    method = _method(explicit, explicit.method)
    clear_measures(grid_of(run))
    execute(run, method.dense_step if run.dense else method.step)
    gather_measures(grid_of(run), doubles(run.measures))


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def interpolate(run: Any, theta: float, out: Any) -> None:
        stepper, y, trial = stepper_at(run.stepper), elements(run.y), elements(run.trial)
        explicit, first = _explicit_at(stepper.extension), elements(stepper.stages)
        if not run.dense_ready:
            execute(run, explicit.end_slopes)
            run.dense_ready = 1
        last = offset(first, run.stride)
        quartic = offset(first, len(WORK) * run.stride)
        bend = theta * (1 - theta)
        has_quartic = _method(explicit, explicit.method).quartic
        end_weight = _method(explicit, explicit.method).end_weight
        for i in range(system_at(run.system).size):
            change = trial[i] - y[i]
            curve = (1 - theta) * (first[i] - change) + theta * (change - last[i])
            out[i] = (
                y[i]
                + theta * change
                + bend * (curve + bend * (quartic[i] + end_weight * last[i]) if has_quartic else curve)
            )

    return stepper_functions(width, fit, attempt, interpolate)
