"""Works out a scenario's inputs. See `problem.inputs`."""

from __future__ import annotations

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.elementary import exp
from rdchain.codegen.ir import FLOAT, INT, pointer, record
from rdchain.codegen.lanes import floor, lane_sum, larger, load, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, integers, invoke, offset, struct_at
from rdchain.codegen.translate import rolled, unrolled
from rdchain.problem.columns import COPY, KERNEL, RUN_WORDS
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.history import BEGIN, HEADER, HISTORY, MIDDLE, SCALE
from rdchain.problem.inputs import ALONG, DELAYED, IN_TIME, INPUT, INPUTS, SERIES, VALUES

inputs_at, history_at, _input_at, _kernel_at, _copy_at = map(
    struct_at, (INPUTS, HISTORY, INPUT, KERNEL, COPY)
)


def input_of(inputs: Any, number: int) -> Any:
    return _input_at(inputs.operations + number * INPUT.itemsize)


def apply_kernel(address: int, t: float, first: int, last: int) -> None:
    invoke(_kernel_at(address).apply, t, _kernel_at(address).table, first, last)


def fill_values(address: int, t: float, state: int) -> None:
    invoke(inputs_at(address).fill, address, t, state, VALUES)


def run_copy(address: int, source_base: int, target_base: int) -> None:
    """The bases are added to the addresses in the runs."""
    for at in range(_copy_at(address).count):
        run = offset(integers(_copy_at(address).runs), RUN_WORDS * at)
        source, target = source_base + run[0], target_base + run[1]
        from_step, to_step, length = run[2], run[3], run[4]
        whole = length - length % LANES if from_step == 8 and to_step == 8 else 0
        for i in range(0, whole, LANES):
            store(doubles(target), i, load(doubles(source), i))
        for i in rolled(whole, length):
            doubles(target + i * to_step)[0] = doubles(source + i * from_step)[0]


def density_of(variable: float, origin: float) -> float:
    """exp(w) itself can overflow where the density does not."""
    root = exp(0.5 * variable)
    return origin * root * root if origin else 0.0


def lie_together(offsets: Any, cell: int, last: int) -> bool:
    """Tell whether the cells from this one on fill a vector in a state, as most do in a grid's rows."""
    return bool(
        cell + LANES <= last
        and offsets[cell + 1] - offsets[cell] == 1
        and offsets[cell + LANES - 1] - offsets[cell] == LANES - 1
    )


def read_densities(system: Any, state: int, index: int, out: Any, first: int, last: int) -> None:
    values, offsets = offset(doubles(state), integers(system.starts)[index]), integers(system.offsets)
    if doubles(system.logarithmic)[index]:
        out[0] = density_of(values[offsets[0]], doubles(system.origin)[index])
    else:
        for i in range(first, last, LANES):
            if lie_together(offsets, i, last):
                store(out, i, load(values, offsets[i]))
            elif i + LANES <= last:
                for cell in unrolled(LANES):
                    out[i + cell] = values[offsets[i + cell]]
            else:
                for cell in rolled(i, last):
                    out[cell] = values[offsets[cell]]


def _polynomial(one: Any, terms: Any, powers: int, stride: int, x: float, scale: float) -> None:
    """Evaluate terms[power·stride + cell] at x, and with a `scale`, that times the derivative too."""
    width, out, slopes = one.width, doubles(one.value), doubles(one.slope)
    whole = width - width % LANES
    for i in range(0, whole, LANES):
        value, slope = load(terms, (powers - 1) * stride + i), 0.0
        for power in rolled(powers - 2, -1, -1):
            value, slope = value * x + load(terms, power * stride + i), slope * x + value
        store(out, i, value)
        if scale:
            store(slopes, i, scale * slope)
    for i in rolled(whole, width):
        alone, rise = terms[(powers - 1) * stride + i], 0.0
        for power in rolled(powers - 2, -1, -1):
            alone, rise = alone * x + terms[power * stride + i], rise * x + alone
        out[i] = alone
        if scale:
            slopes[i] = scale * rise


def _series(one: Any, t: float, mode: int) -> None:
    knots, time, piece = doubles(one.knots), t - one.lag + one.slack * t, one.cursor
    if one.period:
        time -= one.period * floor((time - knots[0]) / one.period)
    if time < knots[piece] or (piece + 1 < one.count and time >= knots[piece + 1]):
        piece, above = 0, one.count
        while above - piece > 1:
            middle = (piece + above) >> 1
            piece, above = (middle, above) if knots[middle] <= time else (piece, middle)
    one.cursor, terms = piece, offset(doubles(one.data), piece * one.powers * one.width)
    _polynomial(one, terms, one.powers, one.width, time - knots[piece], float(mode == IN_TIME))


def step_of(history: Any, number: int) -> Any:
    return offset(doubles(history.steps), (number & (history.capacity - 1)) * history.words)


def place_in(step: Any, t: float) -> float:
    """As a guess at the next step, a polynomial is continued for at most its own length."""
    return float(max(min((t - step[MIDDLE]) * step[SCALE], 3.0), -1.0))


