"""The eigenvalues of a sparse Jacobian with the largest real parts.

This is a block Davidson method (see Saad, "Numerical Methods for Large Eigenvalue Problems"). ARPACK finds
the eigenvalues nearest one shift, so it would miss an oscillation behind many slow modes, and the second of a
double eigenvalue. Here random vectors first pass through shifts of every scale, and each Ritz value then gets
its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.spatial.shifted import Operator, Solve
from rdchain.arrays import Floats

_MOST_DENSE, _MOST_ITERATIONS = 64, 40
_SHIFTS, _STEPS_PER_SHIFT = (1.7, 0.21, 0.013), 4
_SPARE_STABLE, _RIVALS = 3, 3
_WELL_CONDITIONED = 10.0


@dataclass(frozen=True)
class Spectrum:
    """A complex pair is there twice. The largest real part is first."""

    values: Complex
    vectors: Complex
    errors: Floats

    @property
    def basis(self) -> Floats:
        return _real_columns(self.values, self.vectors)


def leading(
    operator: Operator,
    count: int,
    most: int,
    rtol: float,
    start: Floats | None = None,
    *,
    is_near: bool = False,
) -> Spectrum:
    """Return `count` or more, with all that grow and a few that do not, up to `most`.

    `start` has vectors of a similar matrix. If that `is_near`, no new ones are looked for.
    """
    if operator.size <= _MOST_DENSE:
        values, vectors = _sorted(
            *linalg.eig(operator.matrix.toarray(), None if operator.mass is None else operator.mass.toarray())
        )
        wanted = _wanted(values, count, most)
        return Spectrum(values[:wanted], vectors[:, :wanted], np.full(wanted, _round_off(operator)))
    search = _Davidson(operator)
    if operator.coarser is not None and (start is None or not is_near):
        coarse, _, up = operator.coarser
        search.add(up @ _from_below(coarse, count + 1, most))
    if start is not None:
        search.add(start)
    if start is None or not is_near:
        search.add(_in_single_cells(operator))
        if operator.coarser is None:
            search.survey()
    found = search.converge(count, most, rtol)
    # Nothing in the space may point to a neighbour in a crowded spectrum, so that is looked for.
    is_enough = is_near and start is not None and (found.values.real < 0).sum() >= min(_SPARE_STABLE, count)
    for _ in range(most if operator.coarser is None and not is_enough else 0):
        search.look_beside(found.values[-1])
        before, found = found, search.converge(count, most, rtol)
        if (
            len(before.values) == len(found.values)
            and (found.values.real - before.values.real <= 10 * before.errors).all()
        ):
            break
    if (
        operator.coarser is not None
        and (found.errors > 0.01 * np.abs(found.values.real) + 1e-7 * operator.pace).any()
    ):
        return leading(replace(operator, is_exact=True), count, most, rtol, found.basis)
    return found


def _from_below(operator: Operator, count: int, most: int) -> Floats:
    """Return the coarsest level's vectors, brought up to this one."""
    if operator.coarser is None:
        return leading(operator, count, most, 1e-2).basis
    coarse, _, up = operator.coarser
    search = _Davidson(operator)
    search.add(up @ _from_below(coarse, count, most))
    return search.converge(count, most, np.inf).basis


def _in_single_cells(operator: Operator) -> Floats:
    """Where species do not move, a disturbance of one cell may lead."""
    still = np.flatnonzero(operator.immobile)
    vectors = np.zeros((len(operator.local), operator.count, len(still)))
    if len(still):
        blocks = operator.local[:, still[:, None], still]
        growth = blocks[:, 0, 0] if len(still) == 1 else np.linalg.eigvals(blocks).real.max(axis=1)
        vectors[growth.argmax(), still, np.arange(len(still))] = 1.0
    return vectors.reshape(operator.size, -1)


