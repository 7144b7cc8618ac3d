"""Keeps mass to round-off, though multigrid solves only roughly.

The last sweep leaves a residual whose sum over a patch of habitat is Σ D (x - x before). That defect d is put
right by a change μ in the patch's totals, with (shift·I - J) μ = d for a mean J. Any J of the model will keep
its conserved totals, and the mean keeps μ small where reactions are stiff. Each cell takes its share of μ in
proportion to its density, so an empty cell stays empty and a rare population keeps its digits.

Sums are kept for each stretch of a row, and added in order, so they do not depend on the threads.
"""

from typing import Any

from rdchain.codegen.lanes import absolute, lane_sum, load, sqrt, store
from rdchain.codegen.layout import LANES
from rdchain.codegen.pointers import address_in, doubles, integers, invoke, offset
from rdchain.problem.compiled.blocks import apply
from rdchain.problem.compiled.cell import invert_shifted
from rdchain.problem.compiled.passes import fill_ghosts, grid_at, row_in, share_of, together
from rdchain.problem.multigrid import CELLS, PATCH, SAMPLE, START, STOP, STRETCH_WORDS


def _stretch(solver: Any, number: int) -> Any:
    return offset(integers(solver.stretches), number * STRETCH_WORDS)


def _bounds(stretch: Any) -> tuple[int, int, int]:
    """Return its start, the end of its whole vectors, and its end."""
    start, stop = stretch[START], stretch[STOP]
    return start, stop - (stop - start) % LANES, stop


def balancing(count: int, mobile: int, axes: int) -> tuple[Any, Any, Any, Any]:
    immobile = count - mobile
    # The sums are each species' defect and its total, the Jacobian, and the number of cells.
    total, jacobian, cells = count, 2 * count, count * (count + 2)

    def sums_at(address: int, number: int) -> Any:
        return offset(doubles(address), number * (cells + 1))

    def note_jacobian(solver: Any, row: int, slopes: Any) -> None:
        pitch, starts = grid_at(solver.grid).pitch, integers(solver.stretch_starts)
        for number in range(starts[row], starts[row + 1]):
            stretch, sums = _stretch(solver, number), sums_at(solver.sums, number)
            sums[cells] = stretch[CELLS]
            for entry in range(count * count):
                sums[jacobian + entry] = stretch[CELLS] * slopes[entry * pitch + stretch[SAMPLE]]

    def note_row(solver: Any, row: int, faces: Any, x: Any, before: Any) -> None:
        grid, starts = grid_at(solver.grid), integers(solver.stretch_starts)
        for number in range(starts[row], starts[row + 1]):
            (start, middle, stop), sums = _bounds(_stretch(solver, number)), sums_at(solver.sums, number)
            for k in range(count):
                values = offset(row_in(grid, solver.trial, row), integers(solver.order)[k] * grid.pitch)
                in_lanes = alone = 0.0
                for i in range(start, middle, LANES):
                    in_lanes += absolute(load(values, i))
                for i in range(middle, stop):
                    alone += absolute(values[i])
                sums[total + k] = lane_sum(in_lanes) + alone
            for k in range(mobile):
                diagonal, at = offset(faces, (k * (axes + 1) + axes) * grid.pitch), k * grid.pitch
                in_lanes = alone = 0.0
                for i in range(start, middle, LANES):
                    in_lanes += load(diagonal, i) * (load(x, at + i) - load(before, at + i))
                for i in range(middle, stop):
                    alone += diagonal[i] * (x[at + i] - before[at + i])
                sums[immobile + k] = lane_sum(in_lanes) + alone

    def fastest_rate(slopes: Any) -> float:
        """This is the estimate of `local_stiffness`."""
        fastest = 0.0
        for i in range(count):
            speed = 0.0
            for j in range(count):
                speed += sqrt(absolute(slopes[i * count + j] * slopes[j * count + i]))
            fastest = max(fastest, speed)
        return fastest

    def balance(solver: Any) -> None:
        """This also sets the `fastest` rate of the reactions, and ends with the pass `after_balance`."""
        grid, solver.fastest = grid_at(solver.grid), 0.0
        for i in range(solver.patch_count * (cells + 1)):
            doubles(solver.patch_sums)[i] = 0.0
        for number in range(integers(solver.stretch_starts)[grid.rows]):
            sums, patch = (
                sums_at(solver.sums, number),
                sums_at(solver.patch_sums, _stretch(solver, number)[PATCH]),
            )
            solver.fastest = max(solver.fastest, fastest_rate(offset(sums, jacobian)) / sums[cells])
            for i in range(cells + 1):
                patch[i] += sums[i]
        for number in range(1, solver.patch_count):
            patch, changes = sums_at(solver.patch_sums, number), doubles(solver.spare)
            for k in range(mobile):
                patch[immobile + k] *= integers(solver.balanced)[number * mobile + k]
            for entry in range(count * count):
                patch[jacobian + entry] /= patch[cells]
            invert_shifted(offset(patch, jacobian), count, solver.shift)
            apply(changes, offset(patch, jacobian), patch, count, count)
            for k in range(count):
                patch[k] = changes[k] / patch[total + k] if patch[total + k] > 0 else 0.0
        together(grid, solver.rescale, address_in(solver))

    def rescale(solver: Any, thread: int) -> None:
        grid, starts = grid_at(solver.grid), integers(solver.stretch_starts)
        low, high = share_of(grid.rows, thread, grid.threads)
        for row in range(high - 1, low - 1, -1):
            for number in range(starts[row], starts[row + 1]):
                (start, middle, stop), patch = (
                    _bounds(_stretch(solver, number)),
                    _stretch(solver, number)[PATCH],
                )
                for k in range(count if patch else 0):
                    values = offset(row_in(grid, solver.trial, row), integers(solver.order)[k] * grid.pitch)
                    part = sums_at(solver.patch_sums, patch)[k]
                    for i in range(start, middle, LANES):
                        store(values, i, load(values, i) + part * absolute(load(values, i)))
                    for i in range(middle, stop):
                        values[i] += part * absolute(values[i])
            fill_ghosts(grid, row_in(grid, solver.trial, row))
            if solver.after_balance >= 0:
                invoke(grid.run_pass, grid, thread, solver.after_balance, row)

    return note_jacobian, note_row, balance, rescale
