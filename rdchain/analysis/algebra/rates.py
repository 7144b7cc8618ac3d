"""A scenario's rates as sympy expressions, whole and with some species absent."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy

from rdchain.analysis.algebra.exact_values import with_values
from rdchain.analysis.algebra.polynomials import Deadline
from rdchain.expressions.symbolic import Expression, to_sympy
from rdchain.model.scenario import Scenario

Rates = tuple[Expression, ...]
_MOST_TERMS = 500
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)


def species_symbols(scenario: Scenario) -> list[Expression]:
    return [sympy.Symbol(name, real=True) for name in scenario.equations.species]


def rates_with_values(scenario: Scenario) -> Rates:
    """Return the rates with each parameter as an exact fraction."""
    symbols = dict(zip(scenario.equations.species, species_symbols(scenario), strict=True))
    return tuple(
        to_sympy(with_values(rate, scenario.parameters), symbols) for rate in scenario.equations.rates
    )


@lru_cache(maxsize=4096)
def without(rate: Expression, species: Expression) -> Expression | None:
    """Return the rate's limit as the species vanishes, or None if it has none."""
    limit = rate.xreplace({species: sympy.S.Zero})
    if limit.has(*_UNDEFINED):
        logarithms = [part for part in rate.atoms(sympy.log) if part.has(species)]
        # u log(u) tends to 0, as it would if the logarithm were a constant.
        constants = {part: sympy.Dummy() for part in logarithms}
        limit = sympy.cancel(rate.xreplace(constants)).xreplace({species: sympy.S.Zero})
        if limit.has(*_UNDEFINED, *constants.values()):
            return None
    return limit


def on_face(rates: Rates, absent: Sequence[Expression]) -> Rates | None:
    for species in absent:
        rates = tuple(without(rate, species) for rate in rates)
        if any(rate is None for rate in rates):
            return None
    return rates


def faces(
    rates: Rates, species: Sequence[Expression], deadline: Deadline, present: tuple[Expression, ...] = ()
) -> Iterator[tuple[tuple[Expression, ...], Rates]]:
    """For each face that may hold rest, yield the species that are present and their rates there."""
    deadline.check()
    if any(_cannot_vanish(rate, present) for rate in rates):
        return
    if not species:
        yield present, rates
        return
    if (fewer := on_face(rates, species[:1])) is not None:
        yield from faces(fewer, species[1:], deadline, present)
    yield from faces(rates, species[1:], deadline, (*present, species[0]))


def _cannot_vanish(rate: Expression, present: Sequence[Expression]) -> bool:
    factors = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(rate))
    return rate != 0 and all(factor.is_Rational or factor in present for factor in factors)


def lotka_volterra_matrix(rates: Rates, species: Sequence[Expression]) -> list[list[float]] | None:
    """Return the matrix A, if the rates are u_i (r_i + Σ A_ij u_j)."""
    matrix = []
    for rate, density in zip(rates, species, strict=True):
        if not rate.is_polynomial(*species) or without(rate, density) != 0:
            return None
        slopes = [sympy.expand(rate / density).diff(other) for other in species]
        if not all(slope.is_number for slope in slopes):
            return None
        matrix.append([float(slope) for slope in slopes])
    return matrix


def terms_of(rate: Expression) -> list[Expression]:
    """Multiply out a rate's terms, unless they are very many or saturate as 1 - exp(-u) does."""
    terms: list[Expression] = []
    pending = [rate]
    while pending:
        part = pending.pop()
        sums = [
            one for one in sympy.Mul.make_args(part) if one.is_Add and (one == part or not one.has(sympy.exp))
        ]
        if sums and len(terms) + len(pending) < _MOST_TERMS:
            pending += [part / sums[0] * term for term in sums[0].args]
        else:
            terms.append(part)
    return terms
