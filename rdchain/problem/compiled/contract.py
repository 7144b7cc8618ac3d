"""What the systems' compiled code shares."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import FLOAT, element_type, pointer, record
from rdchain.codegen.lanes import absolute, equal, larger, sqrt, where
from rdchain.codegen.pointers import doubles, struct_at
from rdchain.problem.system import ROUNDOFF, SYSTEM

system_at = struct_at(SYSTEM)


def system_functions(width: int, *functions: Any) -> Functions:
    """Name and type the functions that `problem.system` describes."""
    system, state, number = record(SYSTEM), pointer(element_type(width)), FLOAT
    arguments = dict.fromkeys(("add_rate", "add_dfdt", "linearise"), (system, number, state, state))
    arguments |= dict.fromkeys(("factor", "estimate_stiffness"), (system, number, state, number))
    return {one.__name__: (one, arguments.get(one.__name__, (system, state))) for one in functions}


def local_stiffness(system: Any, jacobian: Any, y: Any, h: float, roundoff: Any) -> Any:
    """Return max Σ √|J_ij J_ji| for one cell, an estimate of the spectral radius that is free of units.

    `roundoff` gets what round-off in the state does to a step, ε Σ|J_ij y_j| / (1/h + |J_ii|).
    """
    count, fastest = system.components, 0.0
    for i in range(count):
        sensitivity = speed = 0.0
        for j in range(count):
            sensitivity += absolute(jacobian[i * count + j]) * (
                absolute(y[j]) + doubles(system.logarithmic)[j]
            )
            speed += sqrt(absolute(jacobian[i * count + j] * jacobian[j * count + i]))
        level = ROUNDOFF * sensitivity / (1 / h + absolute(jacobian[i * count + i]))
        roundoff[i], fastest = where(equal(level - level, 0.0), level, 0.0), larger(speed, fastest)
    return fastest
