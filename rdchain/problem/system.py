"""A discretised system as the compiled driver sees it.

A system, y' = f(t, y), provides these functions through the addresses in its struct:

    add_rate(system, t, y, out)          out += f
    add_dfdt(system, t, y, out)          out += ∂f/∂t; the address is 0 if f does not use t
    factor(system, t, y, shift)          prepare to solve with shift·I - J
    solve(system, x)                     x = (shift·I - J)⁻¹ x
    estimate_stiffness(system, t, y, h)  set `fastest` and `roundoff`; the address may be 0
    refresh(system, y)                   bring a state's copies of cells up to date; the address may be 0

A state is `size` elements, each of `width` floats, in an order that suits the system. Component i of a cell
is the float at starts[i] + offsets[cell]. The elements of one component are `length` that lie `step` apart,
in each of several `blocks`. Any floats that belong to no cell are zero, or copies of a cell's.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import Struct, address_of, aligned_zeros, struct_type
from rdchain.codegen.reaction import Reaction
from rdchain.expressions.tree import Name
from rdchain.problem.columns import Slot, constant_slots

if TYPE_CHECKING:
    from rdchain.problem.inputs import Inputs

SYSTEM = struct_type(
    floats="fastest",
    integers="""
        size width components cells starts offsets blocks length step origin logarithmic roundoff
        add_rate add_dfdt factor solve estimate_stiffness refresh coupling
        rates jacobian dfdt parameters positions matrix spare extension
    """,
)
EPSILON = 2.0**-52
ROUNDOFF = 50 * EPSILON
"""The relative error that round-off is taken to cause in a rate."""


class System:
    """`start` is [component, cell]. A state has room for `margin` more elements at each end."""

    calls_python = False
    """Whether its rates or hooks may, as for a fast transform."""
    _wrapped: tuple[str, ...] = ("add_rate", "estimate_stiffness")

    def __init__(
        self,
        code: MachineCode,
        reaction: Reaction,
        start: Floats,
        starts: Indices,
        offsets: Indices,
        *,
        margin: int = 0,
        **fields: Any,
    ) -> None:
        self.code, self.reaction, self.start, self._margin = code, reaction, start, margin
        self.origin, self.logarithmic = np.ones(len(start)), np.zeros(len(start), bool)
        """The components whose variable is ln(u/origin), and not the density u."""
        self.in_densities = True
        """Whether frames hold densities. The variables themselves do not underflow in a deep trough."""
        self.struct = struct = Struct(SYSTEM, components=len(start), cells=len(offsets), blocks=1, **fields)
        struct.update(starts=starts.astype(np.int64), offsets=offsets.astype(np.int64, copy=False))
        struct.update(origin=self.origin, logarithmic=np.zeros(len(start)), roundoff=self.new_states(1)[0])
        struct.update(parameters=reaction.parameters, **reaction.code.addresses("rates", "jacobian", "dfdt"))
        struct.update(
            **code.addresses("add_rate", "add_dfdt", "factor", "solve", "estimate_stiffness", "refresh")
        )
        struct["add_dfdt"] *= not reaction.equations.autonomous
        self.inputs: Sequence[Inputs] = ()
        """What fills its kernels' arrays, if the rates have inputs. The first serves the stages."""

    def slots(self) -> Iterator[Slot]:
        """Yield the places in which its kernels read names."""
        yield from constant_slots(map(Name, self.reaction.equations.parameters), self.reaction.parameters)

    def take_inputs(self, inputs: Sequence[Inputs], coupling: Struct, wrappers: MachineCode) -> None:
        """See `problem.coupling`."""
        self.inputs = inputs
        self.bind(self.slots())
        self.struct.update(coupling=coupling, **wrappers.addresses("add_dfdt", "factor", "solve"))
        self.struct.update(**wrappers.addresses(*(name for name in self._wrapped if coupling[name])))

    def bind(self, slots: Iterable[Slot]) -> None:
        listed = list(slots) if self.inputs else []
        for inputs in self.inputs:
            inputs.bind(listed)

    def new_states(self, count: int) -> Floats:
        size, width = self.struct["size"], self.struct["width"]
        # An odd stride keeps the same element of each state out of the same cache set.
        memory = aligned_zeros(count, (size + 2 * self._margin | 1) * width)
        return memory[:, self._margin * width : (self._margin + size) * width]

    def read(self, state: Floats) -> Floats:
        """Return a state's values as [component, cell]."""
        return np.array([state[start:].take(self.struct["offsets"]) for start in self.struct["starts"]])

    def write(self, state: Floats, values: Floats) -> None:
        for start, row in zip(self.struct["starts"], values, strict=True):
            state[start:][self.struct["offsets"]] = row

    def rate(self, t: float, values: Floats) -> Floats:
        y, out = self.new_states(2)
        self.write(y, values)
        for inputs in self.inputs[:1]:
            inputs.fill(t, y)
        self.code.function("add_rate", "pdpp")(self.struct.address, t, address_of(y), address_of(out))
        return self.read(out)

    def to_densities(self, values: Floats) -> None:
        """Turn the system's variables, values[component, ...], into densities, in place."""
        for index in np.flatnonzero(self.logarithmic):
            root = np.exp(0.5 * values[index])
            values[index] = self.origin[index] * root * root
