"""The observer that finds one component's maxima in a single cell, as zeros of the dense output's slope."""

from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.pointers import doubles, inlined, invoke, offset, record_of
from rdchain.solvers.compiled.signatures import RUN_TYPE, stepper_at
from rdchain.solvers.records import PARTS, PEAKS

_peaks_at = record_of(PEAKS)
_HALVINGS = 32


@inlined
def _slope(run: Any, theta: float) -> float:
    """Leaves the state in `stage`."""
    invoke(stepper_at(run.stepper).interpolate, run, theta, doubles(run.stage))
    return -doubles(run.error)[_peaks_at(run.observer).component]


def observe(run: Any) -> None:
    peaks = _peaks_at(run.observer)
    value = offset(doubles(run.stage), peaks.component)
    if run.t_next < peaks.after:
        peaks.slope, peaks.low = 0.0, min(peaks.low, doubles(run.trial)[peaks.component])
        return
    if run.last_h == 0 and run.t_next - run.t <= 1e-13 * run.t:
        return  # a hop over a switch, which has no dense output
    # The slope may jump at the start of a step, where the rates switch.
    for part in range(PARTS + 1):
        before, peaks.slope = peaks.slope, _slope(run, part / PARTS)
        lowest = min(peaks.low, value[0])
        if before > 0 >= peaks.slope:
            left, right = max(part - 1, 0) / PARTS, part / PARTS
            for _ in range(_HALVINGS):
                middle = 0.5 * (left + right)
                left, right = (middle, right) if _slope(run, middle) > 0 else (left, middle)
            entry = offset(doubles(peaks.found), 3 * peaks.count)
            entry[0], entry[1], entry[2] = run.t + left * (run.t_next - run.t), value[0], peaks.low
            peaks.count, lowest = peaks.count + 1, value[0]
        peaks.low = lowest


def functions() -> Functions:
    return {"observe": (observe, (RUN_TYPE,))}
