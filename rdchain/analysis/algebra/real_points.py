"""The real solutions of a triangular system, in ball arithmetic."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint

from rdchain.analysis.algebra.elimination import Link, Triangle
from rdchain.analysis.algebra.polynomials import GaveUpError, Polynomial, Ring, bits_of, degree
from rdchain.analysis.algebra.real_roots import RealRoot, real_roots

Ball = Any
Point = dict[int, Ball]

_MOST_PRECISION = 2**20


def real_points(ring: Ring, triangle: Triangle, free: Mapping[int, Fraction]) -> list[Point]:
    """Return the solutions with these values of the free variables, each right to 200 bits.

    A ball can show that a number is not zero. One that goes on holding zero while the precision rises far
    beyond the size of the coefficients is taken to be zero.
    """
    links = [*_fixing(ring, free, triangle.nonzero), *triangle.links]
    size = max((bits_of(link.polynomial) + int(link.polynomial.total_degree()) for link in links), default=0)
    candidates = [
        _real_roots(ring, _eliminant(ring, link.polynomial, links[:at])) if _curved(link) else None
        for at, link in enumerate(links)
    ]
    precision = 512
    while precision <= _MOST_PRECISION:
        with flint.ctx.workprec(precision):
            points, certain = _back_substitute(ring, links, candidates)
        accurate = all(value.rel_accuracy_bits() >= 200 for point in points for value in point.values())
        if accurate and (certain or precision >= 2000 + 16 * size):
            return points
        precision *= 4
    raise GaveUpError


def _curved(link: Link) -> bool:
    return degree(link.polynomial, link.variable) > 1


def _fixing(ring: Ring, values: Mapping[int, Fraction], nonzero: Sequence[Polynomial] = ()) -> list[Link]:
    """Links that give these values. The last of them checks `nonzero`."""
    return [
        Link(
            variable,
            value.denominator * ring.variables[variable] - value.numerator,
            tuple(nonzero) if count == len(values) else (),
        )
        for count, (variable, value) in enumerate(values.items(), 1)
    ]


def _back_substitute(
    ring: Ring, links: Sequence[Link], candidates: Sequence[list[RealRoot] | None]
) -> tuple[list[Point], bool]:
    """Return the points, and whether they were found without taking any ball for zero."""
    points: list[Point] = [{}]
    certain = True
    for link, roots in zip(links, candidates, strict=True):
        ring.deadline.check()
        if not points:
            break
        if roots is None:
            constant, slope = ring.coefficients(link.polynomial, link.variable)
            points = [
                point | {link.variable: -_value(constant, point) / _value(slope, point)} for point in points
            ]
        else:
            points = [point | {link.variable: root.ball()} for point in points for root in roots]
            if len(ring.unknowns_in(link.polynomial)) > 1:
                points = [point for point in points if _value(link.polynomial, point).contains(0)]
                certain &= not points
        allowed = [
            point for point in points if not any(_value(one, point).contains(0) for one in link.nonzero)
        ]
        certain &= len(allowed) == len(points)
        points = allowed
    return points, certain


def _value(polynomial: Polynomial, point: Point) -> Ball:
    total = flint.arb(0)
    for powers, coefficient in polynomial.terms():
        total += math.prod((point[at] ** int(n) for at, n in enumerate(powers) if n), start=coefficient)
    return total


def _eliminant(ring: Ring, polynomial: Polynomial, below: Sequence[Link]) -> Polynomial:
    """Return a polynomial without the links' variables that vanishes wherever this one does."""
    for link in reversed(below):
        if degree(polynomial, link.variable) > 0:
            polynomial = ring.remainder(polynomial, link.polynomial, link.variable)
        if degree(polynomial, link.variable) > 0:
            polynomial = ring.checked(polynomial).resultant(link.polynomial, link.variable)
    if polynomial.is_zero():
        raise GaveUpError
    return polynomial


def _real_roots(ring: Ring, polynomial: Polynomial) -> list[RealRoot]:
    """Return the real roots of a polynomial in one variable."""
    roots = []
    for factor in ring.factors(polynomial):
        coefficients = {sum(powers): coefficient for powers, coefficient in factor.terms()}
        dense = flint.fmpz_poly([coefficients.get(power, 0) for power in range(max(coefficients) + 1)])
        roots += real_roots(dense, ring.deadline)
    return roots


def as_fraction(ball: Ball) -> Fraction:
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def points_along(
    ring: Ring, triangle: Triangle, variable: int, fixed: Mapping[int, Fraction]
) -> Iterator[Point]:
    """Yield a point of each real arc that the free variable traces between the places where arcs can end."""
    links = [*_fixing(ring, fixed), *triangle.links]
    ends = [*triangle.nonzero, *(guard for link in links for guard in link.nonzero), *separants(triangle)]
    with flint.ctx.workprec(256):
        roots = [root.ball() for end in ends for root in _real_roots(ring, _eliminant(ring, end, links))]
    marks = sorted({Fraction(0), *(Fraction(float(root)) for root in roots)})
    reach = max(map(abs, marks)) or Fraction(1)
    inner = [(low + high) / 2 for low, high in itertools.pairwise(marks)]
    for value in [*inner, marks[-1] + reach, marks[0] - reach]:
        yield from real_points(ring, triangle, {**fixed, variable: value})


def separants(triangle: Triangle) -> list[Polynomial]:
    """Return polynomials that vanish where two roots of a link meet."""
    return [link.polynomial.derivative(link.variable) for link in triangle.links if _curved(link)]
