"""The systems that the compiled steppers can advance: one cell, or a line of cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import LANES, Record, address_of, aligned_zeros
from rdchain.codegen.reaction import Reaction
from rdchain.solvers.code import solver_code
from rdchain.solvers.records import SYSTEM, TANGENT

# A stretch's error is relative, since it may grow at a stiff rate, so it starts away from zero.
_HEAD_START = 30.0


@dataclass(frozen=True)
class System:
    record: Record
    code: MachineCode
    width: int
    start: Floats
    """The initial state in the solver's variables, as [row, component, lane]."""
    origin: Floats
    logarithmic: Mask
    """The components whose variable is ln(u/origin)."""
    reaction: Reaction
    positions: Floats

    def rate(self, t: float, state: Floats) -> Floats:
        out = aligned_zeros(*state.shape)
        self.code.function("add_rate", "pdpp")(self.record.address, t, address_of(state), address_of(out))
        return out

    def by_cell(self, state: Floats) -> Floats:
        """From [row, component, lane] to [component, cell]."""
        return state.transpose(1, 2, 0).reshape(state.shape[1], -1)[:, : self.record["cells"]]

    def by_row(self, values: Floats) -> Floats:
        """The inverse of `by_cell`."""
        return values.reshape(self.start.shape) if self.width == 1 else _in_lanes(values, len(self.start))

    def to_densities(self, values: Floats) -> None:
        """Turn the solver's variables, values[component, ...], into densities, in place."""
        for index in np.flatnonzero(self.logarithmic):
            root = np.exp(0.5 * values[index])
            values[index] = self.origin[index] * root * root


def cell_system(reaction: Reaction, initial: Floats) -> System:
    """The components that the reaction gives per capita are advanced as logarithms."""
    count, logarithmic = reaction.count, reaction.divided
    code = solver_code("cell", "the well-mixed system")
    record = _record(code, reaction, rows=1, cells=1)
    record["origin"] = origin = np.array(initial, dtype=float)
    record["logarithmic"] = logarithmic.astype(float)
    record["blocks"], record["spare"] = np.zeros(count * count), np.zeros(count)
    start = np.where(logarithmic, 0.0, origin).reshape(1, count, 1)
    return System(record, code, 1, start, origin, logarithmic, reaction, np.zeros(0))


class _Unconverted(System):
    def to_densities(self, values: Floats) -> None:
        """Its frames keep the solver's variables."""


def unconverted(system: System) -> System:
    """The same system with frames of logarithms, which do not underflow as densities do."""
    return _Unconverted(**vars(system))


def tangent_system(
    reaction: Reaction, inner: System, scales: Floats, shifts: Floats, blocks: Floats, time_scale: float
) -> System:
    """A cell's system, then the logarithmic stretch of each tangent vector, then those vectors.

    A disturbance is measured in units of `scales`. Where that is 0, it is relative to the density, and
    `shifts` is added to its growth. Each vector stays among the components with its label in `blocks`.
    A negative scale is minus the density at which an absent species' per-capita rate is to be taken.
    """
    count, code = reaction.count, solver_code("tangent", "the variational equations")
    size = count * (count + 2)
    record = _record(code, reaction, rows=1, cells=1)
    record["components"], record["blocks"], record["spare"] = size, np.zeros(size * size), np.zeros(size)
    record["extension"] = tangent = Record(TANGENT, inner=inner.record, time_scale=time_scale)
    tangent["work"] = np.zeros(3 * count * count)
    for name, values in {"scales": scales, "shifts": shifts, "blocks": blocks}.items():
        tangent[name] = np.array(values, dtype=float)
    # In general position, so that no vector starts in a subspace that it should leave.
    vectors = np.zeros((count, count))
    for label in np.unique(blocks):
        block = np.ix_(blocks == label, blocks == label)
        vectors[block] = np.linalg.qr(np.random.default_rng(0).normal(size=vectors[block].shape))[0]
    start = np.concatenate([inner.start.ravel(), np.full(count, -_HEAD_START), vectors.ravel()]).reshape(
        1, size, 1
    )
    # As with logarithms, the vectors' errors are absolute.
    origin = np.pad(inner.origin, (0, size - count))
    logarithmic = np.concatenate([inner.logarithmic, np.zeros(count, bool), np.ones(count * count, bool)])
    return _Unconverted(record, code, 1, start, origin, logarithmic, reaction, inner.positions)


def line_system(reaction: Reaction, initial: Floats, conductance: Floats, positions: Floats) -> System:
    """initial[component, cell], positions[axis, cell], and conductance[component, inner face].

    The components with a conductance are the last ones.
    """
    (count, cells), mobile = initial.shape, len(conductance)
    rows = max(2, -(-cells // LANES))
    code = solver_code("line", "the linear algebra", count - mobile, mobile, len(positions))
    record = _record(code, reaction, rows=rows, cells=cells)
    record["positions"] = _in_lanes(positions, rows)
    record["cell_numbers"] = _in_lanes(np.arange(LANES, dtype=float)[None] * rows, 1)
    # Row j holds the face before its cell, and one more row holds the face after each stretch.
    record["conductance"] = faces = aligned_zeros(rows + 1, mobile, LANES)
    faces[:rows] = _in_lanes(np.hstack([np.zeros((mobile, 1)), conductance]), rows)
    faces[rows, :, :-1] = faces[0, :, 1:]
    record["blocks"] = aligned_zeros(rows, count * count + 2 * mobile * mobile, LANES)
    record["spare"] = aligned_zeros(6, count * count, LANES)
    start, plain = _in_lanes(initial, rows), np.zeros(count, bool)
    return System(record, code, LANES, start, np.ones(count), plain, reaction, record["positions"])


def _in_lanes(values: Floats, rows: int) -> Floats:
    """From [item, cell] to [row, item, lane], padded with zeros."""
    padded = np.zeros((len(values), LANES * rows))
    padded[:, : values.shape[1]] = values
    arranged = aligned_zeros(rows, len(values), LANES)
    arranged[:] = padded.reshape(len(values), LANES, rows).transpose(2, 0, 1)
    return arranged


def _record(code: MachineCode, reaction: Reaction, *, rows: int, cells: int) -> Record:
    record = Record(SYSTEM, rows=rows, cells=cells, components=reaction.count, parameters=reaction.parameters)
    for name in ("add_rate", "add_drift", "linearise", "factor", "solve"):
        record[name] = code.address(name)
    for name in ("rates", "jacobian") if reaction.equations.autonomous else ("rates", "jacobian", "drift"):
        record[name] = reaction.code.address(name)
    return record
