"""Totals that the rates keep, such as the nutrient in a closed web. Each total has its own equilibria."""

from __future__ import annotations

from dataclasses import replace

import flint

from rdchain.analysis.algebra.polynomials import Deadline, GaveUpError, Ring, leaves
from rdchain.analysis.algebra.rates import rates_with_values, species_symbols
from rdchain.arrays import Floats
from rdchain.model.formula import Formula, Name, Number, call
from rdchain.model.scenario import Scenario


def with_totals_fixed(scenario: Scenario, start: Floats, deadline: Deadline) -> Scenario | None:
    """A scenario whose rest points are those with the start's totals, or None if no total is kept.

    One rate in each total follows from the others, so the total's own equation takes its place.
    """
    species, totals = list(scenario.species), kept_totals(scenario, deadline)
    for weights in totals:
        misfit: Formula = Number(float(sum(float(w) * u for w, u in zip(weights, start, strict=True))))
        for weight, one in zip(weights, scenario.species, strict=True):
            share = call("divide", Number(float(weight.p)), Number(float(weight.q)))
            misfit = call("subtract", misfit, call("multiply", share, Name(one.name)))
        first = next(index for index, weight in enumerate(weights) if weight)
        species[first] = replace(species[first], rate=misfit)
    return replace(scenario, species=tuple(species)) if totals else None


def kept_totals(scenario: Scenario, deadline: Deadline) -> list[list[flint.fmpq]]:
    """Weights w with Σ w f = 0, in reduced row echelon form."""
    rates = rates_with_values(scenario)
    ring = Ring(list(dict.fromkeys([*species_symbols(scenario), *leaves(rates)])), deadline)
    try:
        fractions, common = [ring.fraction(rate) for rate in rates], ring.one
        for _, below in fractions:
            common = ring.times(common, below / below.gcd(common))
        numerators = [ring.times(above, common / below).to_dict() for above, below in fractions]
    except GaveUpError:
        return []
    terms = {powers for numerator in numerators for powers in numerator} or {()}
    basis, count = flint.fmpz_mat(
        [[one.get(powers, 0) for one in numerators] for powers in terms]
    ).nullspace()
    return flint.fmpq_mat(basis.transpose()).rref()[0].tolist()[:count]
