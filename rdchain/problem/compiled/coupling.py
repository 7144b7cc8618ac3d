"""The functions of a system with inputs, around its own. See `problem.coupling`."""

from __future__ import annotations

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import absolute, lane_max, lane_sum, larger, load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import address_in, doubles, invoke, offset, struct_at
from rdchain.problem.compiled.contract import system_functions
from rdchain.problem.compiled.inputs import fill_values, input_of, inputs_at, run_copy
from rdchain.problem.coupling import COUPLING, MOST_DIRECTIONS
from rdchain.problem.inputs import ALONG, IN_TIME

_coupling_at = struct_at(COUPLING)
# An integral is solved for to the first part of the tolerance, and its own change to the second at best.
_OF_THE_TOLERANCE, _OF_THE_CHANGE, _ROUND_OFF = 0.01, 1e-4, 1e-14
# It is judged against its own size in each cell, down to this part of its largest.
_FLOOR = 1e-12


def add_rate(system: Any, t: float, y: Any, out: Any) -> None:
    coupling = _coupling_at(system.coupling)
    fill_values(coupling.inputs, t, address_in(y))
    invoke(coupling.add_rate, system, t, y, out)


def add_dfdt(system: Any, t: float, y: Any, out: Any) -> None:
    coupling = _coupling_at(system.coupling)
    invoke(inputs_at(coupling.base).fill, coupling.base, t, y, IN_TIME)
    invoke(coupling.add_dfdt, system, t, y, out)


def estimate_stiffness(system: Any, t: float, y: Any, h: float) -> None:
    coupling = _coupling_at(system.coupling)
    fill_values(coupling.inputs, t, address_in(y))
    invoke(coupling.estimate_stiffness, system, t, y, h)


def factor(system: Any, t: float, y: Any, shift: float) -> None:
    coupling = _coupling_at(system.coupling)
    fill_values(coupling.base, t, address_in(y))
    invoke(coupling.factor, system, t, y, shift)
    coupling.t, coupling.y, coupling.known = t, address_in(y), -1


def _largest(values: Any, length: int) -> float:
    """It is NaN if any value is not finite."""
    largest = undefined = 0.0
    for i in range(0, length, LANES):
        largest, undefined = larger(absolute(load(values, i)), largest), undefined + 0.0 * load(values, i)
    return float(lane_max(largest) + lane_sum(undefined))


def _dot(first: Any, second: Any, length: int) -> float:
    total = 0.0
    for i in range(0, length, LANES):
        total += load(first, i) * load(second, i)
    return float(lane_sum(total))


def _update(out: Any, own: float, weight: float, values: Any, length: int) -> None:
    for i in range(0, length, LANES):
        store(out, i, own * load(out, i) + weight * load(values, i))


def _set_weights(coupling: Any) -> None:
    """Each integral has its own floor, since they may differ in their units."""
    base, values, slopes = inputs_at(coupling.base), doubles(coupling.values), doubles(coupling.slopes)
    for at in range(base.count):
        one = input_of(base, at)
        first, length = (one.value - coupling.values) >> 3, (one.width + LANES - 1) // LANES * LANES
        if 0 <= first < coupling.length:
            floor = _FLOOR * (
                _largest(offset(values, first), length) + _largest(offset(slopes, first), length)
            )
            for i in range(first, first + length, LANES):
                size = (
                    absolute(load(values, i)) + absolute(load(slopes, i)) + (floor if floor > 1e-290 else 1.0)
                )
                store(doubles(coupling.weights), i, 1.0 / size)


def _project(coupling: Any, number: int, image: Any, change: Any, sign: float, size: int) -> None:
    """Take a known direction out of an image, and move the state that goes with it."""
    known = offset(doubles(coupling.images), number * coupling.length)
    share = _dot(known, image, coupling.length)
    _update(image, 1.0, -share, known, coupling.length)
    _update(change, 1.0, sign * share, doubles(coupling.changes + number * coupling.stride), size)


def _add_direction(system: Any, coupling: Any, size: int) -> None:
    """From the residual p, find the change M⁻¹ B p and the image p - G M⁻¹ B p."""
    base, length, weights = inputs_at(coupling.base), coupling.length, doubles(coupling.weights)
    slopes, residual = doubles(coupling.slopes), doubles(coupling.residual)
    change = doubles(coupling.changes + coupling.known * coupling.stride)
    image = offset(doubles(coupling.images), coupling.known * length)
    for i in range(0, length, LANES):
        store(slopes, i, load(residual, i) / load(weights, i))
    for i in range(0, size, LANES):
        store(change, i, 0.0)
    run_copy(base.slopes, 0, 0)
    invoke(coupling.add_dfdt, system, coupling.t, coupling.y, change)
    invoke(coupling.solve, system, change)
    invoke(base.fill, base, coupling.t, change, ALONG)
    for i in range(0, length, LANES):
        store(image, i, load(residual, i) - load(weights, i) * load(slopes, i))
    for number in range(coupling.known):
        _project(coupling, number, image, change, -1.0, size)
    scale = 1 / math.sqrt(_dot(image, image, length))
    _update(image, scale, 0.0, image, length)
    _update(change, scale, 0.0, change, size)
    coupling.known += 1


def solve(system: Any, x: Any) -> None:
    coupling = _coupling_at(system.coupling)
    invoke(coupling.solve, system, x)
    if not coupling.length:
        return
    base, length, size = inputs_at(coupling.base), coupling.length, system.size * system.width
    residual, solution, is_bound = doubles(coupling.residual), doubles(address_in(x)), False
    invoke(base.fill, base, coupling.t, x, ALONG)
    if coupling.known < 0:
        _set_weights(coupling)
        coupling.known = 0
    for i in range(0, length, LANES):
        store(residual, i, load(doubles(coupling.weights), i) * load(doubles(coupling.slopes), i))
    left = _largest(residual, length)
    share, number = max(_OF_THE_CHANGE, _OF_THE_TOLERANCE * math.sqrt(coupling.rtol)), 0
    allowed = max(min(_OF_THE_TOLERANCE * coupling.rtol, share * left), _ROUND_OFF)
    while left > allowed and number < MOST_DIRECTIONS:
        if number == coupling.known:
            if not is_bound:
                run_copy(base.values, 0, 0)
            is_bound = True
            _add_direction(system, coupling, size)
        _project(coupling, number, residual, solution, 1.0, size)
        left, number = _largest(residual, length), number + 1
    if not left <= allowed:
        _update(solution, math.nan, 0.0, solution, size)


def functions() -> Functions:
    return system_functions(LANES, add_rate, add_dfdt, factor, solve, estimate_stiffness)
