"""The system of a line of cells, whatever its ends and its movement. `compiled.banded` explains the solve.

The line is a ring, on which a wall or a gap in the habitat is a closed face. The ring is cut into stretches,
one to a lane, which all end in the last row. So a shorter stretch starts in row 1, after a row of padding.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, aligned_zeros, struct_array, struct_type
from rdchain.codegen.reaction import Reaction
from rdchain.codegen.stencil import cell_code
from rdchain.expressions.tree import Name, evaluate, names_in
from rdchain.model.features import INPUTS, JUMPS_IN_TIME, MOVEMENT, STARTS, SWITCHES, Support
from rdchain.model.scenario import Equations
from rdchain.problem.columns import Slot, constant_slots, field_slots
from rdchain.problem.problem import Patch, Problem
from rdchain.problem.system import System
from rdchain.space.fields import in_habitat
from rdchain.space.fluxes import radial_volume
from rdchain.space.neighbours import values_nearby
from rdchain.space.stencil import Stencil

BANDED = Support(
    "the banded solver",
    "line",
    *MOVEMENT,
    "forcing",
    "landscape",
    *INPUTS,
    *JUMPS_IN_TIME,
    *SWITCHES,
    *STARTS,
)
LINE = struct_type(
    integers="lanes first_rows padded_rows ghosts ghost_count separators "
    "axes faces face_fields face_slopes ends end_count weights moved"
)
# A kernel of movement. `places` says where in the matrix each of its derivatives goes.
KERNEL = struct_type(integers="rates dfdt jacobian constants fields entries places reads slots")
HALO = 3
"""The rows beyond each end of a stretch, which hold copies of the neighbouring stretches' cells."""
BATCH = 16
"""The Jacobian is worked out for this many rows at a time, which are then eliminated while in the cache."""


