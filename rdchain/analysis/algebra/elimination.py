"""Polynomial equations split into triangular systems that can be solved one unknown at a time.

It is elimination by pseudo-division, with a case for every factor and for every leading coefficient that
may vanish. The cases do not overlap, and together they hold every solution.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from rdchain.analysis.algebra.polynomials import Polynomial, Ring, degree

Polynomials = tuple[Polynomial, ...]


@dataclass(frozen=True)
class Link:
    """The variable is a root of the polynomial, and of none of `nonzero`."""

    variable: int
    polynomial: Polynomial
    nonzero: Polynomials = ()


@dataclass(frozen=True)
class Triangle:
    """Each link uses only the variables of those before it, and free ones, which `nonzero` restricts."""

    links: tuple[Link, ...]
    nonzero: Polynomials


@dataclass(frozen=True)
class _Case:
    zero: Polynomials
    """Irreducible, as are `nonzero`."""
    nonzero: Polynomials
    links: tuple[Link, ...] = ()
    variable: int | None = None
    """The one that is being eliminated."""


def triangles(
    ring: Ring, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial], delays: Sequence[int] = ()
) -> Iterator[Triangle]:
    """Yield the solutions of `zero` at which none of `nonzero` vanishes. Unknowns with a delay go last."""
    pending = list(_require(ring, _Case((), ()), zero, nonzero))
    while pending:
        case = pending.pop()
        if case.zero:
            pending.extend(_eliminate(ring, case, delays or [0] * ring.unknowns))
        else:
            yield Triangle(case.links, case.nonzero)


def _require(
    ring: Ring, case: _Case, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial] = ()
) -> list[_Case]:
    """Return the cases that are left when these vanish, and those do not."""
    if any(polynomial.is_zero() for polynomial in nonzero):
        return []
    if any(not polynomial.is_zero() and not ring.unknowns_in(polynomial) for polynomial in zero):
        return []
    for factor in (factor for polynomial in nonzero for factor in ring.factors(polynomial)):
        if factor in case.zero:
            return []
        if factor not in case.nonzero:
            case = replace(case, nonzero=(*case.nonzero, factor))
    cases = [case]
    for polynomial in zero:
        if cases and not polynomial.is_zero():
            factors = ring.factors(polynomial)
            cases = [split for case in cases for split in _split(ring, case, factors)]
    return cases


def _split(ring: Ring, case: _Case, factors: Sequence[Polynomial]) -> list[_Case]:
    if any(factor in case.zero for factor in factors):
        return [case]
    possible = [
        factor
        for factor in factors
        if factor not in case.nonzero and not any(_never_together(ring, factor, one) for one in case.zero)
    ]
    return [
        replace(case, zero=(*case.zero, factor), nonzero=(*case.nonzero, *possible[:index]))
        for index, factor in enumerate(possible)
    ]


def _eliminate(ring: Ring, case: _Case, delays: Sequence[int]) -> list[_Case]:
    variable, pivot = _choose(ring, case, delays)
    others = [polynomial for polynomial in case.zero if polynomial is not pivot]
    involved = [polynomial for polynomial in others if degree(polynomial, variable) > 0]
    apart = tuple(polynomial for polynomial in others if degree(polynomial, variable) == 0)
    power, lead = degree(pivot, variable), ring.coefficients(pivot, variable)[-1]
    lower = pivot - lead * ring.variables[variable] ** power
    degenerate = _require(ring, replace(case, zero=tuple(others), variable=variable), [lead, lower])

    remainders = [ring.remainder(polynomial, pivot, variable) for polynomial in involved]
    if involved and power > 1:
        return degenerate + _require(
            ring, replace(case, zero=(*apart, pivot), variable=variable), remainders, [lead]
        )
    guards = [
        ring.remainder(one, pivot, variable)
        for one in case.nonzero
        if degree(one, variable) > 0 and not _never_together(ring, one, pivot)
    ]
    link = Link(variable, pivot, tuple(guard for guard in guards if degree(guard, variable) > 0))
    below = _Case(
        apart, tuple(one for one in case.nonzero if degree(one, variable) == 0), (link, *case.links)
    )
    passed_down = [guard for guard in guards if degree(guard, variable) <= 0]
    return degenerate + _require(ring, below, remainders, [lead, *passed_down])


def _never_together(ring: Ring, first: Polynomial, second: Polynomial) -> bool:
    """Two different irreducible polynomials in one unknown share no root."""
    return len({*ring.unknowns_in(first), *ring.unknowns_in(second)}) == 1


def _choose(ring: Ring, case: _Case, delays: Sequence[int]) -> tuple[int, Polynomial]:
    """Return the variable and polynomial whose elimination promises the least growth.

    Working along a chain from one end gives every species in terms of the first. From both ends at once,
    the two halves meet in a pair of equations that is far harder.
    """
    pairs = [(variable, polynomial) for polynomial in case.zero for variable in ring.unknowns_in(polynomial)]
    uses = [variable for variable, _ in pairs]
    last = set(ring.unknowns_in(case.links[0].polynomial)) if case.links else set()

    def cost(pair: tuple[int, Polynomial]) -> tuple[int, ...]:
        variable, polynomial = pair
        unknowns = ring.unknowns_in(polynomial)
        power, count = degree(polynomial, variable), len(unknowns)
        growth = (uses.count(variable) - 1) * (int(polynomial.total_degree()) - 1) * (count - 1)
        unfinished = variable == case.variable
        urgency = not unfinished, count > 1 or power > 1, delays[variable], power
        return *urgency, count, last.isdisjoint(unknowns), variable in last, unknowns[0], growth, -variable

    return min(pairs, key=cost)
