"""A scenario's [outputs], and the inputs of other formulas, worked out from a run's frames."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdchain.arrays import Floats
from rdchain.expressions.tree import Formula, evaluate, names_in
from rdchain.integrate.simulation import Simulation
from rdchain.model.inputs import Series
from rdchain.model.limits import lag_of
from rdchain.space.fields import known_values, on_grid


def inputs_in_frames(
    run: Simulation, formulas: Sequence[Formula], times: Floats, frames: Floats
) -> dict[str, Floats]:
    """Return each input that the formulas use, as [frame, cell] or [frame, 1]."""
    scenario = run.problem.active
    inputs = scenario.inputs_of(*formulas)
    if not len(times):
        return dict.fromkeys(inputs, np.zeros((0, 1)))
    plain = {
        name: one
        for name, one in inputs.items()
        if isinstance(one, Series) and not scenario.varies_in_space(name)
    }
    if len(plain) == len(inputs):
        return {
            name: scenario.tables[one.table].at(times[:, None] - lag_of(scenario, one))
            for name, one in plain.items()
        }
    found = [run.inputs_of(formulas, t, frames[:, at]) for at, t in enumerate(times.tolist())]
    return {name: np.array([one[name] for one in found]) for name in inputs}


def output_values(run: Simulation, times: Floats, frames: Floats) -> dict[str, Floats]:
    """Return each output at frames[species, frame, cell], as [frame] or as [frame, ...] on the grid."""
    scenario, found = run.problem.active, {}
    inputs = inputs_in_frames(run, [one.formula for one in scenario.outputs], times, frames)
    for one in scenario.outputs:
        values = evaluate(one.formula, known_values(scenario, one.formula, frames, times[:, None], inputs))
        if any(map(scenario.varies_in_space, names_in(one.formula))):
            found[one.name] = on_grid(scenario.domain, values + np.zeros(frames.shape[1:]))
        else:
            found[one.name] = (values + np.zeros((len(times), 1)))[:, 0]
    return found
