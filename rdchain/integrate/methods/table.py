"""The steppers that work on any system."""

from typing import NamedTuple

import numpy as np

from rdchain.codegen.cache import MachineCode, solver_code
from rdchain.codegen.layout import Struct
from rdchain.integrate.structs import STEPPER
from rdchain.problem.system import System


class _Method(NamedTuple):
    module: str
    called: str
    error_order: int
    stages: int
    """The states that it works in."""
    margin: float
    """The part of rtol that a step may use. It is smaller if the error estimate is apt to fall short."""


_METHODS = {
    "rodas5p": _Method("rosenbrock", "the stiff solver", error_order=5, stages=9, margin=0.1),
    "dop853": _Method("dop853", "the explicit solver", error_order=8, stages=17, margin=0.01),
    "ssprk3": _Method("ssprk3", "the solver between kicks", error_order=3, stages=3, margin=0.3),
    "bdf": _Method("bdf", "the stiff solver for grids", error_order=2, stages=7, margin=0.03),
    "explicit": _Method("explicit_grid", "the solver for grids", error_order=5, stages=10, margin=0.3),
}


def step_tolerance(method: str, rtol: float) -> float:
    return max(_METHODS[method].margin * rtol, 1e-15)


def stepper_code(name: str, system: System) -> MachineCode:
    return solver_code(f"integrate.{_METHODS[name].module}", _METHODS[name].called, system.struct["width"])


def new_stepper(name: str, system: System, rtol: float) -> Struct:
    method, code = _METHODS[name], stepper_code(name, system)
    stepper = Struct(STEPPER, **code.addresses("attempt", "interpolate", "check", "fit"))
    stepper.update(exponent=1 / method.error_order, rtol=step_tolerance(name, rtol))
    stepper.update(stages=system.new_states(method.stages), counter=np.zeros(1, np.int64))
    stepper["cost"] = 8 * system.start.size * (3 + len(system.start))
    return stepper
