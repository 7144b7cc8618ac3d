"""What an integrator can tell its caller besides the solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol

from rdchain.arrays import Floats

Kind = Literal["unbounded", "undefined", "collapse", "budget", "negative", "underflow"]


@dataclass(frozen=True)
class Event:
    """Something that happened to one component, in one cell if that is known."""

    kind: Kind
    t: float
    component: int
    cell: int | None = None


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
