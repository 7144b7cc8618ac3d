"""The one policy for the size of steps. It takes floats or lanes, so that the ensemble shares it."""

from typing import Any

from rdchain.codegen.lanes import absolute, at_most, larger, less, smaller, sqrt, where
from rdchain.integrate.structs import UNDERFLOW

FIRST_STEP = 0.01
"""The first step, as a part of the shortest time in which a component would change by its own size."""
# The controller remembers no error ratio below this.
LEAST_REMEMBERED = 0.01
_LEAST_VISIBLE = 1e-13


def time_to_change(size: Any, speed: Any, longest: Any) -> Any:
    return smaller(where(less(0.0, size / speed), size / speed, longest), longest)


def own_scale(y: Any, trial: Any) -> Any:
    """Each value's error is judged against its own size."""
    return larger(absolute(y), absolute(trial)) + UNDERFLOW


def tolerance(rtol: float, moved: Any, roundoff: float) -> Any:
    """A step's own change must be resolved too, or a small disturbance of a steady state goes unseen."""
    return smaller(sqrt(rtol) * moved + _LEAST_VISIBLE + roundoff, rtol)


def next_step(h: Any, wanted: Any, ratio: Any, root: Any, last_h: Any, last_root: Any, failures: Any) -> Any:
    """Gustafsson's predictive controller, h' = 0.9 h root trend^0.75 (Hairer and Wanner II, IV.8).

    `root` is ratio^(-1/k), and `wanted` is the step that was asked for, which a breakpoint or stability may
    have cut to h. The controller expects a rising error to go on rising. It distrusts a fall unless steps
    are growing fast, since in an oscillation the estimate dips twice a period.
    """
    trend = h * root / (last_h * last_root)
    caution = where(
        less(trend, 1.0), sqrt(trend * sqrt(trend)), where(less(h, 1.3 * last_h), 1.0 / trend, 1.0)
    )
    # A step that fails again has met something rough, where the error falls slowly with h.
    failed = where(failures, 1.0 / sqrt(ratio), root)
    factor = 0.9 * where(at_most(ratio, 1.0), root * where(less(0.0, last_h), caution, 1.0), failed)
    return larger(smaller(factor * h, where(failures, h, 6.0 * larger(h, wanted))), 0.2 * h)
