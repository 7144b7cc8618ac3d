"""The stepper between the kicks of noise, whose steps are too short to pay for a high order.

It is Shu and Osher's method of order 3, with Heun's for the error and dense output of order 2.
"""

from __future__ import annotations

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import element_type
from rdchain.codegen.pointers import invoke, offset, pointer_to
from rdchain.integrate.compiled.contract import stepper_at, stepper_functions
from rdchain.problem.compiled.contract import system_at


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    def stages_of(run: Any) -> tuple[Any, Any, Any]:
        first = elements(stepper_at(run.stepper).stages)
        return first, offset(first, run.stride), offset(first, 2 * run.stride)

    def attempt(run: Any) -> None:
        system, y, trial, h = system_at(run.system), elements(run.y), elements(run.trial), run.t_next - run.t
        first, second, third = stages_of(run)
        for i in range(system.size):
            first[i] = second[i] = third[i] = 0.0
        invoke(system.add_rate, system, run.t, y, first)
        for i in range(system.size):
            trial[i] = y[i] + h * first[i]
        invoke(system.add_rate, system, run.t_next, trial, second)
        for i in range(system.size):
            trial[i] = y[i] + 0.25 * h * (first[i] + second[i])
        invoke(system.add_rate, system, run.t + 0.5 * h, trial, third)
        for i in range(system.size):
            trial[i] = y[i] + h / 6 * (first[i] + second[i] + 4 * third[i])
            elements(run.error)[i] = h / 3 * (2 * third[i] - first[i] - second[i])

    def interpolate(run: Any, theta: float, out: Any) -> None:
        """This also leaves -dy/dt in `error`."""
        (first, second, third), h = stages_of(run), run.t_next - run.t
        for i in range(system_at(run.system).size):
            bend = (second[i] + 4 * third[i] - 5 * first[i]) / 6
            out[i] = elements(run.y)[i] + h * theta * (first[i] + theta * bend)
            elements(run.error)[i] = 0.0 - (first[i] + 2 * theta * bend)

    return stepper_functions(width, attempt, interpolate)
