"""What an integrator can tell its caller besides the solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol

from rdchain.arrays import Floats, Mask

Kind = Literal["unbounded", "undefined", "collapse", "budget", "stalled", "negative", "rooted", "underflow"]


@dataclass(frozen=True)
class Event:
    """Something that happened to one component, in one cell if that is known."""

    kind: Kind
    t: float
    component: int
    cell: int | None = None
    state: Floats | None = None
    """Each component's value in that cell."""


@dataclass(frozen=True)
class Traits:
    """Of each component."""

    signed: Mask
    mobile: Mask
    """Whether it spreads between cells."""
    self_made: Mask
    """Whether it can only arise from itself."""
    rooted: Mask
    """Whether the rates take a root of it, so that it cannot be followed below zero."""
    kinked: Mask
    """Whether its movement makes kinks, as at the edge of a carried or density-driven front."""


@dataclass(frozen=True)
class Start:
    """Where an integrator begins. Its arrays are [component, cell]."""

    t: float
    state: Floats
    reached: Floats
    """The greatest size that each value has had so far."""

    def reordered(self, order: list[int]) -> Start:
        return Start(self.t, self.state[order], self.reached[order])


class Integrator(Protocol):
    failure: Event | None
    """Why the run cannot go on."""
    cautions: list[Event]

    def advance(self, frames: Floats) -> int:
        """Put the next frames into frames[component, frame, cell], and say how many.

        Returns after a short while, so there may be fewer than fit, or none.
        """

    def counts(self) -> dict[str, int]:
        """The accepted steps of each method."""

    @property
    def t(self) -> float: ...

    @property
    def rejected(self) -> int: ...


def note_negative(integrator: Integrator, rooted: Mask, component: int, cell: int) -> None:
    """The model takes a density below zero. That ends the run if the rates take its root."""
    if rooted[component]:
        integrator.failure = Event("rooted", integrator.t, component, cell)
    else:
        integrator.cautions.append(Event("negative", integrator.t, component, cell))
