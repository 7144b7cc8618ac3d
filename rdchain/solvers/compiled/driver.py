"""The one loop that drives every stepper: step sizes, stops, frames and the choice of method."""

import math
from typing import Any

from rdchain.codegen.compiler import Functions
from rdchain.codegen.lanes import element_type
from rdchain.codegen.pointers import doubles, inlined, invoke, offset, pointer_to
from rdchain.solvers.compiled.error_control import cleaned, commit, error_ratio, gauge
from rdchain.solvers.compiled.signatures import RUN_TYPE, component_of, guard_at, stepper_at, system_at
from rdchain.solvers.records import DOUBTED, FRAMES_READY, LEAST_STEP, PAUSED, STUCK

# The Jacobian is read after this many steps, or sooner if they have grown by this factor.
_GAUGE_EVERY, _LEAP = 16, 8.0
# With h times the fastest rate above the first, a step is stiff; below the second, it is not.
_STIFF, _NOT_STIFF, _VOTES_TO_SWITCH = 2.0, 0.7, 2


@inlined
def _next_step(run: Any, h: float, ratio: float) -> float:
    """The usual step-size rule, with a memory of one step.

    It expects a rising error to go on rising, and distrusts a fall unless steps are growing fast: in an
    oscillation the estimate dips twice a period.
    """
    exponent = stepper_at(run.stepper).exponent
    ratio = max(ratio, 1e-10)
    # A step that fails again has met something rough, where the error falls slowly with h.
    factor = 0.9 * ratio ** -(0.5 if ratio > 1 and run.after_rejection else exponent)
    if ratio <= 1:
        if run.last_h > 0:
            trend = h / run.last_h * (run.last_error / ratio) ** exponent
            if trend < 1:
                factor *= trend**0.7
            elif h < 1.3 * run.last_h:
                factor /= trend
        run.last_h, run.last_error = h, max(ratio, 0.01)
    return h * max(0.2, min(factor, 1.0 if run.after_rejection else 6.0))


@inlined
def _choose_stepper(run: Any, h: float) -> None:
    explicit = run.stepper == run.explicit
    change = h * run.fastest > _STIFF if explicit else h * run.fastest < _NOT_STIFF
    run.votes = run.votes + 1 if change else 0
    if run.votes == _VOTES_TO_SWITCH:
        run.stepper = run.implicit if explicit else run.explicit
        run.votes, run.last_h = 0, 0.0


@inlined
def _most_central_frame(run: Any) -> float:
    """The fraction of the step at which the frame nearest its middle lies, or 0 if none is inside."""
    nearest, frame = 0.0, run.frame
    while nearest < 0.5 and doubles(run.times)[frame] < run.t_next:
        theta = (doubles(run.times)[frame] - run.t) / (run.t_next - run.t)
        if abs(theta - 0.5) < abs(nearest - 0.5):
            nearest = theta
        elif theta > 0.5:
            break
        frame += 1
    return nearest


@inlined
def _is_doubted(run: Any) -> bool:
    guard = guard_at(run.guard)
    guard.t_next = run.t_next
    invoke(guard.examine, guard)
    return bool(guard.doubt)


def functions(width: int) -> Functions:
    elements = pointer_to(element_type(width))

    @inlined
    def write_frame(run: Any) -> None:
        """From `stage` to frames[component][frame][cell]."""
        system, state, values = system_at(run.system), elements(run.stage), doubles(run.stage)
        count, rows, cells = system.components, system.rows, system.cells
        for index in range(count):
            for row in range(rows):
                state[row * count + index] = cleaned(state[row * count + index], component_of(run, index))
            out = offset(
                doubles(run.frames), (index * run.frame_capacity + run.frame - run.first_frame) * cells
            )
            for lane in range(width):
                for row in range(min(rows, cells - lane * rows)):
                    out[lane * rows + row] = values[(row * count + index) * width + lane]
        run.frame += 1

    @inlined
    def finish_step(run: Any) -> None:
        """Write the frames that the accepted step covers, as far as there is room, and then take it."""
        system, stage, trial = system_at(run.system), elements(run.stage), elements(run.trial)
        while doubles(run.times)[run.frame] <= run.t_next:
            time = doubles(run.times)[run.frame]
            if run.frame == run.frame_limit:
                return
            if run.t < time < run.t_next:
                invoke(stepper_at(run.stepper).interpolate, run, (time - run.t) / (run.t_next - run.t), stage)
            else:
                for i in range(system.rows * system.components):
                    stage[i] = trial[i]
            write_frame(run)
        if run.observe:
            invoke(run.observe, run)
        if run.guard:
            guard_at(run.guard).t_next = run.t_next
            invoke(guard_at(run.guard).accept, guard_at(run.guard))
        commit(run, elements(run.y), trial, elements(run.reached))
        run.accepted = 0

    @inlined
    def try_step(run: Any) -> float:
        """Attempt the step and give its error ratio, that of the dense output included."""
        stepper, y, trial = stepper_at(run.stepper), elements(run.y), elements(run.trial)
        invoke(stepper.attempt, run)
        run.attempts += 1
        ratio, theta = 0.0, _most_central_frame(run)
        while True:
            error, reached, noise = elements(run.error), elements(run.reached), elements(run.noise)
            ratio = max(ratio, error_ratio(run, y, trial, error, reached, noise))
            if ratio > 1 or theta == 0:
                return ratio
            invoke(stepper.check, run, theta)
            theta = 0.0

    def advance(run: Any) -> None:
        """Go on to `frame_limit` or `attempt_limit`, or until even the shortest step fails."""
        while True:
            if run.accepted:
                finish_step(run)
            if run.frame == run.frame_limit or run.attempts >= run.attempt_limit:
                run.status = FRAMES_READY if run.frame == run.frame_limit else PAUSED
                return
            stop = offset(doubles(run.stops), 2 * run.next_stop)
            if run.t >= stop[0]:
                # Hop over the few floats within which a switch lies. `trial` still holds the state.
                run.t = run.t_next = max(run.t, stop[1])
                run.next_stop, run.accepted, run.last_h = run.next_stop + 1, 1, 0.0
                continue
            least = LEAST_STEP * max(run.t, run.time_scale)
            wanted = max(min(run.h, run.watchful_h) if run.watching else run.h, least)
            run.t_next = stop[0] if run.t + 1.05 * wanted >= stop[0] else run.t + wanted
            h = run.t_next - run.t
            changed = run.after_rejection > 1 or h > _LEAP * run.gauged_h
            if changed or run.attempts % _GAUGE_EVERY == 0 or (run.watching and h > 0.1 * run.watchful_h):
                run.gauged_h = h
                gauge(
                    run, h, elements(run.y), elements(run.reached), elements(run.noise), elements(run.block)
                )
                if run.switching and not run.after_rejection:
                    _choose_stepper(run, h)
            ratio = try_step(run)
            if ratio <= 1 and run.guard and _is_doubted(run):
                ratio = DOUBTED
            run.h = _next_step(run, h, ratio) if ratio < math.inf else 0.2 * h
            if ratio <= 1:
                run.h = max(run.h, wanted) if h < 0.5 * wanted else run.h
                run.accepted, run.after_rejection = 1, 0
                stepper_at(run.stepper).steps += 1
            elif min(h, wanted) <= least:
                run.status = STUCK
                return
            else:
                run.rejected += 1
                run.after_rejection += 1

    return {"advance": (advance, (RUN_TYPE,))}
