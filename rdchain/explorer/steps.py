"""What the session and the run's worker tell each other."""

import textwrap
from dataclasses import dataclass

import numpy as np

from rdchain.expressions.tree import Formula
from rdchain.model.scenario import Scenario


@dataclass(frozen=True)
class View:
    """How the run is to be shown. `revision` counts the models that the page has had."""

    revision: int = 0
    log: bool = False
    slice: int | None = None
    """The layer of a box, or None for the middle one."""
    speed: float = 1.0


@dataclass(frozen=True)
class Step:
    picture: bytes = b""
    is_over: bool = False
    is_whole_frame: bool = False
    """Whether a plane has come as far as one frame of the film should."""
    hold: float = 0.0
    """The seconds for which that frame is to be shown."""
    can_steer: bool = False
    """Whether it has a state that is worth going on from."""
    steering: str = ""
    """A sentence that says how it has been steered by hand, if it has."""


def _with_values(scenario: Scenario, formulas: list[Formula]) -> object:
    return formulas, [scenario.parameters.get(name) for name in scenario.names_behind(*formulas)]


def differ_in_dynamics(old: Scenario, new: Scenario) -> bool:
    def dynamics(one: Scenario) -> object:
        keys, formulas = zip(*one.dynamics(), strict=True)
        tables = [(table.period, table.times.tobytes()) for table in one.tables.values()]
        return keys, _with_values(one, list(formulas)), tables, one.events, one.white_noise, one.solver.rtol

    return dynamics(old) != dynamics(new)


def needs_a_restart(old: Scenario, new: Scenario) -> bool:
    """A parameter that is in both the start and the dynamics needs none, since it shows without one."""

    def setting(one: Scenario) -> object:
        starts = [(species.initial, species.history, species.noise) for species in one.species]
        written = [[part for part in start if not isinstance(part, np.ndarray)] for start in starts]
        outputs = [output.formula for output in one.outputs]
        return one.domain, one.times.tobytes(), one.solver.seed, written, outputs

    def values(one: Scenario) -> object:
        parts = [part for species in one.species for part in (species.initial, species.history)]
        parts += [output.formula for output in one.outputs]
        formulas = [part for part in parts if isinstance(part, Formula)]
        return _with_values(one, formulas), np.asarray(one.energy_about).tolist(), one.solver

    return setting(old) != setting(new) or (values(old) != values(new) and not differ_in_dynamics(old, new))


def steered_toml(text: str, steering: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(steering, 100)) + text
