"""The structs that Python and the compiled driver share, and the contracts between its parts.

The driver knows a system, a stepper and a hook only through addresses. `problem.system` states what a system
provides. A stepper, for the step of a run from `t` to `t_next`, provides

    attempt(run)                    fill `trial` and its `error`, or if it is `fused`, `trial` and `measures`
    interpolate(run, theta, out)    the solution at the fraction theta of a step that was `dense`
    check(run, theta)               put that value in `stage` and widen `error` to cover it; optional
    fit(run)                        lower `h` to a step that it can take, or `pause`; optional

A hook provides any of these, each of which takes the run and the hook's own data:

    start      the run starts from `y` at `t`, or goes on from there after a breakpoint
    examine    a step has been attempted; raising the run's `ratio` above 1 rejects it
    accept     that step is about to be taken
"""

from rdchain.codegen.layout import struct_type
from rdchain.problem.system import EPSILON

# How one component's error is judged, and what the run has seen of it. The floors are parts of its `size`.
COMPONENT = struct_type(
    floats="floor unreached_floor ceiling size peak zero_at lost_at", integers="logarithmic signed mobile"
)
# What the error norm finds for each component: the largest error, change and value, two faults, and the last
# block that has that error.
WORST, MOVED, SIZE, NEGATIVE, UNDEFINED, WORST_BLOCK, MEASURES = range(7)

# `cost` is a step's nanoseconds, roughly, and `counter` is the address at which its steps are counted.
STEPPER = struct_type(
    floats="exponent rtol roundoff cost",
    integers="attempt interpolate check fit fused stages counter extension",
)
HOOK = struct_type(integers="start examine accept data")

RUN = struct_type(
    floats="t t_next h ratio rtol staged time_scale last_h last_root surveyed_h watchful_h work work_limit",
    integers="""
        system components measure measures stepper explicit implicit votes hooks hook_count
        y trial error stage stride reached dense always_dense dense_ready
        breakpoints times frame first_frame frame_limit frames frame_capacity
        attempts attempt_limit rejected failures accepted watching pause status
    """,
)
# Why the driver returned. BELOW_ZERO: steps keep failing, and they take a density below zero.
FRAMES_READY, PAUSED, STUCK, BELOW_ZERO = range(4)

# The hook that finds one component's maxima. Each entry of `found` is a time, a value and the low before it.
MAXIMA = struct_type(floats="after slope low", integers="component count found")
# A step is searched for maxima in this many parts.
PARTS = 4
# The hook that holds the switching functions at three times. See `compiled.crossings`.
CROSSINGS = struct_type(
    floats="t_before t rtol time_scale",
    integers="kernel parameters positions species functions densities before now next",
)

# The explicit methods of a grid. See `methods.explicit_grid`.
METHOD = struct_type(
    floats="reach stride evaluations extra work roundoff exponent end_weight",
    integers="step dense_step counter quartic",
)
EXPLICIT = struct_type(floats="caution stage_cost", integers="methods count method end_slopes until_estimate")

# Backward differentiation on a grid, which has `known` past states at `times`. See `methods.bdf`.
# `rate` is that of its iteration, which limits the step to `longest`, and has done so `held_back` times.
BDF = struct_type(
    floats="excess rate longest gain cycle_cost update_cost",
    integers="""
        multigrid cycle balance program found varies stale updated age greatest_age
        times prediction known taken breakpoints order next_order at_order cycles held_back
    """,
)

# Runs of one model, side by side. See `compiled.ensemble`.
ENSEMBLE = struct_type(
    floats="end after rtol",
    integers="""
        rows components component rates parameters fields floors
        y stage stages t h last_h last_root failures low status attempts attempt_limit count found
    """,
)
RUNNING, FINISHED, GIVEN_UP = 0.0, 1.0, 2.0
# Runs of one cell, one after another. See `compiled.batch`.
BATCH = struct_type(
    integers="start advance run fresh_run fresh_components members parameter_count "
    "parameters starts frames done"
)

# The shortest step, relative to t. A component counts as newly born for this many such steps.
LEAST_STEP, NEWBORN_STEPS = 16 * EPSILON, 1e4
# Values below this lose their relative accuracy.
UNDERFLOW = 1e-290
