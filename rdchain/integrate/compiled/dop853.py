"""The stepper for what is not stiff: Dormand and Prince's method of order 8, with dense output of order 7.

The coefficients are those of SciPy's DOP853.
"""

from typing import Any

import numpy as np
from scipy.integrate import DOP853

from rdchain.arrays import Floats
from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.lanes import absolute, lane_max, larger, smaller, sqrt
from rdchain.codegen.pointers import doubles, invoke, offset, pointer_to, scratch
from rdchain.integrate.compiled.contract import component_of, stepper_at, stepper_functions
from rdchain.integrate.compiled.control import own_scale
from rdchain.integrate.structs import UNDERFLOW
from rdchain.problem.compiled.contract import system_at

# Twelve stages make the step. The rate at its end and three more stages make the dense output.
STAGES, ALL_STAGES, DEGREE = 12, 16, 7
A = np.zeros((ALL_STAGES, ALL_STAGES))
A[:STAGES, :STAGES], A[STAGES, :STAGES], A[STAGES + 1 :] = DOP853.A, DOP853.B, DOP853.A_EXTRA
NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
FIFTH_ORDER_ERROR, THIRD_ORDER_ERROR = np.array(DOP853.E5), np.array(DOP853.E3)
# An interpolant's error is about this part of h times its defect.
_DEFECT_TO_ERROR = 0.1


def _dense_table() -> Floats:
    """y(θ) = y + h θ(r0 + (1 - θ)(r1 + θ(r2 + ...))), where each r is a row of weights on the stages."""
    step, start, end = A[STAGES], *np.eye(ALL_STAGES)[[0, STAGES]]
    return np.array([step, start - step, 2 * step - start - end, *DOP853.D])


DENSE = _dense_table()


def dense_polynomial(rows: Any, theta: float) -> tuple[float, float]:
    """Return (y(θ) - y)/h and dy/dt, from the rows of the nested form."""
    value = slope = 0.0
    for row in range(DEGREE - 1, -1, -1):
        value += rows[row]
        if row % 2 == 0:
            value, slope = theta * value, theta * slope + value
        else:
            value, slope = (1 - theta) * value, (1 - theta) * slope - value
    return value, slope


def error_share(fifth: Any, third: Any) -> Any:
    """Return the factor that makes, of the estimate of order 5, one that shrinks like h⁸."""
    ratio = smaller(0.1 * third / (fifth + UNDERFLOW), 1e8)
    return 1.0 / sqrt(1.0 + ratio * ratio)


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def weighted(run: Any, weights: Any, i: int) -> Any:
        k = elements(stepper_at(run.stepper).stages)
        total = weights[0] * k[i]
        for j in range(1, ALL_STAGES):
            total += weights[j] * k[j * run.stride + i]
        return total

    def take_stages(run: Any, first: int, last: int) -> None:
        system, y, k = system_at(run.system), elements(run.y), elements(stepper_at(run.stepper).stages)
        state, h, stride = elements(run.stage), run.t_next - run.t, run.stride
        for stage in range(first, last):
            rate = offset(k, stage * stride)
            for i in range(system.size):
                change = 0.0
                for j in range(stage):
                    change += A[stage, j] * k[j * stride + i]
                state[i], rate[i] = y[i] + h * change, 0.0
            invoke(system.add_rate, system, min(run.t + NODES[stage] * h, run.t_next), state, rate)

    def attempt(run: Any) -> None:
        system, y, k = system_at(run.system), elements(run.y), elements(stepper_at(run.stepper).stages)
        trial, error, h = elements(run.trial), elements(run.error), run.t_next - run.t
        take_stages(run, 0, STAGES)
        largest_fifth = largest_third = 0.0
        for i in range(system.size):
            change = fifth = third = 0.0
            for j in range(STAGES):
                change += A[STAGES, j] * k[j * run.stride + i]
                fifth += FIFTH_ORDER_ERROR[j] * k[j * run.stride + i]
                third += THIRD_ORDER_ERROR[j] * k[j * run.stride + i]
            trial[i], error[i] = y[i] + h * change, h * fifth
            scale = 1.0 if width == 1 and component_of(run, i).logarithmic else own_scale(y[i], trial[i])
            largest_fifth = larger(absolute(fifth) / scale, largest_fifth)
            largest_third = larger(absolute(third) / scale, largest_third)
        share = error_share(lane_max(largest_fifth), lane_max(largest_third))
        for i in range(system.size):
            error[i] *= share

    def interpolate(run: Any, theta: float, out: Any) -> None:
        """This also leaves -dy/dt in `error`."""
        if not run.dense_ready:
            take_stages(run, STAGES, ALL_STAGES)
            run.dense_ready = 1
        system, y, error = system_at(run.system), elements(run.y), elements(run.error)
        value, slope = scratch(doubles(0), ALL_STAGES), scratch(doubles(0), ALL_STAGES)
        rows = scratch(doubles(0), DEGREE)
        for j in range(ALL_STAGES):
            for row in range(DEGREE):
                rows[row] = DENSE[row, j]
            value[j], slope[j] = dense_polynomial(rows, theta)
        for i in range(system.size):
            out[i] = y[i] + (run.t_next - run.t) * weighted(run, value, i)
            error[i] = 0.0 - weighted(run, slope, i)

    def check(run: Any, theta: float) -> None:
        system, stage, error = system_at(run.system), elements(run.stage), elements(run.error)
        h = run.t_next - run.t
        own = offset(elements(stepper_at(run.stepper).stages), ALL_STAGES * run.stride)
        for i in range(system.size):
            own[i] = error[i]
        invoke(stepper_at(run.stepper).interpolate, run, theta, stage)
        invoke(system.add_rate, system, run.t + theta * h, stage, error)
        for i in range(system.size):
            error[i] = larger(absolute(own[i]), _DEFECT_TO_ERROR * h * absolute(error[i]))

    return stepper_functions(width, attempt, interpolate, check)
