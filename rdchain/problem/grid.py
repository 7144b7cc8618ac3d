"""The system of any grid, with its rates in threaded passes and its solves on the sparse Jacobian."""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rdchain.arrays import Floats
from rdchain.codegen.cache import MachineCode, solver_code
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros, struct_array
from rdchain.codegen.reaction import per_capita_reaction
from rdchain.codegen.stencil import row_code
from rdchain.expressions.tree import ZERO, Formula, Name, call
from rdchain.machine import beyond_signals, usable_cores
from rdchain.model.features import INPUTS, JUMPS_IN_TIME, SPACE, STARTS, SWITCHES, Support
from rdchain.problem.columns import Slot, constant_slots, field_slots
from rdchain.problem.inputs import Inputs
from rdchain.problem.passes import GRID, IMPLICIT, MARGIN, OUT, SIDE, Y, program, rate
from rdchain.problem.problem import Patch, Problem
from rdchain.problem.sparse_solver import SparseSolver
from rdchain.problem.system import System
from rdchain.problem.threads import Threads
from rdchain.space import fluxes
from rdchain.space.neighbours import cell_numbers, constant_values, field_values, moved
from rdchain.space.stencil import Stencil, stencil_of

GRIDDED = Support(
    "a run on a grid", *SPACE, "forcing", "landscape", *INPUTS, *JUMPS_IN_TIME, *SWITCHES, *STARTS
)
# Small grids run on one thread, since threads must meet after every stage.
_VALUES_PER_THREAD, _LEAST_SLABS_TO_PIPELINE = 12_000, 24
_ADD_RATE = program(lambda h: [[rate(OUT, 0, Y, 1, 0, (1, OUT))]])


