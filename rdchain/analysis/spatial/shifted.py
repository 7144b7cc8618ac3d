"""Solves with σ - J for a sparse Jacobian and any complex σ: directly, or on a fine grid by multigrid.

The runs' own multigrid needs σ above all growth rates. Here σ may be zero or lie among the eigenvalues, so
the coarse operators are Galerkin's, and the coarsest still resolves every wave that can grow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rdchain.arrays import Floats, Mask

Solve = Callable[[Any], Any]
"""It takes and gives [unknown, column]."""
_MOST_DIRECT, _LEAST_COARSE = 2500, 1100
_DAMPING, _SWEEPS = 0.8, 2


@dataclass(frozen=True, eq=False)
class Operator:
    """A Jacobian, whose unknowns are [cell][species] in the cells of `inside`."""

    matrix: Any
    inside: Mask
    periodic: tuple[bool, ...]
    mass: Any = None
    """On a coarse level, the matrix that σ multiplies."""
    is_exact: bool = False
    """Whether it must be solved directly."""

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def count(self) -> int:
        return self.size // int(np.count_nonzero(self.inside))

    @cached_property
    def is_line(self) -> bool:
        return sum(cells > 1 for cells in self.inside.shape) < 2

    @cached_property
    def local(self) -> Floats:
        """J[cell, i, j] of a disturbance that is the same in all cells."""
        ones = np.tile(np.eye(self.count), (self.size // self.count, 1))
        return np.reshape(self.matrix @ ones, (-1, self.count, self.count))

    @cached_property
    def own_cell(self) -> Floats:
        """J[cell, i, j] of a disturbance of that cell alone."""
        entries, blocks = self.matrix.tocoo(), np.zeros_like(self.local)
        (cells, rows), (others, columns) = (np.divmod(one, self.count) for one in (entries.row, entries.col))
        own = cells == others
        np.add.at(blocks, (cells[own], rows[own], columns[own]), entries.data[own])
        return blocks

    @cached_property
    def _links(self) -> Floats:
        """[cell, species]: the sum of the links to the same species in other cells."""
        own = np.diagonal(self.local, axis1=1, axis2=2)
        return np.asarray(own - self.matrix.diagonal().reshape(own.shape))

    @cached_property
    def immobile(self) -> Mask:
        return np.asarray((np.abs(self._links) <= 1e-12 * np.abs(self.matrix.diagonal()).max()).all(axis=0))

    @cached_property
    def pace(self) -> float:
        """A bound on how fast disturbances grow or turn, or else the rate at which they even out."""
        some = self.local[:: 1 + len(self.local) // 20_000].copy()
        own = np.arange(self.count)
        # Loss through a side is no part of it.
        some[:, own, own] = np.maximum(some[:, own, own], np.minimum(np.median(some[:, own, own], axis=0), 0))
        rates = np.sqrt(np.abs(some * some.swapaxes(1, 2))).sum(axis=2)
        evening = float(np.abs(self._links).mean(axis=0).max()) / max(self.inside.shape) ** 2
        fastest = float(np.quantile(rates.max(axis=1), 0.98))
        return fastest if fastest > 1e-7 * evening else evening or 1.0

    @cached_property
    def coarser(self) -> tuple[Operator, Any, Any] | None:
        """The next level, and the matrices that take vectors down to it and up again."""
        if (
            self.is_exact
            or self.is_line
            or self.size <= (_MOST_DIRECT if self.mass is None else _LEAST_COARSE)
        ):
            return None
        links = self._links[:, ~self.immobile]
        if not links.size or np.quantile(links.min(axis=1), 0.1) < 8 * self.pace:
            return None
        down, up, inside = _transfers(
            self.inside.tobytes(), self.inside.shape, self.periodic, tuple(self.immobile)
        )
        # Beside a lethal side, a smooth disturbance is about half what it is one cell further in.
        losses = np.maximum(-np.diagonal(self.local, axis1=1, axis2=2) - self.pace, 0) * ~self.immobile
        if losses.any():
            up = sparse.diags_array(1 / (1 + 1.5 * losses / np.maximum(self._links, 1e-300)).ravel()) @ up
        matrix = (down @ self.matrix) @ up
        if (abs(matrix).sum(axis=1) > 3 * np.abs(matrix.diagonal()) + 20 * self.pace).mean() > 0.2:
            # A flow or cross-diffusion outweighs diffusion there, and Jacobi's method would not smooth.
            return None
        mass = down @ up if self.mass is None else (down @ self.mass) @ up
        return Operator(matrix, inside, self.periodic, mass), down, up

    def solver(self, shift: complex) -> Solve:
        """It is exact if there is no `coarser` level, and otherwise one cycle. Raises LinAlgError."""
        shift = shift if shift.imag else shift.real
        if self.coarser is None:
            return self._factorised(shift)
        coarse, down, up = self.coarser
        below, smooth = coarse.solver(shift), self._smoother(shift)

        def residual(side: Any, x: Any) -> Any:
            left = _times(self.matrix, x)
            left += side
            left -= shift * (x if self.mass is None else _times(self.mass, x))
            return left

        def cycle(side: Any) -> Any:
            x = smooth(side)
            x += _times(up, below(_times(down, residual(side, x))))
            for _ in range(_SWEEPS):
                x += smooth(residual(side, x))
            return x

        return cycle

    def factors(self, shift: complex) -> Any:
        """Return the sparse LU factors, which are real for a real shift. Raises LinAlgError."""
        shift = shift if shift.imag else shift.real
        mass = sparse.eye_array(self.size, format="csr") if self.mass is None else self.mass
        order = "NATURAL" if self.is_line and not any(self.periodic) else "MMD_AT_PLUS_A"
        try:
            return splu((shift * mass - self.matrix).tocsc(), order, 1e-3, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    def _factorised(self, shift: complex) -> Solve:
        factors = self.factors(shift)
        if isinstance(shift, complex):
            return lambda side: factors.solve(side.astype(complex))
        return lambda side: _on_parts(factors.solve, side)

    def _smoother(self, shift: complex) -> Solve:
        """Return a damped step of Jacobi's method. The species that do not move are solved for exactly."""
        diagonal = shift * (1 if self.mass is None else self.mass.diagonal()) - self.matrix.diagonal()
        is_whole = np.tile(self.immobile, self.size // self.count)
        factors = (np.where(is_whole, 1.0, _DAMPING) / np.where(diagonal != 0, diagonal, 1.0))[:, None]
        if (still := np.flatnonzero(self.immobile)).size < 2:
            return lambda side: factors * side
        inverses = np.linalg.inv(shift * np.eye(len(still)) - self.local[:, still[:, None], still])

        def smooth(side: Any) -> Any:
            x, shape = factors * side, (len(inverses), self.count, -1)
            x.reshape(shape)[:, still] = inverses @ side.reshape(shape)[:, still]
            return x

        return smooth


def _on_parts(function: Solve, values: Any) -> Any:
    """Apply a real linear function to the real and imaginary parts, as columns side by side."""
    if not np.iscomplexobj(values):
        return function(values)
    return np.ascontiguousarray(function(np.ascontiguousarray(values).view(float))).view(complex)


def _times(matrix: Any, values: Any) -> Any:
    return _on_parts(matrix.__matmul__, values)


@lru_cache(maxsize=12)
def _transfers(
    cells: bytes, shape: tuple[int, ...], periodic: tuple[bool, ...], immobile: tuple[bool, ...]
) -> tuple[Any, Any, Mask]:
    """Return the mean over each block of cells, the interpolation back, and the habitat's blocks."""
    sums, lines = [], []
    for length, wraps in zip(shape, periodic, strict=True):
        fine, half = np.arange(length), (length + 1) // 2
        beside = fine // 2 + 2 * (fine % 2) - 1
        beside = beside % half if wraps else beside.clip(0, half - 1)
        own, other = (
            sparse.csr_array((np.ones(length), (fine, one)), (length, half)) for one in (fine // 2, beside)
        )
        sums.append(own)
        lines.append(0.75 * own + 0.25 * other)
    inside = np.frombuffer(cells, bool)
    blocks, up = (reduce(lambda a, b: sparse.kron(a, b, "csr"), one) for one in (sums, lines))
    used = blocks.T @ inside > 0
    if not inside.all():
        blocks, up = blocks[inside][:, used], up[inside][:, used]
        up = sparse.diags_array(1 / up.sum(axis=1)) @ up
    down = sparse.diags_array(1 / blocks.sum(axis=0)) @ blocks.T
    if len(immobile) > 1:
        # A species that does not move gets its block's value, so that it does not move on the coarse level
        # either.
        still, moving = (sparse.diags_array(1.0 * (np.array(immobile) == one)) for one in (True, False))
        down = sparse.kron(down, still + moving, "csr")
        up = sparse.kron(up, moving, "csr") + sparse.kron(blocks, still, "csr")
        up.eliminate_zeros()
    return sparse.csr_array(down), sparse.csr_array(up), used.reshape([(length + 1) // 2 for length in shape])
