"""A level of multigrid: where its rows lie, and the sums and copies between it and the next."""

from typing import Any

from rdchain.codegen.ir import INT32, VECTOR
from rdchain.codegen.lanes import load, shuffle, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import doubles, integers, offset, pointer_to, scratch, struct_at
from rdchain.problem.levels import CHUNK, LEVEL, MIXED, PAIRED
from rdchain.problem.passes import MARGIN

_level_at, _vectors, _columns = struct_at(LEVEL), pointer_to(VECTOR), pointer_to(INT32)
_EVEN, _ODD = tuple(range(0, CHUNK, 2)), tuple(range(1, CHUNK, 2))
_LOW_TWICE, _HIGH_TWICE = (tuple((first + lane) // 2 for lane in range(LANES)) for first in (0, LANES))


def level_of(solver: Any, number: int) -> Any:
    return _level_at(solver.levels + number * LEVEL.itemsize)


def faces_of(level: Any, row: int) -> Any:
    return doubles(integers(level.faces)[row])


def in_ring(solver: Any, thread: int, slab: int, row: int) -> Any:
    """Return a row of the ring of the level that is being worked on."""
    level = level_of(solver, solver.level)
    place = (thread * level.depth + slab % level.depth) * level.slab_rows + row
    return offset(doubles(level.rings), place * level.ring_parts * level.pitch + MARGIN)


def spare_of(solver: Any, thread: int, skip: int) -> Any:
    return offset(_vectors(solver.spare + 8 * thread * solver.spare_size), skip)


def room(solver: Any, thread: int, skip: int, count: int) -> Any:
    """Return room for a constant count of vectors. `skip` keeps apart those that are used together."""
    return scratch(spare_of(solver, thread, skip), count)


def _in_parent(level: Any, coarse: Any, row: int, array: int, parts: int) -> Any:
    return offset(doubles(array), integers(level.parent_rows)[row] * parts * coarse.pitch + MARGIN)


def add_to_parents(level: Any, coarse: Any, row: int, values: Any, parts: int, stride: int) -> None:
    """A row of the coarse level's equations has `stride` parts, of which the first ones gain."""
    pitch, coarse_pitch, chunk = level.pitch, coarse.pitch, _columns(integers(level.parents)[row])
    sums = _in_parent(level, coarse, row, coarse.equations, stride)
    for start in range(0, level.width, CHUNK):
        if chunk[0] == PAIRED:
            for part in range(parts):
                a, b = load(values, part * pitch + start), load(values, part * pitch + start + LANES)
                place = part * coarse_pitch + (start >> 1)
                store(sums, place, load(sums, place) + (shuffle(a, b, _EVEN) + shuffle(a, b, _ODD)))
        elif chunk[0] == MIXED:
            for at in range(CHUNK):
                for part in range(parts):
                    sums[part * coarse_pitch + chunk[1 + at]] += values[part * pitch + start + at]
        chunk = offset(chunk, 1 + CHUNK)


def take_from_parents(level: Any, coarse: Any, row: int, out: Any, parts: int) -> None:
    pitch, coarse_pitch, chunk = level.pitch, coarse.pitch, _columns(integers(level.parents)[row])
    given = _in_parent(level, coarse, row, coarse.solution, parts)
    for start in range(0, level.width, CHUNK):
        kind = chunk[0]
        for part in range(parts):
            if kind == MIXED:
                for at in range(CHUNK):
                    out[part * pitch + start + at] = given[part * coarse_pitch + chunk[1 + at]]
            else:
                values = load(given, part * coarse_pitch + (start >> 1)) if kind == PAIRED else 0.0
                store(out, part * pitch + start, shuffle(values, values, _LOW_TWICE))
                store(out, part * pitch + start + LANES, shuffle(values, values, _HIGH_TWICE))
        chunk = offset(chunk, 1 + CHUNK)
