"""A run with py-pde's rates and SciPy's steppers, which share no formula or stencil with rdchain's."""

import time
import warnings
from typing import Any

import numpy as np
from scipy.integrate import DOP853, Radau

from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.model.scenario import Scenario
from rdchain.problem.problem import Problem
from rdchain.simulation.discretization import discretize

_MOST_VALUES_FOR_LU = 20_000


def py_pde_frames(scenario: Scenario, ours: Floats, *, stiff: bool, seconds: float) -> Floats:
    """Return frames like `ours`, as far as these seconds allow. Raise InputError if there is no export.

    rdchain's Jacobian and frames set only the implicit steps' iteration and the absolute tolerances.
    """
    if not scenario.domain.axes:
        raise InputError("py-pde needs a grid, and this model is well mixed")
    from rdchain.simulation.py_pde import py_pde_rate

    rate_of_fields, start = py_pde_rate(scenario)
    shape, count = start.shape, len(ours)

    def flat(fields: Floats) -> Floats:
        return np.reshape(fields, (count, -1)).T.flatten()

    def rate(t: float, y: Floats) -> Floats:
        return flat(rate_of_fields(t, y.reshape(-1, count).T.reshape(shape)))

    y, rtol = flat(start), max(scenario.solver.rtol, 1e-12)
    options: dict[str, Any] = {
        "rtol": rtol,
        "atol": np.tile(rtol * _least_sizes(scenario, ours), y.size // count),
    }
    if implicit := stiff and (len(shape) == 2 or y.size <= _MOST_VALUES_FOR_LU):
        options["jac"] = discretize(scenario).jacobian
    times, stops = scenario.times, Problem(scenario).breakpoints
    frames, begin, deadline = [y] * int(times[0] == 0), 0.0, time.monotonic() + seconds
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for end, after in [*stops[stops[:, 0] < times[-1]], (times[-1], times[-1])]:
            solver = (Radau if implicit else DOP853)(rate, begin, y, max(begin, end), **options)
            while solver.status == "running" and time.monotonic() < deadline:
                if (problem := solver.step()) is not None:
                    raise ComputationError(f"its run failed at t = {solver.t:.6g} ({problem})")
                reached = solver.t if solver.status == "running" else after
                due = times[len(frames) : np.searchsorted(times, reached, "right")]
                frames += list(solver.dense_output()(due).T) if len(due) else []
            if solver.status == "running":
                break
            y, begin = solver.y, after
    return np.moveaxis(np.reshape(frames, (len(frames), *shape[1:], count)), -1, 0)


def _least_sizes(scenario: Scenario, frames: Floats) -> Floats:
    """Return each species' smallest value that must keep its digits, in a trough or a front's thin edge."""
    values = np.abs(frames).reshape(len(frames), -1)
    sizes = np.where(values.any(axis=1), values.max(axis=1), 1.0)
    return np.where(scenario.equations.signed, sizes, np.maximum(values.min(axis=1), 1e-12 * sizes))
