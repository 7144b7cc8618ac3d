"""A grid's arrays as the compiled sweeps want them, and the threads that run those."""

from __future__ import annotations

import ctypes
import math
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import MachineCode
from rdchain.codegen.layout import LANES, Record, aligned_zeros
from rdchain.solvers.code import solver_code
from rdchain.solvers.cores import usable_cores
from rdchain.solvers.grid.records import GRID, MARGIN, MEASURES, SCALES, SIDE

_VALUES_PER_THREAD, _LEAST_ROWS_TO_PIPELINE = 12_000, 24


@dataclass(frozen=True)
class Patch:
    """Rates for some cells, from a kernel over [cell][slot]."""

    code: MachineCode
    constants: Floats
    fields: Floats
    """[cell, field]"""
    cells: NDArray[np.intp]
    """[cell, slot]: the number in the whole grid of the cell that each slot reads."""
    components: NDArray[np.intp]
    """[slot]"""


@dataclass(frozen=True)
class RowSystem:
    """The whole grid's rates from a row kernel, and patches for the sides of the box."""

    inside: Mask
    code: MachineCode
    constants: Floats
    fields: Sequence[Floats]
    neighbours: NDArray[np.intp]
    """[row, neighbour], the row itself first."""
    ghosts: NDArray[np.intp]
    """The cells that a row's ghosts repeat."""
    sides: Sequence[Patch]
    reach: int
    """How many cells away the rates read."""
    wraps: bool
    """Whether the first axis is periodic."""


def thread_count(values: int, rows: int) -> int:
    """Small grids run on one thread, since threads must meet after every stage."""
    return max(1, min(usable_cores(), values // _VALUES_PER_THREAD, rows))


class Sweeper:
    def __init__(self, system: RowSystem, count: int) -> None:
        *outer, self._length = system.inside.shape
        self._system, self._count, self._rows = system, count, math.prod(outer)
        self._pitch = MARGIN + LANES * (math.ceil(self._length / LANES) + 1)
        self._full = bool(system.inside.all())
        self.threads = thread_count(system.inside.size * count, self._rows)
        self._pool = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None
        code = solver_code("sweep", "the explicit solver for grids")
        self._sweep, self._serve, self._working = (
            code.function("sweep", "pi"),
            code.function("serve", "pii"),
            False,
        )
        self.can_pipeline = (
            len(outer) == 1 and self._rows >= _LEAST_ROWS_TO_PIPELINE * system.reach * self.threads
        )
        self.scales, self.reached = np.zeros((count, SCALES)), self.new_array()

        fields = aligned_zeros(self._rows, len(system.fields), self._pitch)
        for at, values in enumerate(system.fields):
            fields[:, at, MARGIN : MARGIN + self._length] = values.reshape(self._rows, -1)
        self._sides = [self._side(patch) for patch in system.sides]
        self._workspace = aligned_zeros(self.threads, count * (self._pitch + 2 * LANES) + 6 * LANES)
        if sys.platform == "win32":
            rest = ctypes.windll.kernel32.SwitchToThread
        else:
            rest = ctypes.CDLL(None).sched_yield
        self._grid = Record(
            GRID,
            rows=self._rows,
            job=np.zeros(LANES, np.int64),
            sweep=code.address("sweep"),
            run_pass=code.address("run_pass"),
            wraps=system.wraps,
            components=count,
            length=self._length,
            pitch=self._pitch,
            ghosts=system.ghosts.astype(np.int64),
            kernel=system.code.address("row"),
            constants=system.constants,
            fields=fields,
            field_count=len(system.fields),
            neighbours=np.ascontiguousarray(system.neighbours, np.int64),
            neighbour_count=system.neighbours.shape[1],
            sides=np.array([side.values for side in self._sides], SIDE),
            side_count=len(self._sides),
            reached=self.reached,
            scales=self.scales,
            threads=self.threads,
            arrivals=aligned_zeros(self.threads, LANES),
            rest=ctypes.cast(rest, ctypes.c_void_p).value,
            workspace=self._workspace,
            workspace_size=self._workspace.shape[1],
        )

    def _side(self, patch: Patch) -> Record:
        rows, columns = np.divmod(patch.cells, self._length)
        slots = np.stack([rows, patch.components * self._pitch + columns], axis=-1)
        return Record(
            SIDE,
            kernel=patch.code.address("rates"),
            constants=patch.constants,
            fields=patch.fields,
            field_count=patch.fields.shape[1],
            slots=np.ascontiguousarray(slots, np.int64),
            slot_count=slots.shape[1],
            starts=np.searchsorted(rows[:, 0], np.arange(self._rows + 1)).astype(np.int64),
        )

    def new_array(self) -> Floats:
        return aligned_zeros(self._rows, self._count, self._pitch)

    def new_ring(self, passes: int) -> Floats:
        return aligned_zeros(self.threads, passes * self._system.reach + 1, self._count, self._pitch)

    @cached_property
    def chessboard(self) -> Floats:
        """1 and -1 in turn within the habitat, as [row, place in the row]."""
        inside = self._system.inside
        board = np.zeros((self._rows, 1, self._pitch))
        signs = 1.0 - 2 * (reduce(np.add, np.indices(inside.shape, sparse=True)) % 2)
        self.write(board, signs[inside][None])
        return board[:, 0]

    def cells(self, array: Floats) -> Floats:
        """A view as [component, row, cell]."""
        return array[:, :, MARGIN : MARGIN + self._length].transpose(1, 0, 2)

    def write(self, array: Floats, values: Floats) -> None:
        """From values[component, cell of the habitat]."""
        cells = self.cells(array)
        if self._full:
            cells[:] = values.reshape(cells.shape)
        else:
            cells[:, self._system.inside.reshape(self._rows, -1)] = values
        places = MARGIN + np.array([-2, -1, self._length, self._length + 1])
        array[:, :, places] = array[:, :, MARGIN + self._system.ghosts]

    def read(self, array: Floats) -> Floats:
        cells = self.cells(array)
        return (
            np.array(cells, order="C").reshape(self._count, -1)
            if self._full
            else cells[:, self._system.inside.reshape(self._rows, -1)]
        )

    @contextmanager
    def working(self) -> Iterator[None]:
        """Keeps the other threads ready, and so their cores busy."""
        if self._pool is None or self._working:
            yield
            return
        others: list[Future[None]] = []
        try:
            self._grid["job"][0], self._working = 0, True
            others.extend(
                self._pool.submit(self._serve, self._grid.address, at, 0) for at in range(1, self.threads)
            )
            yield
        finally:
            self._grid["job"][0], self._working = -1, False
            wait(others)

    def run(self, operations: NDArray[np.void], *, pipelined: bool = False) -> Floats:
        """What was measured, as [component, measure]."""
        grid = self._grid
        grid["program"], grid["operations"] = operations, len(operations)
        grid["pass_count"] = int(operations["ends_pass"].sum())
        grid["lag"] = self._system.reach if pipelined else 0
        with self.working():
            self._sweep(grid.address, 0)
        grid["passes"] += grid["pass_count"]
        return np.asarray(
            self._workspace[:, : self._count * MEASURES].max(axis=0).reshape(self._count, MEASURES)
        )
