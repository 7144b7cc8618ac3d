"""Whether it is chaos that makes a run differ from those on finer grids."""

from dataclasses import replace

import numpy as np

from rdchain.analysis.equilibria.initial_state import start_and_rest
from rdchain.analysis.lyapunov.in_space import SPATIAL_EXPONENTS, spatial_spectrum
from rdchain.errors import ComputationError
from rdchain.model.features import uses
from rdchain.model.scenario import Scenario

_LONGER, _MOST_UPDATES = 4, 1e9


def exponent_of_chaos(scenario: Scenario, steps: int) -> float | None:
    """Return the largest Lyapunov exponent, if the run is chaotic and has begun to show it by its end.

    Chaos in an invasion's wake starts late, so the test goes on for longer than the run itself.
    """
    start, end = start_and_rest(scenario)[0], float(scenario.times[-1])
    if not SPATIAL_EXPONENTS.covers(scenario) or _LONGER * steps * start.size > _MOST_UPDATES:
        return None
    longer = scenario if uses(scenario, "tables") else replace(scenario, times=np.array([0, _LONGER * end]))
    try:
        found = spatial_spectrum(longer, start, end / 2, 1, lambda _: None)
    except ComputationError:
        return None
    within = np.interp(end, found.times, found.stretches[0]) - found.stretches[0, 0]
    return float(found.values[0]) if found.judgement.verdict == "chaos" and within > 0.5 else None