class GridSystem(System):
    # Its passes fill the inputs themselves.
    _wrapped = ()

    def __init__(self, problem: Problem, start: Floats) -> None:
        scenario, count = problem.plain, len(start)
        self.problem = problem
        self.domain = domain = scenario.domain
        last = len(domain.axes) - 1
        rows, length = math.prod(domain.cells[:-1]), domain.cells[-1]
        pitch = MARGIN + LANES * (math.ceil(length / LANES) + 1)
        self.shape = rows, count, pitch
        offsets = np.add.outer(np.arange(rows) * count * pitch, MARGIN + np.arange(length)).ravel()
        code = solver_code("problem.passes", "the passes over a grid")
        reaction = per_capita_reaction(scenario.equations, scenario.parameters)
        layout = {"size": rows * count * pitch // LANES, "width": LANES, "length": pitch // LANES, "step": 1}
        offsets = offsets[domain.inside.ravel()]
        super().__init__(code, reaction, start, np.arange(count) * pitch, offsets, **layout)

        pairs = zip(scenario.equations.rates, fluxes.interior_rates(scenario), strict=True)
        rates = [fluxes.total(list(pair)) for pair in pairs]
        if domain.habitat is not None:
            rates = [call("where", Name(fluxes.INSIDE), one, ZERO) for one in rates]
        self.stencil = stencil_of(scenario, rates)
        self.operations: int = row_code(self.stencil, last).notes["operations"]
        reach = max(1, *(abs(slot[2]) for slot in self.stencil.slots))
        threads = max(1, min(usable_cores(), domain.cell_count * count // _VALUES_PER_THREAD, rows))
        self.can_pipeline = last > 0 and domain.cells[0] >= _LEAST_SLABS_TO_PIPELINE * reach * threads
        # Inputs are filled for one stage at a time.
        self.can_pipeline &= problem.plain is problem.active
        self._sides = [self._side(patch) for patch in problem.sides]
        workspace = aligned_zeros(threads, count * (pitch + 2 * LANES) + 6 * LANES)
        self.grid = grid = Struct(GRID, rows=rows, components=count, length=length, pitch=pitch, reach=reach)
        ghosts = [moved(domain, last, by)[0 if by < 0 else -1] for by in (-2, -1, 1, 2)]
        grid.update(ghosts=np.array(ghosts, np.int64), wraps=domain.periodic[0])
        grid.update(slab_rows=math.prod(domain.cells[1:-1]), **self._kernel_for(self.stencil))
        grid.update(sides=struct_array(self._sides, SIDE), side_count=len(self._sides))
        grid.update(arrays=np.zeros((IMPLICIT.stop, 2), np.int64), add_rate=_ADD_RATE)
        grid.update(workspace=workspace, workspace_size=workspace.shape[1])
        self.threads = Threads(grid, threads, code.function("serve", "pi"))
        grid.update(**code.addresses("execute", "run_share", "run_pass"))
        self.struct.update(extension=self.grid, blocks=rows)
        self.solver = SparseSolver(problem)
        self._solver_has_inputs = False

    def slots(self) -> Iterator[Slot]:
        yield from self._kernel_slots(self.stencil, self.grid)
        for patch in self.problem.sides:
            yield from patch.slots()

    def _kernel_slots(self, stencil: Stencil, grid: Struct) -> Iterator[Slot]:
        fields = grid["fields"][:, :, MARGIN : MARGIN + self.domain.cells[-1]].swapaxes(0, 1)
        yield from constant_slots(stencil.constants, grid["constants"])
        yield from field_slots(stencil.fields, fields, cell_numbers(self.domain).reshape(fields.shape[1:]))

    def take_inputs(self, inputs: Sequence[Inputs], coupling: Struct, wrappers: MachineCode) -> None:
        super().take_inputs(inputs, coupling, wrappers)
        self.grid["inputs"] = inputs[0].struct

    def _kernel_for(self, stencil: Stencil) -> dict[str, Any]:
        """Return the fields of a GRID that depend on its rates."""
        scenario, domain, (rows, _, pitch) = self.problem.plain, self.domain, self.shape
        kernel, numbers = row_code(stencil, len(domain.axes) - 1), np.arange(rows).reshape(domain.cells[:-1])
        near = [numbers.take(moved(domain, axis, shift), axis) for axis, shift in kernel.notes["neighbours"]]
        fields = aligned_zeros(rows, len(stencil.fields), pitch)
        for at, values in enumerate(field_values(scenario, stencil)):
            fields[:, at, MARGIN : MARGIN + domain.cells[-1]] = values.reshape(rows, -1)
        return {
            "kernel": kernel.address("row"),
            "constants": constant_values(scenario, stencil),
            "fields": fields,
            "field_count": fields.shape[1],
            "neighbours": np.column_stack([one.ravel() for one in (numbers, *near)]).astype(np.int64),
            "neighbour_count": 1 + len(near),
        }

    def with_other_rates(self, formulas: Sequence[Formula], passes: Struct) -> Struct:
        """Return a grid on the same arrays, whose passes work out these formulas in place of the rates."""
        other = Struct(GRID, **dict(zip(GRID.names or (), self.grid.values, strict=True)))
        other.update(**self._kernel_for(stencil := stencil_of(self.problem.plain, formulas)))
        self.bind(self._kernel_slots(stencil, other))
        other.update(side_count=0, lag=0, program=passes)
        return other

    def _side(self, patch: Patch) -> Struct:
        rows, count, pitch = self.shape
        cells, species = np.divmod(patch.reads, count)
        row, place = np.divmod(self.struct["offsets"][cells] + species * pitch - MARGIN, count * pitch)
        side = Struct(SIDE, kernel=patch.code.address("rates"), constants=patch.constants)
        side.update(fields=patch.fields, field_count=patch.fields.shape[1])
        side.update(slots=np.stack([row, place], axis=-1), slot_count=row.shape[1])
        side["starts"] = np.searchsorted(row[:, 0], np.arange(rows + 1)).astype(np.int64)
        return side

    def write(self, state: Floats, values: Floats) -> None:
        if self.domain.habitat is None:
            cells = state.reshape(self.shape)[:, :, MARGIN : MARGIN + self.grid["length"]]
            cells[:] = np.reshape(values, (self.shape[1], self.shape[0], -1)).swapaxes(0, 1)
        else:
            super().write(state, values)
        self.fill_ghosts(state)

    def fill_ghosts(self, state: Floats) -> None:
        length, array = self.grid["length"], state.reshape(self.shape)
        beyond_the_ends = MARGIN + np.array([-2, -1, length, length + 1])
        array[:, :, beyond_the_ends] = array[:, :, MARGIN + self.grid["ghosts"]]

    def use(self, number: int, array: Floats) -> None:
        """Put a state, or a ring of [thread, row, ...], in the programs' table. The caller keeps it."""
        self.grid["arrays"][number] = address_of(array), array.shape[1] if array.ndim == 4 else 0

    def execute(self, passes: Struct, t: float = 0.0, h: float = 0.0) -> None:
        self.code.function("execute", "ppdd")(self.grid.address, passes.address, t, t + h)

    def call_with_solver(self, compiled: Callable[[], None], stop: Callable[[], None]) -> None:
        """Run compiled code that calls back the sparse solver. `stop` must make it return soon.

        An exception cannot pass through compiled code. Once anything is raised, the callbacks give NaN at
        once.
        """
        raised, size = list[BaseException](), math.prod(self.shape)

        def view(address: int) -> Floats:
            return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

        def flat(address: int) -> Floats:
            return self.read(view(address)).T.ravel()

        def put(address: int, values: Floats) -> None:
            self.write(view(address), values.reshape(-1, len(self.start)).T)

        def factor(t: float, y: int, shift: float) -> None:
            roundoff, self.struct["fastest"] = self.solver.factor(t, flat(y), shift)
            put(address_of(self.struct["roundoff"]), roundoff)

        def add_dfdt(t: float, y: int, out: int) -> None:
            put(out, flat(out) + self.problem.dfdt(t, flat(y)))

        def callback(function: Callable[..., None], *types: Any) -> Any:
            def guarded(_: int, *arguments: Any) -> None:
                try:
                    if not raised:
                        with np.errstate(all="ignore"):
                            function(*arguments)
                except BaseException as error:
                    raised.append(error)
                    stop()
                if raised and len(arguments) == 1:
                    view(arguments[0])[:] = math.nan

            return ctypes.CFUNCTYPE(None, ctypes.c_int64, *types)(guarded)

        number, address = ctypes.c_double, ctypes.c_int64
        callbacks = {
            "factor": callback(factor, number, address, number),
            "solve": callback(lambda x: put(x, self.solver.solve(flat(x))), address),
            "add_dfdt": callback(add_dfdt, number, address, address),
        }
        if not self._solver_has_inputs:
            self._solver_has_inputs = True
            self.bind(self.problem.slots())
        own = self.struct["coupling"] if self.inputs else self.struct
        own.update(**{name: _address(function) for name, function in callbacks.items()})

        def give_up() -> None:
            raised.append(KeyboardInterrupt())
            stop()

        beyond_signals(compiled, give_up, self.threads.pool)
        if raised:
            raise raised[0]


def _address(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value
