"""A model's local rates and their derivatives, as machine code bound to parameter values.

Each kernel is a C function (t, y, out, parameters, positions, rows) over `rows` rows of y[row][species].
An element is one cell, or LANES of them side by side.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import MachineCode, Notes, machine_code
from rdchain.codegen.layout import address_of
from rdchain.model.scenario import Equations

_ARGUMENTS = "dppppi"


class Reaction:
    """With `divided`, the kernels give the per-capita rate f/u of each marked species that has one."""

    def __init__(
        self,
        equations: Equations,
        parameters: Mapping[str, float],
        *,
        width: int = 1,
        divided: tuple[bool, ...] | None = None,
    ) -> None:
        self.equations, self.width = equations, width
        self.count = len(equations.species)
        self.parameters = np.array([parameters[name] for name in equations.parameters], dtype=float)
        divided = divided or (False,) * self.count
        self.code = _code(equations, width, divided)
        self.proportional: Mask = np.array(self.code.notes["proportional"])
        """The species whose rate is their own density times something."""
        self.divided: Mask = self.proportional & divided

    @property
    def pattern(self) -> Mask:
        """The entries of the Jacobian that are not identically zero."""
        return np.reshape(self.code.notes["pattern"], (self.count, self.count))

    @property
    def linear(self) -> bool:
        """Tell whether the kernel's outputs are linear in the species."""
        return bool(self.code.notes["linear"])

    def rates(self, states: Floats, t: float = 0.0, positions: Floats | None = None) -> Floats:
        """Return the outputs at states[..., species], with positions[..., axis]. For width 1."""
        return self._apply("rates", np.zeros(np.shape(states)), states, t, positions)

    def jacobian(self, states: Floats, t: float = 0.0, positions: Floats | None = None) -> Floats:
        """Return the derivative of output i by species j, at [..., i, j]. For width 1."""
        return self._apply("jacobian", np.empty((*np.shape(states), self.count)), states, t, positions)

    def dfdt(self, states: Floats, t: float, positions: Floats) -> Floats:
        """Return the outputs' derivative by time. For width 1."""
        out = np.zeros(np.shape(states))
        return out if self.equations.autonomous else self._apply("dfdt", out, states, t, positions)

    def _apply(self, name: str, out: Floats, states: Floats, t: float, positions: Floats | None) -> Floats:
        states = np.ascontiguousarray(states, dtype=float)
        positions = np.ascontiguousarray(() if positions is None else positions, dtype=float)
        rows = states.size // self.count
        if states.shape[-1] != self.count or positions.size != rows * len(self.equations.axes):
            raise ValueError(f"states {states.shape} and positions {positions.shape} do not fit the model")
        # An empty array is never read, and its address is slow to find.
        arrays = (states, out, self.parameters, positions if positions.size else out)
        self.code.function(name, _ARGUMENTS)(t, *map(address_of, arrays), rows)
        return out


def per_capita_reaction(equations: Equations, parameters: Mapping[str, float]) -> Reaction:
    """Give per-capita rates for every density that has one, and plain rates for the other species."""
    return Reaction(equations, parameters, divided=tuple(not signed for signed in equations.signed))


@lru_cache(maxsize=256)
def _code(equations: Equations, width: int, divided: tuple[bool, ...]) -> MachineCode:
    key = repr(("reaction", equations, width, divided))
    form = " per capita" if any(divided) else " in vector form" if width > 1 else ""
    return machine_code(key, f"the equations{form}", lambda: _build(equations, width, divided))


@lru_cache(maxsize=256)
def switching_code(functions: Equations) -> MachineCode:
    """Return a kernel whose `rates` are these formulas, which may outnumber the species."""

    def build() -> tuple[str, Notes]:
        from rdchain.codegen.source import compile_pointwise, write_plainly

        return compile_pointwise(write_plainly(functions), 1), {}

    return machine_code(repr(("switching", functions)), "the thresholds", build)


def _build(equations: Equations, width: int, divided: tuple[bool, ...]) -> tuple[str, Notes]:
    from rdchain.codegen.source import compile_pointwise, write_source

    source, notes = write_source(equations, divided)
    return compile_pointwise(source, width), notes | {"source": source}
