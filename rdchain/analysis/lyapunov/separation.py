"""Whether nearby runs really part, which tests a positive exponent without any derivative of the rates."""

import math
from dataclasses import replace

import numpy as np

from rdchain.analysis.lyapunov.roles import shallowest
from rdchain.analysis.lyapunov.spectrum import Spectrum
from rdchain.integrate.well_mixed import WellMixed
from rdchain.model.scenario import Scenario

_GAP, _RTOL = 1e-8, 1e-11
# Runs on a cycle or torus drift apart too, but only in proportion to the time.
_E_FOLDS, _ENOUGH_E_FOLDS = 30.0, 12.0
_TRIES, _FRAMES = 3, 256


def runs_part(scenario: Scenario, spectrum: Spectrum, exponent: float) -> bool:
    """Tell whether two runs that start a part in 1e8 apart separate at half this rate or faster."""
    times, densities = spectrum.times, spectrum.course.frames
    span = min(_E_FOLDS / exponent, float(np.ptp(times)))
    wanted = math.exp(min(0.5 * exponent * span, _ENOUGH_E_FOLDS))
    moving = (spectrum.blocks == 0) & ~spectrum.counters
    floors = np.where(scenario.equations.signed, np.abs(densities).max(axis=1), 0.0)[:, None] + 1e-300
    tight = replace(scenario, solver=replace(scenario.solver, rtol=min(scenario.solver.rtol, _RTOL)))
    random = np.random.default_rng(0)
    for frames in np.array_split(np.flatnonzero(times <= times[-1] - span * (1 - 1e-9)), _TRIES):
        if not len(frames):
            continue
        first = frames[shallowest(densities[:, frames])]
        state, later = densities[:, first], np.linspace(times[first], times[first] + span, _FRAMES + 1)[1:]
        nudge = _GAP * moving * random.choice([-1, 1], len(state)) * (np.abs(state) + floors[:, 0])
        one, other = (
            WellMixed(tight, start, since=times[first]).follow(later).frames
            for start in (state, state + nudge)
        )
        count = min(one.shape[1], other.shape[1])
        gaps = np.abs(one[:, :count] - other[:, :count]) / (np.abs(one[:, :count]) + floors)
        if gaps[moving].max(initial=0) >= wanted * _GAP:
            return True
    return False
