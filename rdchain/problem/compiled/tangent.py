"""A single cell's system with its variational equations, in continuous QR form.

The state is y, then the logarithms of the stretches, then an orthogonal Q by rows. With B = QᵀJQ, the
logarithms grow at B's diagonal, and Q' = QS for the skew S that has B's lower triangle (Dieci, Russell and
Van Vleck, "On the computation of Lyapunov exponents for continuous dynamical systems").
"""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.pointers import doubles, invoke, offset, struct_at
from rdchain.problem.cell import TANGENT
from rdchain.problem.compiled.blocks import copy, multiply
from rdchain.problem.compiled.cell import invert_shifted, solve
from rdchain.problem.compiled.contract import system_at, system_functions

_tangent_at = struct_at(TANGENT)
_NUDGE = 1e-5


def _scaled_jacobian(tangent: Any, t: float, out: Any, growth: Any) -> None:
    """J for disturbances in units of `scales`, or where that is 0, of the density itself.

    A negative scale marks an absent species whose rate may have no derivative there, as u·v/(u + v) has none
    at the origin. Its column is what it gives rise to when it alone returns, at minus that density.
    """
    inner = system_at(tangent.inner)
    n, u, divided = inner.components, doubles(inner.spare), doubles(inner.logarithmic)
    scales, shifts, blocks = doubles(tangent.scales), doubles(tangent.shifts), doubles(tangent.blocks)
    for i in range(n):
        growth[i] = 0.0
    invoke(inner.rates, t, u, growth, inner.parameters, inner.positions, 1)
    invoke(inner.jacobian, t, u, out, inner.parameters, inner.positions, 1)
    for i in range(n):
        relative = scales[i] == 0
        if divided[i] != 0:
            weight, diagonal = (1.0, shifts[i]) if relative else (u[i] / scales[i], growth[i])
        else:
            weight, diagonal = (1 / u[i], shifts[i] - growth[i] / u[i]) if relative else (1 / scales[i], 0.0)
        for j in range(n):
            entry = out[i * n + j] * weight * (u[j] if scales[j] == 0 else scales[j])
            out[i * n + j] = entry if blocks[i] == blocks[j] else 0.0
        out[i * n + i] += diagonal
    for j in range(n):
        if scales[j] < 0:
            for i in range(n):
                growth[i] = 0.0
            u[j] = -scales[j]
            invoke(inner.rates, t, u, growth, inner.parameters, inner.positions, 1)
            for i in range(n):
                if blocks[i] == blocks[j]:
                    out[i * n + j] = growth[i] / u[j]
            u[j] = 0.0


def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
    tangent = _tangent_at(system.extension)
    inner = system_at(tangent.inner)
    n, first = inner.components, doubles(tangent.work)
    q, second, third = offset(y, 2 * n), offset(first, n * n), offset(first, 2 * n * n)
    invoke(inner.add_rate, inner, t, y, out)
    _scaled_jacobian(tangent, t, first, second)
    multiply(second, first, q, n)
    speed = 0.0
    for i in range(n):
        for j in range(n):
            speed += abs(first[i * n + j] * first[j * n + i])
    for i in range(n):
        for j in range(i + 1):
            b = overlap = 0.0
            for k in range(n):
                b += q[k * n + i] * second[k * n + j]
                overlap += q[k * n + i] * q[k * n + j]
            if i == j:
                out[n + i] += b
                b, overlap = 0.0, overlap - 1.0
            first[i * n + j], first[j * n + i] = b, -b
            third[i * n + j] = third[j * n + i] = overlap
    # Q is drawn back to orthogonality, at a small part of the model's own speed.
    pull = 0.05 * math.sqrt(speed + 1 / tangent.time_scale**2)
    for entry in range(n * n):
        first[entry] -= pull * third[entry]
    multiply(second, q, first, n)
    for entry in range(n * n):
        out[2 * n + entry] += second[entry]


def _difference(system: Any, t: float, y: Any, j: int, step: float, out: Any) -> None:
    """The rates' change between y[j] - step and y[j] + step."""
    kept = y[j]
    for i in range(system.components):
        out[i] = 0.0
    y[j] = kept - step
    invoke(system.add_rate, system, t, y, out)
    for i in range(system.components):
        out[i] = -out[i]
    y[j] = kept + step
    invoke(system.add_rate, system, t, y, out)
    y[j] = kept


def add_dfdt(system: Any, t: float, y: Any, out: Any) -> None:
    tangent, change = _tangent_at(system.extension), doubles(system.spare)
    inner = system_at(tangent.inner)
    step = 1e-10 * (t + tangent.time_scale)
    for i in range(system.components):
        change[i] = 0.0
    invoke(system.add_rate, system, t, y, change)
    for i in range(system.components):
        change[i] = -change[i]
    invoke(system.add_rate, system, t + step, y, change)
    for i in range(inner.components, system.components):
        out[i] += change[i] / step
    invoke(inner.add_dfdt, inner, t, y, out)


def estimate_stiffness(system: Any, t: float, y: Any, h: float) -> None:
    """The model's own block of the Jacobian is enough for this."""
    inner = system_at(_tangent_at(system.extension).inner)
    invoke(inner.estimate_stiffness, inner, t, y, h)
    system.fastest = inner.fastest
    copy(doubles(system.roundoff), doubles(inner.roundoff), inner.components)


def factor(system: Any, t: float, y: Any, shift: float) -> None:
    """The model's block is exact, and the rest is from central differences."""
    size, matrix, change = system.components, doubles(system.matrix), doubles(system.spare)
    tangent = _tangent_at(system.extension)
    inner = system_at(tangent.inner)
    for j in range(size):
        plain = j < inner.components and doubles(inner.logarithmic)[j] == 0
        step = _NUDGE * (abs(y[j]) + 1e-6 * abs(doubles(tangent.scales)[j])) if plain else _NUDGE
        _difference(system, t, y, j, step, change)
        for i in range(size):
            matrix[i * size + j] = change[i] / (2 * step)
    n, block = inner.components, doubles(tangent.work)
    invoke(tangent.linearise, inner, t, y, block)
    for i in range(n):
        copy(offset(matrix, i * size), offset(block, i * n), n)
    invert_shifted(matrix, size, shift)


def functions() -> Functions:
    return system_functions(1, add_rate, add_dfdt, factor, solve, estimate_stiffness)
