"""Machine code for a stencil: cell by cell with its derivatives, or along a row in vectors."""

from functools import lru_cache
from typing import Any

from rdchain.codegen.cache import MachineCode, Notes, machine_code
from rdchain.space.stencil import Stencil


@lru_cache(maxsize=256)
def cell_code(stencil: Stencil, order: tuple[int, ...] | None = None) -> MachineCode:
    """Return `rates`, `jacobian` and `dfdt` as a Reaction has them, over y[cell][slot].

    The Jacobian has only the (rate, slot) pairs in the notes' `entries`. With `order`, the stencil holds the
    fluxes through a line's faces, and the kernels work in lanes on rows that have the species in that order.
    """
    return _code("cell_program", "the movement", stencil, order)


def row_code(stencil: Stencil, last_axis: int) -> MachineCode:
    """row(t, rows, out, others, count, f, p, weights, pitch, length): out = a·rates + b·y + Σ c·other.

    `weights` are a, b and each c. `others` has the addresses of `count` rows, and `rows` that of y's row and
    then of each in the notes' `neighbours`.
    In a row, and in the fields f, one quantity lies `pitch` after the other.
    """
    return _code("row_program", "the equations", stencil, last_axis)


def local_jacobian_code(stencil: Stencil, order: tuple[int, ...]) -> MachineCode:
    """jacobian(t, y, out, f, p, pitch, length): the derivatives of the reactions alone, along one row.

    They are in this order of the species. Those that are always zero are not written.
    """
    return _code("local_jacobian_program", "the reactions' derivatives", stencil, order)


def _code(writer: str, what: str, stencil: Stencil, option: Any) -> MachineCode:
    def build() -> tuple[str, Notes]:
        from rdchain.codegen import stencil_source

        return getattr(stencil_source, writer)(stencil, option)  # type: ignore[no-any-return]

    return machine_code(f"{writer} {option} {stencil.key}", what, build)
