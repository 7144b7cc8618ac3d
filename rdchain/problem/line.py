"""The system of a line of cells, whatever its ends and its movement. `compiled.banded` explains the solve.

The line is a ring, on which a wall or a gap in the habitat is a closed face. The ring is cut into stretches,
one to a lane, which all end in the last row. So a shorter stretch starts in row 1, after a row of padding.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, aligned_zeros, struct_array, struct_type
from rdchain.codegen.reaction import Reaction
from rdchain.codegen.stencil import cell_code
from rdchain.expressions.tree import names_in
from rdchain.model.features import MOVEMENT, STARTS, SWITCHES, Support
from rdchain.model.scenario import Equations
from rdchain.problem.problem import Patch, Problem
from rdchain.problem.system import System
from rdchain.space.fluxes import face_fluxes
from rdchain.space.neighbours import constant_values, field_values
from rdchain.space.stencil import Stencil, stencil_of

BANDED = Support("the banded solver", "line", *MOVEMENT, "forcing", "landscape", *SWITCHES, *STARTS)
LINE = struct_type(
    integers="""
        lanes first_rows padded_rows ghosts ghost_count faces face_slopes ends end_count links separators
    """
)
# A kernel of movement. `places` says where in the matrix each of its derivatives goes.
KERNEL = struct_type(integers="rates dfdt jacobian constants fields entries places reads slots")
HALO = 3
"""The rows beyond each end of a stretch, which hold copies of the neighbouring stretches' cells."""


