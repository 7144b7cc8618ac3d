"""What the session and the run's worker tell each other."""

import textwrap
from dataclasses import dataclass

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


def acts_on_the_state(old: Scenario, new: Scenario) -> bool:
    """Tell whether they differ in their dynamics, and not in their cells, times or outputs."""

    def dynamics(one: Scenario) -> object:
        formulas = list(one.dynamics())
        names = one.names_behind(*(formula for _, formula in formulas))
        return formulas, [one.parameters.get(name) for name in names], one.events, one.white_noise

    def frame(one: Scenario) -> object:
        return one.domain, one.times.tobytes(), [output.formula for output in one.outputs]

    return frame(old) == frame(new) and dynamics(old) != dynamics(new)


def steered_toml(text: str, steering: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(steering, 100)) + text
