"""Whether a step may have passed thresholds of the rates without its error estimate seeing them.

One crossing shows in the error. Two in one step, or a brief touch, need not.
"""

from typing import Any

import numba

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import exp
from rdchain.codegen.pointers import doubles, inlined, invoke, offset
from rdchain.solvers.records import GUARD

# Of the time so far. Anything briefer is let go.
_BRIEFEST = 1e-10
# A gauge may bend this many times as much as it did over the last two steps.
_CAUTION = 3.0


@inlined
def _measure(guard: Any) -> None:
    """Fill `next` with each gauge and its size, as [row][gauge][2][lane]."""
    state, densities, out = doubles(guard.state), doubles(guard.densities), doubles(guard.next)
    for row in range(guard.rows):
        for i in range(guard.components):
            for lane in range(guard.width):
                value = state[row * guard.row_stride + i * guard.component_stride + lane]
                if doubles(guard.logarithmic)[i] != 0:
                    root = exp(0.5 * value)
                    value = doubles(guard.origin)[i] * root * root if doubles(guard.origin)[i] else 0.0
                densities[(row * guard.components + i) * guard.width + lane] = value
    for entry in range(2 * guard.rows * guard.gauges * guard.width):
        out[entry] = 0.0
    invoke(guard.kernel, guard.t_next, densities, out, guard.parameters, guard.positions, guard.rows)
    guard.measured_at = guard.t_next


@inlined
def _unseen_part(guard: Any, first: int) -> float:
    """For one cell, the part of the step that may lie between crossings."""
    h, last_h = guard.t_next - guard.t, guard.t - guard.t_before
    earliest, latest = 1.0, 0.0
    for gauge in range(guard.gauges):
        at = first + 2 * gauge * guard.width
        start, end = doubles(guard.now)[at], offset(doubles(guard.next), at)
        rise, noise = end[0] - start, guard.rtol * end[guard.width]
        if noise < 0:
            if abs(rise) > 0.25:
                return 1.0
        elif (start < 0) != (end[0] < 0):
            if abs(rise) > noise:
                earliest, latest = min(-start / rise, earliest), max(-start / rise, latest)
        elif last_h > 0 and start != 0:
            # Along the step the gauge is about start + rise·θ - bend·θ(1 - θ).
            bend = _CAUTION * h * (rise - (start - doubles(guard.before)[at]) * h / last_h) / (h + last_h)
            if bend * start > 0 and abs(bend) > max(abs(rise), noise):
                theta = 0.5 - 0.5 * rise / bend
                if (start - bend * theta * theta) * start < 0:
                    return 1.0
    return latest - earliest


def examine(guard: Any) -> None:
    """Set `doubt` for the step to `state` at `t_next`."""
    _measure(guard)
    unseen = 0.0
    for row in range(guard.rows):
        for lane in range(guard.width):
            unseen = max(_unseen_part(guard, 2 * row * guard.gauges * guard.width + lane), unseen)
    guard.doubt = unseen * (guard.t_next - guard.t) > _BRIEFEST * max(guard.t_next, guard.time_scale)


def accept(guard: Any) -> None:
    """Take that step. One that is too short to give a slope leaves the older point in place."""
    if guard.measured_at != guard.t_next:
        _measure(guard)
    if guard.t_next - guard.t > 1e-13 * guard.t_next:
        guard.before, guard.now, guard.t_before = guard.now, guard.before, guard.t
    guard.now, guard.next, guard.t, guard.measured_at = guard.next, guard.now, guard.t_next, -1.0


def functions() -> Functions:
    return {function.__name__: (function, (numba.from_dtype(GUARD),)) for function in (examine, accept)}
