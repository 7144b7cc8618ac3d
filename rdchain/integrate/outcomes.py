"""What an integrator can tell its caller besides the solution."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from rdchain.arrays import Floats, Mask
from rdchain.problem.history import History

Kind = Literal[
    "unbounded", "undefined", "collapse", "budget", "stalled", "negative", "rooted", "underflow", "stated"
]


@dataclass(frozen=True)
class Diagnostic:
    """Something that happened to one component, in one cell if that is known."""

    kind: Kind
    t: float
    component: int
    cell: int | None = None
    state: Floats | None = None
    """Each component's value in that cell."""
    text: str = ""
    """The whole message, for one that a hook has stated."""


@dataclass(frozen=True)
class Traits:
    """What an integrator knows of each component, beyond its rate."""

    signed: Mask
    mobile: Mask
    """Whether it spreads between cells."""
    vanishes_at_zero: Mask
    """Whether it can only arise from itself."""
    under_root: Mask
    """Whether the rates take a root of it, so that it cannot be followed below zero."""
    has_nonsmooth_flux: Mask
    """Whether its movement makes kinks, as at the edge of a carried or density-driven front."""
    is_emptied: Mask
    """Whether its noise can take a cell to exactly zero."""


@dataclass(frozen=True)
class Checkpoint:
    """A moment that a run can start from. Its arrays are [component, cell]."""

    t: float
    state: Floats
    reached: Floats | None = None
    """The greatest size that each value has had before."""
    logarithms: Floats | None = None
    """Those of a well-mixed state, which may be far below the range of floats."""
    history: History | None = None
    """The past, for a model with delays."""
    is_fresh: bool = False
    """Whether any events at this very time are yet to happen."""


class Integrator(Protocol):
    failure: Diagnostic | None
    """Why the run cannot go on."""
    cautions: list[Diagnostic]

    def advance(self, frames: Floats, until: float = math.inf) -> int:
        """Put the next frames into frames[component, frame, cell], and say how many.

        It returns after a short while, and at the latest a few steps after the time `until`, so there may
        be fewer than fit, or none. Such a pause changes no step.
        """

    def checkpoint(self) -> Checkpoint:
        """Return the moment up to which it has given all frames, and no later one."""

    def counts(self) -> dict[str, int]:
        """Return the accepted steps of each method."""

    @property
    def t(self) -> float: ...

    @property
    def rejected(self) -> int: ...


def note_negative(integrator: Integrator, under_root: Mask, component: int, cell: int) -> None:
    """The model takes a density below zero. That ends the run if the rates take its root."""
    if under_root[component]:
        integrator.failure = Diagnostic("rooted", integrator.t, component, cell)
    else:
        integrator.cautions.append(Diagnostic("negative", integrator.t, component, cell))
