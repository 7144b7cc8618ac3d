"""The species that play a special part in the analysis of a run."""

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.expressions.tree import names_in
from rdchain.model.scenario import Scenario


def counters_of(scenario: Scenario) -> Mask:
    """Return the variables that may grow for ever in a settled run, such as a clock or the total catch."""
    return clocks_of(scenario) | running_sums(scenario)


def clocks_of(scenario: Scenario) -> Mask:
    return np.array([scenario.parameters.keys() >= {*names_in(rate)} for rate in scenario.equations.rates])


def running_sums(scenario: Scenario) -> Mask:
    used = names_in(*scenario.equations.rates)
    return np.array([name not in used for name in scenario.equations.species])


def liveliest(frames: Floats, sizes: Floats, counters: Mask) -> int:
    """Return the species whose maxima best show whether the run repeats."""
    return int(np.argmax(np.where(counters, -1.0, np.ptp(frames, axis=1) / (sizes + 1e-300))))


def shallowest(frames: Floats) -> int:
    """Return the frame in which no species is deep in a trough, so that a run can start again from it."""
    tops = np.abs(frames).max(axis=1, keepdims=True)
    return int(np.argmax(np.divide(np.abs(frames), tops, np.ones_like(frames), where=tops > 0).min(axis=0)))
