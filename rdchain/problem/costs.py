"""Rough nanoseconds and bytes for the work on a grid, fitted to `benchmarks/auto.py`. Only ratios matter."""

import numpy as np

from rdchain.problem.grid import GridSystem

# Beyond so many values, a pass that is not pipelined waits for memory.
_CACHED_VALUES = 600_000


def _cells(system: GridSystem) -> int:
    """A row costs as much as some cells more."""
    rows, _, pitch = system.shape
    return rows * (pitch + 30)


def stage_cost(system: GridSystem) -> float:
    count = system.shape[1]
    moving = 0.3 if _cells(system) * count < _CACHED_VALUES else 0.55
    return _cells(system) * (0.02 * system.operations + moving * (count + len(system.stencil.fields) / 3))


def sum_cost(system: GridSystem) -> float:
    return (
        _cells(system)
        * system.shape[1]
        * (0.54 if _cells(system) * system.shape[1] < _CACHED_VALUES else 0.8)
    )


def pair_factor(system: GridSystem) -> float:
    """A Runge-Kutta pair reads many states in a stage, and slows down if they are not in the cache."""
    return 1.0 if system.can_pipeline or _cells(system) * system.shape[1] < _CACHED_VALUES / 3 else 2.0


def multigrid_costs(system: GridSystem) -> tuple[float, float, float]:
    """Return those of making the levels, of a step apart from its cycles, and of a cycle."""
    count, axes = system.shape[1], len(system.domain.axes)
    mobile = sum(species.mobile for species in system.problem.scenario.species)
    blocks = 0.3 * count**2 + 0.04 * (count - mobile) * count**2 + 0.05 * mobile**3
    cycle = (
        0.05 * system.operations
        + 0.4 * len(system.stencil.fields)
        + 2 * count
        + blocks
        + (1 + axes) * (0.9 * mobile + 0.2 * mobile**2)
    )
    set_up = 5e6 + system.domain.cell_count * axes * (100 + 25 * mobile)
    return set_up, 5e3 + _cells(system) * 2.5 * count, 5e3 + _cells(system) * cycle


def usual_cycles(system: GridSystem) -> float:
    """Return what a step costs in cycles on a box. An irregular habitat makes them slower, and more."""
    inside = system.domain.inside
    edges = sum(np.count_nonzero(np.diff(inside, axis=axis)) for axis in range(inside.ndim))
    return 1.45 + min(3.5 * edges / system.domain.inside_count, 1.5)


def multigrid_bytes(system: GridSystem) -> float:
    return 8 * system.domain.cell_count * (21 * system.shape[1] + multigrid_floats(system.shape[1]))


def multigrid_floats(count: int) -> float:
    """Return the numbers that backward differentiation adds to each cell, while it makes its levels."""
    return 45 + 18 * count + count**2 / 2
