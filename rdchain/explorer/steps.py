"""What the session and the run's worker tell each other."""

import textwrap
from dataclasses import dataclass

import numpy as np

from rdchain.input.parameters import depends_on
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


def differ_in_dynamics(old: Scenario, new: Scenario) -> bool:
    def dynamics(one: Scenario) -> object:
        formulas = list(one.dynamics())
        values = [one.parameters.get(name) for name in one.names_behind(*(part for _, part in formulas))]
        tables = [(table.period, table.times.tobytes()) for table in one.tables.values()]
        return formulas, values, tables, one.events, one.white_noise, one.solver.rtol

    return dynamics(old) != dynamics(new)


def needs_a_restart(old: Scenario, new: Scenario) -> bool:
    """A run goes on after a change to its dynamics, or to what nothing uses, and after no other.

    A parameter that is in both the start and the dynamics needs no restart, since it shows without one.
    """

    def setting(one: Scenario) -> object:
        starts = [(species.initial, species.history, species.noise) for species in one.species]
        written = [[part for part in start if not isinstance(part, np.ndarray)] for start in starts]
        outputs = [output.formula for output in one.outputs]
        # The habitat's edge can move though the same cells are inside it.
        return one.domain, one.domain.habitat_formula, one.times.tobytes(), one.solver.seed, written, outputs

    changed = [name for name, value in old.parameters.items() if new.parameters.get(name) != value]
    if setting(old) != setting(new) or depends_on(new, ["domain.*"], changed):
        return True
    users = {key for key in new.uses if not key.startswith(("parameters.", "terms."))}
    return depends_on(new, users, changed) and not differ_in_dynamics(old, new)


def steered_toml(text: str, steering: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(steering, 100)) + text