class LineSystem(System):
    """A row holds the species in the order of their reach: how many cells apart they take part in a rate."""

    def __init__(self, problem: Problem, start: Floats) -> None:
        scenario, (count, cells) = problem.scenario, start.shape
        equations, faces = scenario.equations, stencil_of(scenario, face_fluxes(scenario))
        reach, diagonal = _reaches(faces, [patch.stencil for patch in problem.sides])
        order = tuple(np.argsort(reach, kind="stable").tolist())
        self._place, self._mobile, self._far = np.argsort(order), int(sum(reach > 0)), int(sum(reach > 1))
        lanes = min(LANES, cells // 2)
        rows = -(-cells // lanes)
        first_rows = np.where(np.arange(LANES) < lanes, np.arange(LANES) < lanes * rows - cells, rows)
        # The cell that lies in each row of each lane, from the halo before to the halo after.
        row = np.arange(-HALO, rows + HALO)[:, None]
        self._cells = (np.cumsum(rows - first_rows) - rows + row) % cells
        real = (row >= first_rows) & (row < rows)
        floats = row * count * LANES + np.arange(LANES)
        offsets = floats.T[real.T]

        names, rates, signed = zip(
            *((equations.species[at], equations.rates[at], equations.signed[at]) for at in order), strict=True
        )
        reaction = Reaction(Equations(names, rates, signed, equations.axes), scenario.parameters, width=LANES)
        code = solver_code("problem.line", "the linear algebra", count, self._mobile, self._far, diagonal)
        layout = {"size": rows * count, "width": LANES, "length": rows, "step": count}
        super().__init__(code, reaction, start, self._place * LANES, offsets, margin=HALO * count, **layout)

        front, near = self._mobile + self._far, 1 + (self._far > 0)
        self._links = (rows + 2 * HALO) * count * count
        matrix = aligned_zeros(self._links + (rows + 2 * HALO) * 4 * self._mobile * front, LANES)
        ghost = ~real & (row >= first_rows - near) & (row < rows + 2 * near - 1) & (first_rows < rows)
        line = Struct(LINE, lanes=lanes, first_rows=first_rows.astype(float), padded_rows=first_rows.max())
        line["ghosts"] = np.column_stack([floats[ghost], offsets[self._cells[ghost]]]).astype(np.int64)
        line["faces"] = self._face_kernel(problem, faces, order)
        line["face_slopes"] = aligned_zeros(rows + 2, line["faces"]["entries"], LANES)
        self._ends = [self._end_kernel(patch) for patch in problem.sides]
        line.update(ends=struct_array(self._ends, KERNEL), end_count=len(self._ends), ghost_count=ghost.sum())
        line.update(links=self._links + HALO * 4 * self._mobile * front)
        line.update(separators=np.zeros((LANES, 5 * front * front)))
        self.struct.update(
            extension=line, matrix=matrix, spare=aligned_zeros((48 * front + 4 * count) * (count + 1), LANES)
        )
        self.struct["positions"] = self._in_lanes(problem.positions)[HALO:]
        if not all(stencil.autonomous for stencil in (faces, *(patch.stencil for patch in problem.sides))):
            self.struct["add_dfdt"] = code.address("add_dfdt")

    def _in_lanes(self, values: Floats) -> Floats:
        """Rearrange [cell, item] as [row, item, lane], with the halos."""
        arranged = aligned_zeros(len(self._cells), values.shape[1], LANES)
        arranged[:] = values[self._cells].swapaxes(1, 2)
        return arranged

    def _entry(self, row: int, species: int, column: int, other: int) -> tuple[int, int]:
        """Return where a derivative lies in the matrix, in elements, and how far that moves with each row."""
        count, mobile, far = len(self._place), self._mobile, self._far
        i, j, stride = self._place[species], self._place[other], 4 * mobile * (mobile + far)
        if row == column:
            return ((HALO + row) * count + i) * count + j, count * count
        i, j, skip = i - count + mobile, j - count + mobile, far * (abs(row - column) - 1)
        within = i * 2 * (mobile + far) + j + skip if row < column else stride // 2 + (i + skip) * mobile + j
        return self._links + (HALO + min(row, column)) * stride + within, stride

    def _face_kernel(self, problem: Problem, faces: Stencil, order: tuple[int, ...]) -> Struct:
        scenario, code = problem.scenario, cell_code(faces, order)
        fields = np.reshape(
            [one[scenario.domain.inside] for one in field_values(scenario, faces)], (-1, problem.shape[0])
        )
        # A flux is lost by the cell before its face, and gained by the cell after.
        places = [
            self._entry(row, rate, faces.slots[slot][2], faces.slots[slot][0])
            for rate, slot in code.notes["entries"]
            for row in (0, 1)
        ]
        return _kernel(code, constant_values(scenario, faces), self._in_lanes(fields.T)[HALO - 1 :], places)

    def _end_kernel(self, patch: Patch) -> Struct:
        cells, species = np.divmod(patch.reads[0], len(self._place))
        offsets = self.struct["offsets"][cells]
        row, lane = divmod(offsets[0], len(self._place) * LANES)
        places = [
            LANES * self._entry(row, rate, row + cells[slot] - cells[0], species[slot])[0] + lane
            for rate, slot in patch.code.notes["entries"]
        ]
        kernel = _kernel(patch.code, patch.constants, patch.fields, places)
        kernel.update(reads=offsets + self.struct["starts"][species], slots=len(cells))
        return kernel


def _kernel(code: Any, constants: Floats, fields: Floats, places: list[Any]) -> Struct:
    kernel = Struct(KERNEL, **{name: code.address(name) for name in ("rates", "dfdt", "jacobian")})
    kernel.update(constants=constants, fields=fields, entries=len(code.notes["entries"]))
    kernel["places"] = np.array(places, np.int64)
    return kernel


def _reaches(faces: Stencil, ends: list[Stencil]) -> tuple[Any, bool]:
    """Return each species' reach, and whether each is coupled only to itself in the next cell."""
    reach, diagonal = np.zeros(len(faces.rates), int), True
    for stencil in (faces, *ends):
        for species, rate in enumerate(stencil.rates):
            for other, _, shift in (
                stencil.slots[int(name[1:])] for name in names_in(rate) if name[0] == "y"
            ):
                distance = max(shift, 1 - shift) if stencil is faces else abs(shift)
                reach[[species, other]] = np.maximum(reach[[species, other]], distance)
                diagonal &= distance == 0 or (distance == 1 and other == species)
    return reach, diagonal