def _delayed(one: Any, t: float, mode: int) -> None:
    history, time, out, slopes = history_at(one.data), t - one.lag, doubles(one.value), doubles(one.slope)
    place = time + one.slack * t
    if place < 0 or not history.count:
        apply_kernel(one.kernel, min(time, -1e-300), 0, one.width)
        if mode == IN_TIME:
            apply_kernel(one.slope_kernel, min(time, -1e-300), 0, one.width)
        return
    number = min(max(one.cursor, history.first), history.count - 1)
    while number > history.first and place < step_of(history, number)[BEGIN]:
        number -= 1
    while number + 1 < history.count and place >= step_of(history, number + 1)[BEGIN]:
        number += 1
    one.cursor, step = number, step_of(history, number)
    terms, stride = offset(step, HEADER + one.count * one.width), history.species_count * one.width
    _polynomial(
        one, terms, history.powers, stride, place_in(step, time), step[SCALE] if mode == IN_TIME else 0.0
    )
    if doubles(history.logarithmic)[one.count]:
        out[0] = density_of(out[0], doubles(history.origin)[one.count])
        slopes[0] *= out[0] if mode == IN_TIME else 1.0
    elif not integers(history.signed)[one.count]:
        for i in range(one.width):
            out[i] = larger(0.0, out[i])


def _clear(address: int, count: int) -> None:
    for i in range(count):
        doubles(address)[i] = 0.0


def fill(inputs: Any, t: float, state: int, mode: int) -> None:
    """Along a direction, `state` is that direction, and the values stay those of the last fill."""
    system, cells = system_at(inputs.system), inputs.cells
    doubles(inputs.now)[0], doubles(inputs.pace)[0] = t, mode != ALONG
    for index in rolled(system.components):
        density, direction = integers(inputs.densities)[index], integers(inputs.directions)[index]
        if direction if mode == ALONG else density:
            read_densities(system, state, index, doubles(direction if mode == ALONG else density), 0, cells)
        if direction and mode == IN_TIME:
            _clear(direction, cells)
    for at in rolled(inputs.count):
        one = input_of(inputs, at)
        if one.kind > DELAYED:
            if mode != ALONG:
                apply_kernel(one.kernel, t, 0, cells)
                invoke(one.operate, one, cells, one.value)
            if mode != VALUES:
                apply_kernel(one.slope_kernel, t, 0, cells)
                invoke(one.operate, one, cells, one.slope)
        elif mode == ALONG:
            _clear(one.slope, one.width)
        elif one.kind == SERIES:
            _series(one, t, mode)
        else:
            _delayed(one, t, mode)
    if mode != ALONG:
        run_copy(inputs.values, 0, 0)
    if mode == IN_TIME:
        run_copy(inputs.slopes, 0, 0)


def add_up(one: Any, cells: int, out: Any) -> None:
    """The sum is taken about the first value, so that the mean of a uniform density is exactly that."""
    values, weights, in_lanes, alone = doubles(one.integrand), doubles(one.data), 0.0, 0.0
    whole, first = 0 if one.data else cells - cells % LANES, values[0]
    first = first if first * values[cells >> 1] > 0 and abs(first) < 2 * abs(values[cells >> 1]) else 0.0
    for i in range(0, whole, LANES):
        in_lanes += load(values, i) - first
    for i in range(whole, cells):
        alone += (values[i] - first) * (weights[i] if one.data else 1.0)
    out[0] = first * (one.factor * cells) + one.factor * (lane_sum(in_lanes) + alone)


def accumulate(one: Any, cells: int, out: Any) -> None:
    """Integrate up to each cell's centre, over the whole cells before it and half its own."""
    values, before, total, half = doubles(one.integrand), integers(one.data), 0.0, 0.5 * one.factor
    # Along a line, four cells are added up apart from the running total, which each would wait for.
    whole = 0 if one.data else cells - cells % 4
    for i in rolled(0, whole, 4):
        a, b, c, d = half * values[i], half * values[i + 1], half * values[i + 2], half * values[i + 3]
        first, second = a + a, (a + a) + (b + b)
        out[i], out[i + 1], out[i + 2] = total + a, total + (first + b), total + (second + c)
        out[i + 3], total = total + (second + (c + c + d)), total + (second + 2 * (c + d))
    total -= half * values[whole - 1] if whole else 0.0
    for cell in range(whole, cells):
        last = before[cell] if one.data else cell - 1
        if last < 0:
            total = half * values[cell]
        elif last == cell - 1:
            total += half * (values[last] + values[cell])
        else:
            total = out[last] + half * (values[last] + values[cell])
        out[cell] = total


def functions() -> Functions:
    operator = (record(INPUT), INT, pointer(FLOAT))
    return {
        "fill": (fill, (record(INPUTS), FLOAT, INT, INT)),
        "add_up": (add_up, operator),
        "accumulate": (accumulate, operator),
    }
