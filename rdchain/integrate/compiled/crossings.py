"""Whether a step may have passed thresholds of the rates without its error estimate seeing them.

One crossing shows in the error, though the estimate falls short. Two in one step, or a brief touch, need not.
"""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.ir import record
from rdchain.codegen.pointers import doubles, integers, invoke, offset
from rdchain.integrate.compiled.contract import RUN_TYPE
from rdchain.integrate.structs import CROSSINGS, KICK
from rdchain.problem.compiled.contract import system_at
from rdchain.problem.compiled.inputs import density_of, fill_values

# What is briefer than this part of the time so far is let go.
_BRIEFEST = 1e-10
# A switching function may bend this many times as much as it did over the last two steps.
_CAUTION = 3.0
# A step that may have missed a crossing is taken to be this far over its tolerance.
_DOUBTED = 1e4


def _evaluate(run: Any, detector: Any, t: float, state: int, out: Any) -> None:
    """Fill out[cell][function] with each switching function and its size."""
    system, densities = system_at(run.system), doubles(detector.densities)
    for i in range(detector.species):
        values, origin = offset(doubles(state), integers(system.starts)[i]), doubles(system.origin)[i]
        for cell in range(system.cells):
            value = values[integers(system.offsets)[cell]]
            is_logarithm = doubles(system.logarithmic)[i] != 0
            densities[cell * detector.columns + i] = density_of(value, origin) if is_logarithm else value
    if detector.inputs:
        fill_values(detector.inputs, t, state)
    for entry in range(2 * system.cells * detector.functions):
        out[entry] = 0.0
    invoke(detector.kernel, t, densities, out, detector.parameters, detector.positions, system.cells)


def _unseen_part(detector: Any, h: float, cell: int) -> float:
    """Return the part of the step that may lie between crossings, or -1 if nothing is crossed."""
    last_h, earliest, latest = detector.t - detector.t_before, 1.0, 0.0
    for at in range(2 * cell * detector.functions, 2 * (cell + 1) * detector.functions, 2):
        start, end = doubles(detector.now)[at], offset(doubles(detector.next), at)
        rise, noise = end[0] - start, detector.rtol * end[1]
        if noise < 0:
            if abs(rise) > 0.25:
                return 1.0
        elif (start < 0) != (end[0] < 0):
            if abs(rise) > noise:
                earliest, latest = min(-start / rise, earliest), max(-start / rise, latest)
        elif last_h > 0 and start != 0:
            # Along the step the function is about start + rise·θ - bend·θ(1 - θ).
            bend = _CAUTION * h * (rise - (start - doubles(detector.before)[at]) * h / last_h) / (h + last_h)
            if bend * start > 0 and abs(bend) > max(abs(rise), noise):
                theta = 0.5 - 0.5 * rise / bend
                if (start - bend * theta * theta) * start < 0:
                    return 1.0
    return latest - earliest


def start(run: Any, detector: Any) -> None:
    _evaluate(run, detector, run.t, run.y, doubles(detector.now))
    # The points before a jump of the state say nothing of how the functions bend after it.
    if run.jump >= KICK:
        detector.t = detector.t_before = run.t


def examine(run: Any, detector: Any) -> None:
    _evaluate(run, detector, run.t_next, run.trial, doubles(detector.next))
    h, unseen = run.t_next - run.t, -1.0
    for cell in range(system_at(run.system).cells):
        unseen = max(_unseen_part(detector, h, cell), unseen)
    if run.ratio <= 1 and unseen * h > _BRIEFEST * max(run.t_next, detector.time_scale):
        run.ratio = _DOUBTED
    elif unseen >= 0 and not detector.is_mild:
        run.ratio *= max(1.0, run.rtol / max(detector.rtol, 1e-15))


def accept(run: Any, detector: Any) -> None:
    """A step that is too short to give a slope leaves the older point in place."""
    if run.t_next - detector.t > 1e-13 * run.t_next:
        detector.before, detector.now, detector.t_before = detector.now, detector.before, detector.t
    detector.now, detector.next, detector.t = detector.next, detector.now, run.t_next


def functions() -> Functions:
    return {one.__name__: (one, (RUN_TYPE, record(CROSSINGS))) for one in (start, examine, accept)}
