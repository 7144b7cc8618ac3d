"""The records that Python and the compiled solvers share, and the contracts between their parts.

A state is y[row][component], and an element is a float or LANES floats. The driver knows a stepper
and a system only through the addresses in these records.

A system, y' = f(t, y), provides
    add_rate(system, t, y, out)          out += f
    add_drift(system, t, y, out)         out += ∂f/∂t; called only if `drift` is not 0
    linearise(system, t, y, row, out)    out = one row's block of the Jacobian, without transport
    factor(system, t, y, shift)          prepare to solve with shift·I - J
    solve(system, x)                     x = (shift·I - J)⁻¹ x

A stepper, for the step of a run from `t` to `t_next`, provides
    attempt(run)                         fill `trial` and its `error`
    interpolate(run, theta, out)         the solution at the fraction theta of the step
    check(run, theta)                    fill `error` for that interpolated value

An observer, if the run has one, provides
    observe(run)                         called for each accepted step, before it is taken
"""

from rdchain.codegen.layout import record_type

SYSTEM = record_type(
    floats="",
    integers="""
        rows components cells
        add_rate add_drift linearise factor solve
        rates jacobian drift parameters positions
        cell_numbers conductance origin logarithmic blocks spare extension
    """,
)

# How one component's error is judged, and what the run has seen of it.
COMPONENT = record_type(
    floats="floor ceiling size peak lost_at",
    integers="logarithmic signed mobile",
)

STEPPER = record_type(floats="exponent rtol", integers="attempt interpolate check steps")

RUN = record_type(
    floats="t t_next h time_scale last_h last_error gauged_h fastest watchful_h",
    integers="""
        system components stepper explicit implicit switching votes
        y trial error stage stages stride reached noise block dense_ready
        stops next_stop times frame first_frame frame_limit frames frame_capacity
        attempts attempt_limit rejected after_rejection accepted watching status observe observer guard
    """,
)

# The observer of one component's maxima. Each entry of `found` is a time, a value and the low before it.
PEAKS = record_type(floats="after slope low", integers="component count found")

# The gauges of the rates' thresholds at three times. See `compiled.guard`.
GUARD = record_type(
    floats="t_before t t_next measured_at rtol time_scale",
    integers="""
        examine accept kernel parameters positions rows width components gauges
        state row_stride component_stride origin logarithmic densities before now next doubt
    """,
)

# The extension of a system that carries tangent vectors along with its `inner` one.
TANGENT = record_type(floats="time_scale", integers="inner scales shifts blocks work")

# Runs of one model, side by side. See `compiled.ensemble`.
ENSEMBLE = record_type(
    floats="end after rtol",
    integers="""
        rows components component rates parameters fields floors
        y stage stages t h last_h last_error low status attempts attempt_limit count found
    """,
)
# Runs of one cell, one after another. See `compiled.batch`.
BATCH = record_type(
    floats="end",
    integers="advance run fresh_run fresh_components members parameter_count parameters starts frames done",
)
RUNNING, FINISHED, GIVEN_UP = 0.0, 1.0, 2.0
# A step is searched for maxima in this many parts.
PARTS = 4

# A step that a guard doubts is taken to be this far over its tolerance.
DOUBTED = 1e4

# Why the driver returned.
FRAMES_READY, PAUSED, STUCK = range(3)

EPSILON = 2.0**-52
# The shortest step, relative to t.
LEAST_STEP = 16 * EPSILON
# Values below this lose their relative accuracy.
UNDERFLOW = 1e-290
