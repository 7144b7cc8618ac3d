"""Invasion rates averaged over attractors, and what they add to the persistence verdict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria import equilibria
from rdchain.analysis.persistence import Verdict
from rdchain.analysis.resting import start_and_rest
from rdchain.dynamics.spectrum import Spectrum, lyapunov_spectrum
from rdchain.dynamics.verdict import SIGNIFICANT, judge
from rdchain.errors import ComputationError
from rdchain.kernels.reaction import per_capita_reaction
from rdchain.model.scenario import Scenario

_TIME_LIMIT, _MOST_SPECIES = 5.0, 12
_PLACES = {"equilibrium": "equilibrium", "cycle": "cycle", "torus": "torus", "chaos": "chaotic attractor"}


@dataclass(frozen=True)
class Invasion:
    rate: float
    error: float


@dataclass(frozen=True)
class AttractorPersistence:
    verdict: Verdict
    proved: bool
    reasons: tuple[str, ...]
    without: dict[str, Invasion]
    """Each species' invasion rate on the run that starts without it."""


def invasions_of(scenario: Scenario, spectrum: Spectrum) -> dict[str, Invasion]:
    """An absent species invades at the largest exponent of its group."""
    found = {}
    for name, label in zip(scenario.equations.species, spectrum.blocks, strict=True):
        if label:
            best = np.argmax(np.where(spectrum.blocks == label, spectrum.values, -np.inf))
            found[name] = Invasion(float(spectrum.values[best]), float(spectrum.errors[best]))
    return found


def persistence_on_attractors(scenario: Scenario, after: float) -> AttractorPersistence:
    """Runs give evidence only: a face may have attractors that its one run does not reach."""
    if any(scenario.equations.signed) or len(scenario.species) > _MOST_SPECIES:
        reason = f"The test is for up to {_MOST_SPECIES} densities, with no signed variable."
        return AttractorPersistence("undecided", False, (reason,), {})
    rates, reasons, doubtful = _each_left_out(scenario, after)
    known = (
        equilibria(scenario, time_limit=_TIME_LIMIT).persistence if scenario.equations.autonomous else None
    )
    if known is not None and known.proved:
        return AttractorPersistence(known.verdict, True, (*known.reasons, *reasons), rates)
    verdict: Verdict = "undecided" if doubtful else "persistent"
    if any(one.rate < -SIGNIFICANT * one.error for one in rates.values()):
        verdict = "not persistent"
    elif known is not None and known.verdict != "persistent":
        verdict, reasons = known.verdict, [*known.reasons, *reasons]
    elif not rates:
        verdict, reasons = "undecided", [*reasons, "No species stays absent when it starts at zero."]
    return AttractorPersistence(verdict, False, tuple(reasons), rates)


def _each_left_out(scenario: Scenario, after: float) -> tuple[dict[str, Invasion], list[str], bool]:
    """The rates, a sentence on each, and whether any is in doubt."""
    start, rest = start_and_rest(scenario)
    typical = np.full(len(start), start.max() or 1.0) if rest is None else rest
    present = np.where(start[:, 0] > 0, start[:, 0], np.where(typical > 0, typical, start.max() or 1.0))
    reaction = per_capita_reaction(scenario.equations, scenario.parameters)
    rates, reasons, doubtful = {}, [], False
    for index, name in enumerate(scenario.equations.species):
        without = np.where(np.arange(len(start)) == index, 0.0, present)
        if not reaction.divided[index] and reaction.rates(without)[index] != 0:
            continue
        try:
            spectrum = lyapunov_spectrum(scenario, without, after)
        except ComputationError as error:
            reasons.append(f"Without {name}: {error}".partition(" A run that")[0])
            doubtful = True
            continue
        if (found := invasions_of(scenario, spectrum).get(name)) is not None:
            place = _PLACES.get(judge(spectrum, scenario.equations.autonomous)[0])
            clear = abs(found.rate) > SIGNIFICANT * found.error
            outcome = (
                ("can invade" if found.rate > 0 else "cannot invade") if clear else "may or may not invade"
            )
            reasons.append(
                f"{name} {outcome} the {place or 'run'} that is left without it: its mean growth rate there "
                f"is {found.rate:.6g} ± {found.error:.1g}."
            )
            rates[name], doubtful = found, doubtful or not clear
    return rates, reasons, doubtful
