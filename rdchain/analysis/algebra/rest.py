"""Every real rest point of rational rates, face by face."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from rdchain.analysis.algebra.elimination import Triangle, triangles
from rdchain.analysis.algebra.polynomials import Deadline, GaveUpError, Polynomial, Ring
from rdchain.analysis.algebra.rates import Rates, faces
from rdchain.analysis.algebra.real_points import Point, as_fraction, points_along, real_points, separants
from rdchain.arrays import Floats
from rdchain.expressions.symbolic import Expression

_TRIAL_VALUES = [Fraction(10) ** power for power in (0, -1, 1, -3, 3, -12, 12)] + [Fraction(-1)]
_NUDGE = Fraction(1, 2**130)


@dataclass(frozen=True)
class Rest:
    """An isolated rest point, or one point of a family with this many dimensions."""

    state: Floats
    dimension: int = 0
    conditions: tuple[str, ...] = ()
    """The equations of a family."""


@dataclass(frozen=True)
class _Piece:
    triangle: Triangle
    free: list[int]
    point: Point


def exact_rest(
    rates: Rates, species: Sequence[Expression], signed: Sequence[bool], deadline: Deadline
) -> tuple[list[Rest], bool]:
    """Return what was found, and whether that is everything."""
    solver = _Solver(Ring(species, deadline), signed)
    try:
        for present, on_face in faces(rates, species, deadline):
            variables = [species.index(one) for one in present]
            above, below = zip(*map(solver.ring.fraction, on_face), strict=True)
            solver.solve(above, [*below, *(solver.ring.variables[index] for index in variables)], variables)
        solver.merge_into_families()
    except GaveUpError:
        solver.complete = False
    return [solver.rest(piece) for piece in solver.pieces], solver.complete


class _Solver:
    def __init__(self, ring: Ring, signed: Sequence[bool]) -> None:
        self.ring, self.signed = ring, signed
        self.pieces: list[_Piece] = []
        self.complete = True

    def solve(self, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial], variables: list[int]) -> None:
        for triangle in triangles(self.ring, zero, nonzero):
            free = [one for one in variables if all(link.variable != one for link in triangle.links)]
            if not free:
                self.pieces += [_Piece(triangle, [], point) for point in real_points(self.ring, triangle, {})]
                continue
            if (point := self._representative(triangle, free)) is not None:
                self.pieces.append(_Piece(triangle, free, point))
            # A real point can lie alone on a family of complex ones, but only where roots meet.
            equations = [link.polynomial for link in triangle.links]
            guards = [*triangle.nonzero, *(guard for link in triangle.links for guard in link.nonzero)]
            for separant in separants(triangle):
                self.solve([*equations, separant], guards, variables)
                guards.append(separant)

    def _representative(self, triangle: Triangle, free: list[int]) -> Point | None:
        """Return a feasible point if there is one. Beyond one dimension, not finding any proves nothing."""
        first = None
        for trial in _TRIAL_VALUES if len(free) > 1 else _TRIAL_VALUES[:1]:
            fixed = {variable: trial * Fraction(100 + at, 101) for at, variable in enumerate(free[1:])}
            for point in points_along(self.ring, triangle, free[0], fixed):
                if all(value > 0 or self.signed[variable] for variable, value in point.items()):
                    return point
                first = first or point
        self.complete &= len(free) == 1
        return first

    def merge_into_families(self) -> None:
        """Drop what is only the end or a special point of a family."""
        families = [piece for piece in self.pieces if piece.free]
        self.pieces = [
            piece
            for piece in self.pieces
            if not any(
                self._absorbs(family, piece) for family in families if len(family.free) > len(piece.free)
            )
        ]

    def _absorbs(self, family: _Piece, piece: _Piece) -> bool:
        state, typical = self._state(piece.point), self._state(family.point)
        if not piece.point.keys() <= family.point.keys() or self._feasible(state) > self._feasible(typical):
            return False
        scale = np.where(state != 0, np.abs(state), np.abs(typical))
        return any(
            np.all(np.abs(self._state(point) - state) <= 1e-9 * scale)
            for point in self._points_beside(family, piece.point, scale)
        )

    def _points_beside(self, family: _Piece, point: Point, scale: Floats) -> Iterator[Point]:
        for signs in itertools.islice(itertools.product((1, -1), repeat=len(family.free)), 4):
            values = {
                variable: (as_fraction(point[variable]) if variable in point else 0)
                + sign * (3 + at) * _NUDGE * Fraction(scale[variable])
                for at, (variable, sign) in enumerate(zip(family.free, signs, strict=True))
            }
            yield from real_points(self.ring, family.triangle, values)

    def _feasible(self, state: Floats) -> bool:
        return bool(np.all((state >= 0) | self.signed))

    def _state(self, point: Point) -> Floats:
        return np.array([float(point.get(variable, 0)) for variable in range(self.ring.unknowns)])

    def rest(self, piece: _Piece) -> Rest:
        if not piece.free:
            return Rest(self._state(piece.point))
        names = self.ring.generators
        conditions = {index: f"{name} = 0" for index, name in enumerate(names) if index not in piece.point}
        for link in piece.triangle.links:
            *lower, lead = map(self.ring.expression, self.ring.coefficients(link.polynomial, link.variable))
            name, size = names[link.variable], abs(lead.as_ordered_terms()[0].as_coeff_Mul()[0])
            others = sum(coefficient / size * name**power for power, coefficient in enumerate(lower))
            conditions[link.variable] = f"{name ** len(lower)} = {_rounded(-others / (lead / size))}"
        texts = tuple(conditions[index].replace("**", "^") for index in sorted(conditions))
        return Rest(self._state(piece.point), len(piece.free), texts)


def _rounded(expression: Expression) -> str:
    long = [number for number in expression.atoms(sympy.Rational) if number.q > 1 or abs(number) > 1e9]
    return str(sympy.sstr(expression.xreplace({number: number.evalf(9) for number in long}), full_prec=False))
