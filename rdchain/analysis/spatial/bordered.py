"""Solves with a sparse Jacobian that has a few dense rows and columns added, and may itself be singular."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdchain.analysis.spatial.shifted import Operator, Solve
from rdchain.arrays import Floats

# This shift keeps the factors regular at a fold or with a kept total. The iteration removes its effect.
_NUDGE = 1e-9
_MOST_ITERATIONS = 40


class Bordered:
    """The matrix [[J - shift, columns], [rows, corner]]. It reuses the factors of one that it is `like`."""

    def __init__(
        self,
        operator: Operator,
        columns: Floats,
        rows: Floats,
        corner: Floats,
        shift: float = 0.0,
        like: Bordered | None = None,
    ) -> None:
        self._operator, self._shift, self._parts = operator, shift, (columns, rows, corner)
        if like is None:
            self._factorise(operator)
        else:
            self._eliminate(like._solve, is_direct=like.is_direct)

    def _factorise(self, operator: Operator) -> None:
        solve = operator.solver(complex(self._shift + _NUDGE * operator.pace))
        self._eliminate(solve, is_direct=operator.coarser is None)

    def _eliminate(self, solve: Solve, *, is_direct: bool) -> None:
        columns, rows, corner = self._parts
        self._solve: Solve = solve
        self.is_direct: bool = is_direct
        self._through = -self._solve(columns) if columns.size else columns
        self._reduced = np.linalg.inv(corner - rows @ self._through)

    def _times(self, x: Floats) -> Floats:
        (columns, rows, corner), size = self._parts, self._operator.size
        top = self._operator.matrix @ x[:size] - self._shift * x[:size]
        return (
            np.vstack([top + columns @ x[size:], rows @ x[:size] + corner @ x[size:]]) if corner.size else top
        )

    def _roughly(self, side: Floats) -> Floats:
        """This is block elimination."""
        size = self._operator.size
        top = -self._solve(side[:size])
        if not self._reduced.size:
            return np.asarray(top)
        bottom = self._reduced @ (side[size:] - self._parts[1] @ top)
        return np.vstack([top - self._through @ bottom, bottom])

    def solve(self, sides: Floats, tolerance: float) -> Floats:
        """Return x for sides[unknown, column]. The tolerance is relative, and is for multigrid."""
        if self.is_direct:
            x = self._roughly(sides)
            for _ in range(2):
                x += self._roughly(sides - self._times(x))
            return x
        try:
            return np.column_stack([self._by_gmres(side[:, None], tolerance) for side in sides.T])
        except np.linalg.LinAlgError:
            self._factorise(replace(self._operator, is_exact=True))
            return self.solve(sides, tolerance)

    def _by_gmres(self, side: Floats, tolerance: float) -> Floats:
        """It is preconditioned on the left, so that the tolerance is for the error itself."""
        first = self._roughly(side)[:, 0]
        if not (size := float(np.linalg.norm(first))):
            return first
        basis, hessenberg = [first / size], np.zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS))
        for step in range(_MOST_ITERATIONS):
            new = self._roughly(self._times(basis[-1][:, None]))[:, 0]
            for row, old in enumerate(basis):
                hessenberg[row, step] = old @ new
                new -= hessenberg[row, step] * old
            hessenberg[step + 1, step] = np.linalg.norm(new)
            small, wanted = hessenberg[: step + 2, : step + 1], size * np.eye(step + 2)[0]
            if not np.isfinite(small).all():
                break
            shares = np.linalg.lstsq(small, wanted)[0]
            if np.linalg.norm(small @ shares - wanted) <= tolerance * min(
                size, float(np.linalg.norm(shares))
            ):
                return np.asarray(sum(share * old for share, old in zip(shares, basis, strict=True)))
            basis.append(new / hessenberg[step + 1, step])
        raise np.linalg.LinAlgError("multigrid does not converge")
