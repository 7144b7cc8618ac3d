"""The system of a single cell, with some components as logarithms.

For those the solver's variable is w = ln(u/origin), and the model's kernels give w' = f/u.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.elementary import exp
from rdchain.codegen.pointers import doubles, invoke
from rdchain.problem.compiled.blocks import apply, copy, gauss_jordan
from rdchain.problem.compiled.contract import local_stiffness, system_functions


def _call_model(system: Any, kernel: int, t: float, y: Any, out: Any) -> None:
    """This leaves the densities in `spare`."""
    densities = doubles(system.spare)
    origin = doubles(system.origin)
    logarithmic = doubles(system.logarithmic)
    for i in range(system.components):
        if logarithmic[i] == 0:
            densities[i] = y[i]
        elif origin[i] == 0:
            densities[i] = 0.0
        else:
            root = exp(0.5 * y[i])  # exp(w) itself can overflow where u does not
            densities[i] = origin[i] * root * root
    invoke(kernel, t, densities, out, system.parameters, system.positions, 1)


def _add(system: Any, kernel: int, t: float, y: Any, out: Any) -> None:
    _call_model(system, kernel, t, y, out)
    for i in range(system.components):
        if doubles(system.logarithmic)[i] != 0 and doubles(system.origin)[i] == 0:
            out[i] = 0.0


def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
    _add(system, system.rates, t, y, out)


def add_dfdt(system: Any, t: float, y: Any, out: Any) -> None:
    _add(system, system.dfdt, t, y, out)


def _linearise(system: Any, t: float, y: Any, out: Any) -> None:
    _call_model(system, system.jacobian, t, y, out)
    count = system.components
    for j in range(count):
        if doubles(system.logarithmic)[j] != 0:
            for i in range(count):
                out[i * count + j] *= doubles(system.spare)[j]
                if doubles(system.origin)[j] == 0:
                    out[j * count + i] = 0.0


def invert_shifted(matrix: Any, count: int, shift: float) -> None:
    """J becomes (shift·I - J)⁻¹."""
    for entry in range(count * count):
        matrix[entry] = -matrix[entry]
    for i in range(count):
        matrix[i * count + i] += shift
    gauss_jordan(matrix, count, count)


def factor(system: Any, t: float, y: Any, shift: float) -> None:
    _linearise(system, t, y, doubles(system.matrix))
    invert_shifted(doubles(system.matrix), system.components, shift)


def solve(system: Any, x: Any) -> None:
    count, right_side = system.components, doubles(system.spare)
    copy(right_side, x, count)
    apply(x, doubles(system.matrix), right_side, count, count)


def linearise(system: Any, t: float, y: Any, out: Any) -> None:
    _linearise(system, t, y, out)


def estimate_stiffness(system: Any, t: float, y: Any, h: float) -> None:
    _linearise(system, t, y, doubles(system.matrix))
    system.fastest = local_stiffness(system, doubles(system.matrix), y, h, doubles(system.roundoff))


def functions() -> Functions:
    return system_functions(1, add_rate, add_dfdt, linearise, factor, solve, estimate_stiffness)
