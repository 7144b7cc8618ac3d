"""Polynomial equations split into triangular systems that can be solved one unknown at a time.

It is elimination by pseudo-division, with a case for every factor and for every leading coefficient that
may vanish. The cases do not overlap, and together they hold every solution.
"""

from __future__ import annotations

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
    ring: Ring, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial], late: Sequence[int] = ()
) -> Iterator[Triangle]:
    """The solutions of `zero` at which none of `nonzero` vanishes. `late` unknowns are eliminated last."""
    pending = list(_require(ring, _Case((), ()), zero, nonzero))
    while pending:
        case = pending.pop()
        if case.zero:
            pending.extend(_eliminate(ring, case, late))
        else:
            yield Triangle(case.links, case.nonzero)


def _require(
    ring: Ring, case: _Case, zero: Sequence[Polynomial], nonzero: Sequence[Polynomial] = ()
) -> list[_Case]:
    """The cases that are left when these vanish, and those do not."""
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
            cases = [split for case in cases for split in _split(case, factors)]
    return cases


def _split(case: _Case, factors: Sequence[Polynomial]) -> list[_Case]:
    if any(factor in case.zero for factor in factors):
        return [case]
    possible = [factor for factor in factors if factor not in case.nonzero]
    return [
        replace(case, zero=(*case.zero, factor), nonzero=(*case.nonzero, *possible[:index]))
        for index, factor in enumerate(possible)
    ]


def _eliminate(ring: Ring, case: _Case, late: Sequence[int]) -> list[_Case]:
    variable, pivot = _choose(ring, case, late)
    others = [polynomial for polynomial in case.zero if polynomial is not pivot]
    involved = [polynomial for polynomial in others if degree(polynomial, variable) > 0]
    apart = tuple(polynomial for polynomial in others if degree(polynomial, variable) == 0)
    power, lead = degree(pivot, variable), ring.coefficients(pivot, variable)[-1]
    lower = pivot - lead * ring.variables[variable] ** power
    degenerate = _require(ring, replace(case, zero=tuple(others), variable=variable), [lead, lower])

    if any(_never_together(ring, polynomial, pivot) for polynomial in involved):
        return degenerate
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


def _choose(ring: Ring, case: _Case, late: Sequence[int]) -> tuple[int, Polynomial]:
    """The variable and polynomial whose elimination promises the least growth."""
    pairs = [(variable, polynomial) for polynomial in case.zero for variable in ring.unknowns_in(polynomial)]
    uses = [variable for variable, _ in pairs]

    def cost(pair: tuple[int, Polynomial]) -> tuple[int, ...]:
        variable, polynomial = pair
        power, count = degree(polynomial, variable), len(ring.unknowns_in(polynomial))
        growth = (uses.count(variable) - 1) * (int(polynomial.total_degree()) - 1) * (count - 1)
        unfinished = variable == case.variable
        return not unfinished, count > 1 or power > 1, variable in late, power, growth, count, len(polynomial)

    return min(pairs, key=cost)
