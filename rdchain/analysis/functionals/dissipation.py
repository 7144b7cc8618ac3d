"""The proof that a functional's rate of change is never positive, and that it is zero only at rest.

With x = u - u*, minus that rate is written as xᵀ Q(u) x, plus a multiple of each absent species. The pivots
of Q and those multiples must be positive at all densities.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import coupled_groups
from rdchain.analysis.functionals.quotients import ExactRates, Polynomial, Quotient, Rational
from rdchain.analysis.functionals.signs import Signs

_LARGEST_BLOCK = 30


@dataclass(frozen=True)
class Dissipation:
    terms: list[Quotient]
    """Their sum is the rate of change."""
    pinned: set[int]
    """The species that must be at rest for that to be zero."""


def dissipation(
    rates: ExactRates, signs: Signs, rest: list[Rational], change: Quotient, losses: dict[int, Rational]
) -> Dissipation | None:
    """`losses` gives the part of the change that is linear in each absent species, at rest."""
    if (sign := signs.of(Quotient(change.below, rates.one))) is None:
        return None
    below, apart = sign * change.below, [rates.variables[at] * loss for at, loss in losses.items() if loss]
    whole = -sign * change.above
    for is_reversed in False, True:
        order = sorted(range(rates.count), reverse=not is_reversed)
        if found := _as_squares(rates, signs, rest, whole, below, order, set(losses)):
            return found
        # Between competitors, the term with both belongs in the quadratic form.
        rest_of_it = whole + below * sum(one.above for one in apart)
        if losses and (found := _as_squares(rates, signs, rest, rest_of_it, below, order, set())):
            return Dissipation(found.terms + apart, found.pinned | {at for at in losses if losses[at]})
    if len(losses) != 1 or not all(losses.values()) or rates.owner is not None:
        return None
    # Failing those forms, the rate's sign may be shown as a whole wherever the absent species is there.
    within = _as_squares(rates, signs, rest, whole.subs(dict.fromkeys(losses, 0)), below, order, set())
    if within and signs.of(Quotient(whole, rates.one)) == 1:
        return Dissipation([change], within.pinned | set(losses))
    return None


def _as_squares(
    rates: ExactRates,
    signs: Signs,
    rest: list[Rational],
    whole: Polynomial,
    below: Polynomial,
    order: list[int],
    absent: set[int],
) -> Dissipation | None:
    """A term that could go to several places goes to the first species in `order`."""
    variables = rates.context.gens()
    levels = [level * (at != rates.owner) for at, level in enumerate(rest)] + [0] * len(rates.parts)
    gaps = [variable - level for variable, level in zip(variables, levels, strict=True)]
    shifted = whole.compose(*(variable + level for variable, level in zip(variables, levels, strict=True)))
    groups: dict[tuple[int, ...], dict[Any, Rational]] = defaultdict(dict)
    for powers, coefficient in shifted.terms():
        used = [at for at in order if powers[at] and at != rates.owner]
        squared = [(at, at) for at in used if powers[at] > 1]
        key = next(iter([(at,) for at in used if at in absent] + squared), tuple(sorted(used[:2])))
        if len(key) == 1 and key[0] not in absent:
            return None
        groups[key][tuple(power - key.count(at) for at, power in enumerate(powers))] = coefficient
    entries = {key: rates.context.from_dict(terms).compose(*gaps) for key, terms in groups.items()}
    pinned = {key[0] for key in entries if len(key) == 1}
    if any(signs.of(Quotient(entries[at,], rates.one)) != 1 for at in pinned):
        return None
    if () in entries:
        if rates.owner is None or not _is_positive_beside(
            signs, Quotient(entries[()], rates.one), rates.owner, rest
        ):
            return None
        pinned.add(rates.owner)
    for block in _blocks([key for key in entries if len(key) == 2], rates.count):
        matrix = [
            [entries.get((min(i, j), max(i, j)), 0 * rates.one) * (1 + (i == j)) for j in block]
            for i in block
        ]
        if (is_definite := _definiteness(rates, signs, matrix)) is None:
            return None
        pinned.update(block if is_definite else ())
    terms = []
    for key, entry in sorted(entries.items()):
        for at in key:
            entry = entry * gaps[at]
        terms.append(Quotient.of(-entry, below))
    return Dissipation(terms, pinned)


def _is_positive_beside(signs: Signs, whole: Quotient, species: int, rest: list[Rational]) -> bool:
    return signs.on_both_sides(whole, species) == (1, 1) if rest[species] else signs.of(whole) == 1


def _blocks(pairs: list[tuple[int, ...]], count: int) -> list[list[int]]:
    """Return the groups of species that the quadratic form's entries link."""
    links = np.zeros((count, count))
    for i, j in pairs:
        links[i, j] = links[j, i] = 1
    return [group.tolist() for group in coupled_groups(links) if links[group].any()]


def _definiteness(rates: ExactRates, signs: Signs, matrix: list[list[Polynomial]]) -> bool | None:
    """Return True if it is positive definite, and False if semidefinite, by Bareiss' elimination."""
    last = rates.one
    while len(matrix) <= _LARGEST_BLOCK:
        if not any(entry for row in matrix for entry in row):
            return not matrix
        (pivot, *first), *others = matrix
        if signs.of(Quotient(pivot, rates.one)) != 1:
            return None
        matrix = [
            [(pivot * a - row[0] * b) / last for a, b in zip(row[1:], first, strict=True)] for row in others
        ]
        last = pivot
    return None


def free_species(
    rates: ExactRates, signs: Signs, rest: list[Rational], changes: list[Quotient], pinned: set[int]
) -> set[int]:
    """Return those that may still move while the functional is constant. This is LaSalle's principle.

    A species that stays at rest has a rate of zero, which may fix the one other species that it depends on.
    """
    pinned, count = set(pinned), -1
    while count < len(pinned):
        count = len(pinned)
        values = {at: value for one in pinned for at, value in rates.values_with(one, rest[one]).items()}
        for left in (
            Quotient(changes[one].above.subs(values), rates.one) for one in list(pinned) if rest[one]
        ):
            if len(unknown := rates.species_in(left.above)) == 1:
                (one,) = unknown
                if all(signs.on_both_sides(left, one) if rest[one] else [signs.of(left)]):
                    pinned.add(one)
    return set(range(rates.count)) - pinned