class _Arrangement:
    """Where the cells, the species and their derivatives lie. No value of a parameter changes that.

    A row holds the species in the order of their reach: how many cells apart they take part in a rate.
    """

    def __init__(
        self, equations: Equations, cells: int, faces: Stencil, ends: tuple[Stencil, ...], radial: bool
    ) -> None:
        (reach, diagonal), count = _reaches(faces, ends), len(equations.species)
        order = tuple(np.argsort(reach, kind="stable").tolist())
        self.place, self.mobile, self.far = np.argsort(order), int(sum(reach > 0)), int(sum(reach > 1))
        by_species: Any = equations.species, equations.rates, equations.signed
        names, rates, signed = (tuple(values[i] for i in order) for values in by_species)
        self.equations = Equations(names, rates, signed, equations.axes)
        self.code = solver_code(
            "problem.line", "the linear algebra", count, self.mobile, self.far, diagonal, radial
        )
        self.lanes = lanes = min(LANES, cells // 2)
        self.rows = rows = -(-cells // lanes)
        first = np.where(np.arange(LANES) < lanes, np.arange(LANES) < lanes * rows - cells, rows)
        row, near = np.arange(-HALO, rows + HALO)[:, None], 1 + (self.far > 0)
        self.first_rows = first.astype(float)
        self.cells = (np.cumsum(rows - first) - rows + row) % cells
        """The cell that lies in each row of each lane, from the halo before to the halo after."""
        floats, real = row * count * LANES + np.arange(LANES), (row >= first) & (row < rows)
        ghost = ~real & (row >= first - near) & (row < rows + 2 * near - 1) & (first < rows)
        self.offsets = floats.T[real.T]
        self.ghosts = np.column_stack([floats[ghost], self.offsets[self.cells[ghost]]]).astype(np.int64)
        self.face_code = cell_code(faces, order)
        # A flux is lost by the cell before its face, and gained by the cell after.
        slots = [(rate, faces.slots[slot]) for rate, slot in self.face_code.notes["entries"]]
        self.places = [self.entry(side, rate, slot[2], slot[0]) for rate, slot in slots for side in (0, 1)]

    def in_lanes(self, values: Floats) -> Floats:
        """Rearrange [item, cell] as [row, item, lane], with the halos."""
        arranged = aligned_zeros(len(self.cells), len(values), LANES)
        arranged[:] = values.take(self.cells, axis=1).swapaxes(0, 1)
        return arranged

    def entry(self, row: int, species: int, column: int, other: int) -> tuple[int, int]:
        """Return where a derivative lies in the matrix, in elements, and how far that moves with each row."""
        count, mobile, rows = len(self.place), self.mobile, self.rows + 2 * HALO
        i, j, rest = self.place[species], self.place[other], 2 * (mobile + self.far)
        if row == column:
            return ((HALO + row) * count + i) * count + j, count * count
        i, j, skip = i - count + mobile, j - count + mobile, self.far * (abs(row - column) - 1)
        within = i * rest + j + skip if row < column else (rows * rest + i + skip) * mobile + j
        return rows * count * count + (HALO + min(row, column)) * mobile * rest + within, mobile * rest


_arrangement = lru_cache(maxsize=4)(_Arrangement)


class LineSystem(System):
    def __init__(self, problem: Problem, start: Floats) -> None:
        scenario, (count, cells) = problem.plain, start.shape
        (faces, constants, fields), ends = problem.faces, tuple(one.stencil for one in problem.sides)
        self._plan = plan = _arrangement(scenario.equations, cells, faces, ends, scenario.domain.is_radial)
        reaction = Reaction(plan.equations, scenario.parameters, width=LANES)
        rows = plan.rows
        front = plan.mobile + plan.far
        layout = {"size": rows * count, "width": LANES, "length": rows, "step": count}
        super().__init__(
            plan.code, reaction, start, plan.place * LANES, plan.offsets, margin=HALO * count, **layout
        )
        self._problem = problem
        self._ends = [self._end_kernel(one) for patch in problem.sides for one in patch.one_by_one()]
        line = Struct(LINE, lanes=plan.lanes, first_rows=plan.first_rows, padded_rows=plan.first_rows.max())
        line.update(ghosts=plan.ghosts, ghost_count=len(plan.ghosts))
        line["separators"] = np.zeros(LANES * 5 * front**2)
        line["faces"] = _kernel(plan.face_code, constants, plan.in_lanes(fields)[HALO - 1 :], plan.places)
        # The ends' kernels work in this too.
        line["face_slopes"] = aligned_zeros(2 * BATCH + 2, len(plan.places) // 2 + count * count, LANES)
        line.update(axes=len(plan.equations.axes), face_fields=len(fields))
        line.update(ends=struct_array(self._ends, KERNEL), end_count=len(self._ends))
        if scenario.domain.is_radial:
            volume = radial_volume(scenario)
            weights = 1 / in_habitat(scenario.domain, evaluate(volume, values_nearby(scenario, [volume], {})))
            line.update(weights=plan.in_lanes(weights[None])[HALO:], moved=self.new_states(1)[0])
        self.struct.update(extension=line, positions=plan.in_lanes(problem.positions.T)[HALO:])
        self.struct["matrix"] = aligned_zeros(rows + 2 * HALO, count * count + 4 * plan.mobile * front, LANES)
        self.struct["spare"] = aligned_zeros((48 * front + 4 * count) * (count + 1), LANES)
        if not all(stencil.autonomous for stencil in (faces, *ends)):
            self.struct["add_dfdt"] = plan.code.address("add_dfdt")

    def slots(self) -> Iterator[Slot]:
        yield from super().slots()
        stencil, faces, cells = self._problem.faces[0], self.struct["extension"]["faces"], self._plan.cells
        # Each lane is a stretch of the line, so these run through the cells in order.
        places = map(Name, self.reaction.equations.axes)
        yield from field_slots(places, np.moveaxis(self.struct["positions"], 0, -1), cells[HALO:].T)
        yield from constant_slots(stencil.constants, faces["constants"])
        yield from field_slots(stencil.fields, np.moveaxis(faces["fields"], 0, -1), cells[HALO - 1 :].T)
        for patch in self._problem.sides:
            yield from patch.slots()

    def _end_kernel(self, patch: Patch) -> Struct:
        cells, species = np.divmod(patch.reads[0], len(self.start))
        offsets = self.struct["offsets"][cells]
        row, lane = divmod(offsets[0], len(self.start) * LANES)
        places = [
            LANES * self._plan.entry(row, rate, row + cells[slot] - cells[0], species[slot])[0] + lane
            for rate, slot in patch.code.notes["entries"]
        ]
        kernel = _kernel(patch.code, patch.constants, patch.fields, places)
        kernel.update(reads=offsets + self.struct["starts"][species], slots=len(cells))
        return kernel


def _kernel(code: Any, constants: Floats, fields: Floats, places: list[Any]) -> Struct:
    kernel = Struct(KERNEL, constants=constants, fields=fields, **code.addresses("rates", "dfdt", "jacobian"))
    kernel.update(entries=len(code.notes["entries"]), places=np.array(places, np.int64))
    return kernel


def _reaches(faces: Stencil, ends: tuple[Stencil, ...]) -> tuple[Any, bool]:
    """Return each species' reach, and whether each is coupled only to itself in the next cell."""
    reach, diagonal = np.zeros(len(faces.rates), int), True
    for stencil in (faces, *ends):
        for species, rate in enumerate(stencil.rates):
            slots = [stencil.slots[int(name[1:])] for name in names_in(rate) if name[0] == "y"]
            for other, _, shift in slots:
                distance = max(shift, 1 - shift) if stencil is faces else abs(shift)
                reach[[species, other]] = np.maximum(reach[[species, other]], distance)
                diagonal &= distance == 0 or (distance == 1 and other == species)
    return reach, diagonal
