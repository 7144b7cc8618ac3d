"""How large a step's error is, judged without any absolute tolerance. docs/methods.md gives the reasons."""

import math
from typing import Any

from rdchain.codegen.lanes import absolute, equal, lane_max, lane_sum, larger, less, sqrt, where
from rdchain.codegen.pointers import inlined, invoke
from rdchain.solvers.compiled.signatures import component_of, stepper_at, system_at
from rdchain.solvers.records import EPSILON, UNDERFLOW

_ROUND_OFF = 50 * EPSILON
_LEAST_VISIBLE = 1e-13
# Of its own size: a logarithm such as -1e15 cannot be had to a fixed tolerance.
_DEEP_LOGARITHM = 1e-5


@inlined
def error_ratio(run: Any, y: Any, trial: Any, error: Any, reached: Any, noise: Any) -> float:
    """The largest error over its tolerance: a step passes if this is at most 1.

    Each value is its own scale. A floor is added for signed components, and in cells that the
    component has not yet reached. A density's negative part counts as error.
    """
    system = system_at(run.system)
    count = system.components
    worst = moved = undefined = 0.0
    overflow = False
    for index in range(count):
        component = component_of(run, index)
        floor = component.floor * component.size
        threshold = math.inf if component.signed else floor
        own = _DEEP_LOGARITHM if component.logarithmic else 1.0
        least = 1.0 if component.logarithmic else UNDERFLOW
        below_zero = 0.0 if component.signed or component.logarithmic else -1.0
        for row in range(system.rows):
            i = row * count + index
            scale = own * larger(absolute(y[i]), absolute(trial[i])) + least
            weight = 1.0 / (scale + where(less(threshold, reached[i]), 0.0, floor))
            wrong = larger(absolute(error[i]), below_zero * trial[i]) - noise[i]
            worst = larger(wrong * weight, worst)
            moved = larger(absolute(trial[i] - y[i]) * weight, moved)
            undefined += 0.0 * (trial[i] + error[i])
        overflow |= lane_max(trial[index]) > component.ceiling
    if overflow or lane_sum(undefined) != 0:
        return math.inf
    # The step's own change must be resolved too, or a small disturbance of a steady state goes unseen.
    round_off = _LEAST_VISIBLE + _ROUND_OFF * run.fastest * (run.t_next - run.t)
    rtol = stepper_at(run.stepper).rtol
    return lane_max(worst) / min(rtol, math.sqrt(rtol) * lane_max(moved) + round_off)


@inlined
def gauge(run: Any, h: float, y: Any, reached: Any, noise: Any, block: Any) -> None:
    """Read from the Jacobian J what changes slowly from step to step.

    `noise` is what round-off in the state does to a step, ε Σ|J_ij y_j| / (1/h + |J_ii|), and `fastest`
    is max Σ √|J_ij J_ji|, an estimate of the spectral radius that does not depend on units.
    `lost_at` is the first time at which a density that has underflowed could grow again. Nothing in the
    state tells of that, so the run is `watching` for it with steps of limited length.
    """
    system = system_at(run.system)
    count = system.components
    fastest, run.watching = 0.0, 0
    for row in range(system.rows):
        invoke(system.linearise, system, run.t, y, row, block)
        for i in range(count):
            component, here = component_of(run, i), row * count + i
            sensitivity = speed = 0.0
            for j in range(count):
                magnitude = absolute(y[row * count + j]) + component_of(run, j).logarithmic
                sensitivity += absolute(block[i * count + j]) * magnitude
                speed += sqrt(absolute(block[i * count + j] * block[j * count + i]))
            growth = block[i * count + i]
            level = _ROUND_OFF * sensitivity / (1 / h + absolute(growth))
            noise[here] = where(equal(level - level, 0.0), level, 0.0)
            fastest = larger(speed, fastest)
            isolated = not component.mobile or component.size < UNDERFLOW
            if isolated and not component.logarithmic and component.lost_at == math.inf:
                fallen = less(absolute(y[here]), UNDERFLOW) * less(1e10 * UNDERFLOW, reached[here])
                run.watching |= lane_max(fallen) > 0
                if lane_max(fallen * growth) > 0:
                    component.lost_at = run.t
    run.fastest = lane_max(fastest)


@inlined
def cleaned(value: Any, component: Any) -> Any:
    """Zero in place of a value that has underflowed, or a density that is negative within its tolerance."""
    size = absolute(value) if component.signed or component.logarithmic else value
    return where(less(size, 1e-305), 0.0, value)


@inlined
def commit(run: Any, y: Any, trial: Any, reached: Any) -> None:
    """Make the trial the state."""
    system = system_at(run.system)
    for index in range(system.components):
        component = component_of(run, index)
        largest = 0.0
        for row in range(system.rows):
            i = row * system.components + index
            y[i] = value = cleaned(trial[i], component)
            reached[i] = larger(absolute(value), reached[i])
            largest = larger(absolute(value), largest)
        component.size = lane_max(largest)
        component.peak = max(component.peak, component.size)
    run.t = run.t_next
