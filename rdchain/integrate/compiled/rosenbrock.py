"""The stiff stepper: Rodas5P, with one Jacobian and one factorisation a step and no iteration."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.lanes import absolute, larger
from rdchain.codegen.pointers import doubles, invoke, offset, pointer_to, scratch
from rdchain.codegen.translate import unrolled
from rdchain.integrate.compiled.contract import stepper_at, stepper_functions
from rdchain.integrate.methods.rodas5p import DENSE, GAMMA, GAMMA_SUMS, NODES, STAGES, WEIGHTS, A, C
from rdchain.problem.compiled.contract import system_at


def _dense_weights(theta: float, value: Any, slope: Any) -> None:
    """The stages' weights in y(θ) - y and in dy/dθ."""
    for j in range(STAGES):
        bend = DENSE[0, j] + theta * (DENSE[1, j] + theta * DENSE[2, j])
        bend_slope = DENSE[1, j] + 2 * theta * DENSE[2, j]
        value[j] = theta * (WEIGHTS[j] + (1 - theta) * bend)
        slope[j] = WEIGHTS[j] + (1 - 2 * theta) * bend + theta * (1 - theta) * bend_slope


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def combine(run: Any, count: int, first: Any, second: Any, scale: float, state: Any, side: Any) -> None:
        """state = y + Σ first_j k_j and side = scale Σ second_j k_j, reading the stages once."""
        y, k, stride = elements(run.y), elements(stepper_at(run.stepper).stages), run.stride
        for i in range(system_at(run.system).size):
            change, total = first[0] * k[i], second[0] * k[i]
            for j in unrolled(1, count):
                change += first[j] * k[j * stride + i]
                total += second[j] * k[j * stride + i]
            state[i], side[i] = y[i] + change, scale * total

    def take_stage(run: Any, stage: int) -> None:
        system, y, k = system_at(run.system), elements(run.y), elements(stepper_at(run.stepper).stages)
        trial, side, h = elements(run.trial), offset(k, stage * run.stride), run.t_next - run.t
        if stage > 0:
            combine(run, stage, A[stage], C[stage], 1 / h, trial, side)
        for i in range(system.size if system.add_dfdt and GAMMA_SUMS[stage] else 0):
            side[i] += h * GAMMA_SUMS[stage] * k[STAGES * run.stride + i]
        t = min(run.t + NODES[stage] * h, run.t_next)
        invoke(system.add_rate, system, t, trial if stage > 0 else y, side)
        invoke(system.solve, system, side)

    def attempt(run: Any) -> None:
        system, y, k = system_at(run.system), elements(run.y), elements(stepper_at(run.stepper).stages)
        trial, error, size = elements(run.trial), elements(run.error), system.size
        invoke(system.factor, system, run.t, y, 1 / ((run.t_next - run.t) * GAMMA))
        if system.add_dfdt:
            for i in range(size):
                k[STAGES * run.stride + i] = 0.0
            invoke(system.add_dfdt, system, run.t, y, offset(k, STAGES * run.stride))
        for i in range(size):
            k[i] = 0.0
        for stage in unrolled(STAGES):
            take_stage(run, stage)
        for i in range(size):
            error[i] = k[(STAGES - 1) * run.stride + i]
            trial[i] += error[i]

    def interpolate(run: Any, theta: float, out: Any) -> None:
        """This also leaves -dy/dt in `error`."""
        value, slope = scratch(doubles(0), STAGES), scratch(doubles(0), STAGES)
        _dense_weights(theta, value, slope)
        combine(run, STAGES, value, slope, -1 / (run.t_next - run.t), out, elements(run.error))

    def check(run: Any, theta: float) -> None:
        """The defect f(p) - p', passed through the step's matrix: for a stiff component, p's error."""
        system, stage, error = system_at(run.system), elements(run.stage), elements(run.error)
        invoke(stepper_at(run.stepper).interpolate, run, theta, stage)
        invoke(system.add_rate, system, run.t + theta * (run.t_next - run.t), stage, error)
        invoke(system.solve, system, error)
        own = offset(elements(stepper_at(run.stepper).stages), (STAGES - 1) * run.stride)
        for i in range(system.size):
            error[i] = larger(absolute(own[i]), absolute(error[i]))

    return stepper_functions(width, attempt, interpolate, check)
