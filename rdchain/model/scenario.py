"""A checked scenario: frozen data, with every name resolved and every term written out."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import tomli_w

from rdchain.arrays import Floats, Mask
from rdchain.expressions.printing import text_of
from rdchain.expressions.tree import TIME, Call, Formula, Number, calls_in, names_in

MAX_CELLS = 100_000_000
SIDES = ("left", "right", "bottom", "top", "back", "front")
METHODS = ("auto", "rodas5p", "dop853", "dopri5", "rk5", "rock4", "bdf", "scipy-bdf")


@dataclass(frozen=True)
class Equations:
    """The local dynamics, without grid or parameter values: all that symbolic work depends on."""

    species: tuple[str, ...]
    rates: tuple[Formula, ...]
    signed: tuple[bool, ...]
    axes: tuple[str, ...]
    """The axes and maps that the rates use."""

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The parameters that the rates use."""
        return tuple(name for name in names_in(*self.rates) if name not in (*self.species, *self.axes, TIME))

    @cached_property
    def autonomous(self) -> bool:
        return TIME not in names_in(*self.rates)

    @cached_property
    def under_root(self) -> tuple[bool, ...]:
        """Whether each species stands under a root, or a power that may be one."""
        powers = filter(_is_root, calls_in(*self.rates))
        under = names_in(*(node.arguments[0] for node in powers))
        return tuple(name in under for name in self.species)


def _is_root(node: Call) -> bool:
    if node.operation not in ("sqrt", "power"):
        return False
    exponent = node.arguments[-1]
    return node.operation == "sqrt" or not (isinstance(exponent, Number) and exponent.value.is_integer())


@dataclass(frozen=True)
class Boundary:
    kind: Literal["value", "flux"]
    formula: Formula


@dataclass(frozen=True, eq=False, repr=False)
class Species:
    name: str
    rate: Formula
    initial: Formula | Floats | Literal["equilibrium"]
    noise: float
    diffusion: Formula
    cross_diffusion: tuple[tuple[str, Formula], ...]
    velocity: tuple[Formula, ...]
    boundaries: tuple[Boundary | None, ...]
    """One for each side, with None for no flux."""
    signed: bool
    units: str
    label: str

    @property
    def mobile(self) -> bool:
        """Tell whether it has a term of movement, whatever the parameters make of it."""
        return self.diffusion != Number(0.0) or bool(self.cross_diffusion or self.velocity)

    @property
    def movement(self) -> list[Formula]:
        """Every formula of its movement and its boundaries."""
        edges = [boundary.formula for boundary in self.boundaries if boundary is not None]
        return [self.diffusion, *(formula for _, formula in self.cross_diffusion), *self.velocity, *edges]

    def __repr__(self) -> str:
        return f"<Species {self.name}: rate {textwrap.shorten(text_of(self.rate), 200, placeholder='…')}>"


@dataclass(frozen=True)
class Domain:
    """A box of equal cells. With no axes it is the single cell of a well-mixed model."""

    axes: tuple[str, ...] = ()
    size: tuple[float, ...] = ()
    cells: tuple[int, ...] = ()
    units: str = "1"
    periodic: tuple[bool, ...] = ()
    habitat: bytes | None = field(default=None, repr=False)
    """One byte a cell, or None if species live in all."""
    habitat_formula: Formula | None = field(default=None, repr=False, compare=False)
    """The condition that the habitat was given by, which may hold detail that the cells do not."""

    @property
    def cell_count(self) -> int:
        return math.prod(self.cells)

    @cached_property
    def inside(self) -> Mask:
        """The habitat. Arrays of [..., cell] hold only these cells, in C order."""
        if self.habitat is None:
            return np.broadcast_to(True, self.cells)
        return np.frombuffer(self.habitat, bool).reshape(self.cells)

    @cached_property
    def inside_count(self) -> int:
        return self.cell_count if self.habitat is None else int(self.inside.sum())

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / count for length, count in zip(self.size, self.cells, strict=True))

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing, start=1.0)

    @cached_property
    def positions(self) -> Mapping[str, Floats]:
        """The centres, as arrays that broadcast to the grid."""
        return dict(zip(self.axes, np.ix_(*self.centres().values()), strict=True))

    def centres(self) -> dict[str, Floats]:
        """Return the cells' centres along each axis."""
        steps = zip(self.axes, self.cells, self.spacing, strict=True)
        return {axis: (np.arange(count) + 0.5) * step for axis, count, step in steps}


@dataclass(frozen=True)
class SolverSettings:
    method: str = "auto"
    rtol: float = 1e-6
    seed: int = 0
    max_steps: int = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A model with its domain, initial state, output times and solver settings. Made by `load`."""

    name: str
    title: str
    parameters: Mapping[str, float]
    maps: Mapping[str, Floats]
    """The parameters that come from files, on the grid."""
    species: tuple[Species, ...]
    domain: Domain
    times: Floats
    time_units: str
    solver: SolverSettings
    energy_about: Floats | None
    source: str
    """Where it came from, as messages name it."""
    document: Mapping[str, Any] = field(repr=False)
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    """The formulas of the parameters that are worked out from others, each after those that it uses."""
    uses: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """The names that each key's formula uses."""
    cautions: tuple[str, ...] = ()
    """Warnings about its data files, which every run of it gives."""
    auto_frames: bool = False
    """Whether time.frames is "auto". Until a run has chosen them, `times` are the default frames."""

    @property
    def places(self) -> tuple[str, ...]:
        """The names that vary from cell to cell."""
        return (*self.domain.axes, *self.maps)

    @cached_property
    def equations(self) -> Equations:
        rates = tuple(species.rate for species in self.species)
        used = names_in(*rates)
        return Equations(
            species=tuple(species.name for species in self.species),
            rates=rates,
            signed=tuple(species.signed for species in self.species),
            axes=tuple(axis for axis in self.places if axis in used),
        )

    def to_toml(self) -> str:
        """Return a complete scenario file that repeats this scenario, with overrides and defaults applied."""
        return tomli_w.dumps({**self.document, "solver": vars(self.solver)})

    def __repr__(self) -> str:
        space = " × ".join(map(str, self.domain.cells)) + " cells" if self.domain.axes else "well mixed"
        return (
            f"<Scenario {self.name}: {', '.join(self.equations.species)}; {space}; "
            f"{'automatic' if self.auto_frames else len(self.times)} frames to t = {self.times[-1]:g}>"
        )