def _local_oscillation(operator: Operator) -> complex | None:
    """Return the least damped complex eigenvalue of the reactions in a sample of the cells."""
    values = np.linalg.eigvals(operator.local[:: 1 + len(operator.local) // 24]).ravel()
    values = values[values.imag > 1e-3 * operator.pace]
    return complex(values[values.real.argmax()]) if len(values) else None


def _round_off(operator: Operator) -> float:
    return 1e-11 * operator.pace + 1e-14 * float(np.abs(operator.matrix.diagonal()).max())


def _sorted(values: Any, vectors: Any) -> tuple[Complex, Complex]:
    order = np.lexsort([-values.imag, np.abs(values.imag), -values.real])
    return values[order].astype(complex), vectors[:, order]


def _wanted(values: Complex, count: int, most: int) -> int:
    wanted = min(max(count, int((values.real > 0).sum()) + min(_SPARE_STABLE, count)), most, len(values))
    return wanted + int(wanted < len(values) and values[wanted - 1].imag > 0)


def _condition_numbers(shares: Complex, count: int) -> Floats:
    """An eigenvalue's error can be its residual times this, which is large along a gradient."""
    try:
        left = np.linalg.solve(shares.T, np.eye(len(shares), count))
    except np.linalg.LinAlgError:
        return np.ones(count)
    return np.asarray(np.linalg.norm(left, axis=0))


def _real_columns(values: Complex, vectors: Any) -> Floats:
    return np.asarray(np.where(values.imag < 0, vectors.imag, vectors.real))


class _Davidson:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._random = operator, np.random.default_rng(0)
        # The vectors are rows here, which keeps each one together in memory.
        self._basis, self._images = np.zeros((2, 0, operator.size))
        self._solvers: dict[complex, Solve] = {}

    def add(self, columns: Floats) -> Floats:
        """Return the new directions, as columns."""
        new = np.ascontiguousarray(columns.T[np.isfinite(columns).all(axis=0)])
        for least in 1e-13, 0.1:
            new = new / (np.sqrt(np.einsum("ij,ij->i", new, new))[:, None] + 1e-300)
            if len(self._basis):
                new -= (new @ self._basis.T) @ self._basis
            gram = new @ new.T
            lengths = np.sqrt(np.diagonal(gram))
            kept = lengths > 1e-14
            sizes, turns = np.linalg.eigh(gram[np.ix_(kept, kept)] / np.outer(lengths[kept], lengths[kept]))
            mixing = np.zeros((int((sizes > least).sum()), len(new)))
            mixing[:, kept] = (turns[:, sizes > least] / np.sqrt(sizes[sizes > least])).T / lengths[kept]
            new = mixing @ new
        self._basis = np.vstack([self._basis, new])
        self._images = np.vstack([self._images, *(self._operator.matrix @ row for row in new)])
        return np.asarray(new.T)

    def survey(self) -> None:
        operator = self._operator
        block = self._random.normal(size=(operator.size, 2 if operator.is_line else 4))
        for shift in _SHIFTS:
            solve = self._solver(complex(shift * operator.pace), 0.0)
            block = solve(solve(block)) if shift == _SHIFTS[0] else block
            for _ in range(_STEPS_PER_SHIFT):
                block = self.add(solve(block))
        self.add(np.tile(np.eye(operator.count), (len(operator.local), 1)))
        if (swing := _local_oscillation(operator)) is not None:
            solve = self._solver(swing + 0.03 * swing.imag, 0.0)
            waves = self._random.normal(size=(operator.size, 1)).astype(complex)
            for _ in range(_STEPS_PER_SHIFT):
                waves = solve(solve(waves / np.linalg.norm(waves)))
                self.add(np.hstack([waves.real, waves.imag]))

    def look_beside(self, value: complex) -> None:
        """Add random vectors, filtered to the eigenvalues near this one."""
        values = self._ritz()[0]
        target, block = (
            complex(value.real, abs(value.imag)),
            self._random.normal(size=(self._operator.size, 2)),
        )
        solve = self._solver(target, self._reach(values, target))
        for _ in range(3):
            waves = solve(solve(block))
            block = self.add(np.hstack([waves.real, waves.imag]) if np.iscomplexobj(waves) else waves)[:, -2:]
            if not block.size:
                break

    def _reach(self, values: Complex, target: complex) -> float:
        """Return how far a shift may be from an eigenvalue and still set it apart from most others."""
        gaps = np.sort(np.abs(values - target))
        reach = gaps[min(2 if self._operator.is_line else 5, len(gaps) - 1)] + 1e-7 * self._operator.pace
        return float(min(reach, abs(target.imag) or np.inf))

    def _solver(self, target: complex, reach: float) -> Solve:
        """Return one with a shift within reach of the target."""
        nearest = min(self._solvers, key=lambda shift: abs(shift - target), default=None)
        if nearest is None or abs(nearest - target) > reach:
            nearest = target + 0.3 * reach
            try:
                self._solvers[nearest] = self._operator.solver(nearest)
            except np.linalg.LinAlgError:
                return self._solver(target + 1e-6 * self._operator.pace + reach, reach)
        return self._solvers[nearest]

    def _ritz(self) -> tuple[Complex, Complex, Floats]:
        """Also return the rows that σ multiplies."""
        mass, basis = self._operator.mass, self._basis
        if mass is None:
            return *_sorted(*np.linalg.eig(basis @ self._images.T)), basis
        weighted = (mass @ basis.T).T
        return *_sorted(*np.linalg.eig(np.linalg.solve(basis @ weighted.T, basis @ self._images.T))), weighted

    def converge(self, count: int, most: int, rtol: float) -> Spectrum:
        operator, before = self._operator, np.array([np.inf])
        floor, is_direct = _round_off(operator), operator.coarser is None
        for iteration in range(_MOST_ITERATIONS + 1):
            every, shares, weighted = self._ritz()
            wanted = asked = _wanted(every, count, most)
            if is_direct and (rival := self._rival(every, shares, weighted, asked)) is not None:
                order = np.r_[:asked, rival, rival + 1, asked:rival, rival + 2 : len(every)]
                every, shares, wanted = every[order], shares[:, order], asked + 2
            values = every[:wanted]
            mixing = _real_columns(values, shares[:, :wanted]).T
            moved = _real_columns(values, shares[:, :wanted] * values).T
            residuals = mixing @ self._images - moved @ weighted
            tolerances = rtol * (np.abs(values.real) + floor)
            if is_direct:
                tolerances /= np.maximum(_condition_numbers(shares, wanted) / _WELL_CONDITIONED, 1.0)
                errors = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
                errors = np.array(
                    [errors[(values == one) | (values == one.conjugate())].max() for one in values]
                )
            else:
                # Most of a residual is in short waves, which hardly move the eigenvalue.
                errors = np.abs(values[:, None] - before).min(axis=1)
            unsettled = np.flatnonzero(~(errors < floor + tolerances) & (values.imag >= 0))
            if not len(unsettled) or iteration == _MOST_ITERATIONS:
                break
            if len(self._basis) > max(4 * wanted, 60 if is_direct else 0):
                kept = _wanted(every, 2 * wanted, 2 * wanted)
                turn = np.linalg.qr(_real_columns(every[:kept], shares[:, :kept]))[0].T
                self._basis, self._images = turn @ self._basis, turn @ self._images
            before = every
            self.add(self._corrections(every, unsettled, residuals))
        vectors = (mixing @ self._basis).T.astype(complex if values.imag.any() else float)
        for at in np.flatnonzero(values.imag[:-1] > 0):
            vectors[:, at] -= 1j * vectors[:, at + 1]
            vectors[:, at + 1] = vectors[:, at].conj()
        return Spectrum(values[:asked], vectors[:, :asked], errors[:asked] + floor)

    def _rival(self, values: Complex, shares: Complex, weighted: Floats, wanted: int) -> int | None:
        """Return an oscillation that is still too rough to be ranked, and might be among those wanted."""
        pairs = wanted + np.flatnonzero(values[wanted:].imag > 0)[:_RIVALS]
        mixing = shares[:, pairs].T
        errors = np.linalg.norm(mixing @ self._images - values[pairs, None] * (mixing @ weighted), axis=1)
        may_lead = (values[pairs].real + errors > values[wanted - 1].real) & (errors < values[pairs].imag)
        return int(pairs[may_lead.argmax()]) if may_lead.any() else None

    def _corrections(self, values: Complex, unsettled: Any, residuals: Floats) -> Floats:
        operator, groups = self._operator, dict[Solve, list[Any]]()
        for at in unsettled:
            # The imaginary part of a pair's first vector is minus that of its second.
            residual = residuals[at] - 1j * residuals[at + 1] if values[at].imag else residuals[at]
            groups.setdefault(self._solver(complex(values[at]), self._reach(values, values[at])), []).append(
                residual
            )
        found = []
        for solve, columns in groups.items():
            found.append(solve(np.column_stack(columns)))
            if operator.coarser is None:
                found.append(solve(found[-1]))
        parts = np.hstack(found)
        return np.hstack([parts.real, parts.imag[:, parts.imag.any(axis=0)]])
