"""The Jacobian and the equilibria as formulas in the parameters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from rdchain.analysis.algebra.elimination import Triangle, triangles
from rdchain.analysis.algebra.polynomials import Deadline, GaveUpError, Polynomial, Ring, leaves
from rdchain.analysis.algebra.rates import Rates, faces, species_symbols
from rdchain.analysis.rest_points import TIME_LIMIT, require_equilibria
from rdchain.analysis.typesetting import as_latex, as_text, plain_formula
from rdchain.loading import Source, load
from rdchain.model.symbolic import Expression, to_sympy

_MOST_TERMS = 60


@dataclass(frozen=True)
class ClosedForm:
    state: dict[Expression, Expression]
    """In the order in which to work them out. A value may use those before it, and the `roots`."""
    roots: tuple[Expression, ...]
    """Expressions that must be zero, for the species that have no closed form."""
    conditions: tuple[Expression, ...] | None
    """What must be positive for it to be feasible, or None if it never is."""


@dataclass(frozen=True, repr=False)
class ClosedForms:
    """Made by `closed_forms`. The formulas are sympy expressions."""

    species: tuple[Expression, ...]
    jacobian: Any
    equilibria: tuple[ClosedForm, ...]
    complete: bool
    """False if time ran out, or some formulas were too long to be of use."""

    def latex(self) -> str:
        return as_latex(self)

    def to_dict(self) -> dict[str, Any]:
        return {
            "jacobian": [list(map(plain_formula, row)) for row in self.jacobian.tolist()],
            "equilibria": [
                {
                    "state": {str(one): plain_formula(value) for one, value in form.state.items()},
                    "zero": list(map(plain_formula, form.roots)),
                    "positive_if_feasible": None
                    if form.conditions is None
                    else list(map(plain_formula, form.conditions)),
                }
                for form in self.equilibria
            ],
            "complete": self.complete,
            "latex": self.latex(),
        }

    def __repr__(self) -> str:
        return as_text(self)


def closed_forms(scenario: Source, *, time_limit: float = TIME_LIMIT) -> ClosedForms:
    """The Jacobian, and the equilibria with their conditions of feasibility, for general parameters.

    Each parameter is taken to keep the sign that it has in the scenario. Special values, at which
    equilibria merge or form curves, are left out.
    """
    scenario = load(scenario)
    require_equilibria(scenario)
    species = species_symbols(scenario)
    symbols = {str(one): one for one in species}
    for name, value in scenario.parameters.items():
        symbols[name] = sympy.Symbol(
            name, **{"positive" if value > 0 else "negative" if value else "real": True}
        )
    rates = tuple(to_sympy(rate, symbols, readable=True) for rate in scenario.equations.rates)
    densities = [one for one, signed in zip(species, scenario.equations.signed, strict=True) if not signed]
    forms, complete, deadline = [], True, Deadline(time_limit)
    try:
        for present, on_face in sorted(faces(rates, species, deadline), key=lambda face: len(face[0])):
            try:
                forms += _Face(on_face, species, present, densities, deadline).forms()
            except GaveUpError:
                complete = False
    except GaveUpError:
        complete = False
    return ClosedForms(tuple(species), sympy.Matrix(rates).jacobian(species), tuple(forms), complete)


class _Face:
    """A part such as exp(-a u) is solved for as an unknown of its own, and then tied to its species."""

    def __init__(
        self,
        rates: Rates,
        species: Sequence[Expression],
        present: Sequence[Expression],
        densities: Sequence[Expression],
        deadline: Deadline,
    ) -> None:
        self.rates, self.present = rates, present
        self.absent = {one: sympy.S.Zero for one in species if one not in present}
        self.densities = [one for one in present if one in densities]
        parts = [part for part in leaves(rates) if part not in present]
        self.curves = [part for part in parts if part.has(*present)]
        constants = [part for part in parts if part not in self.curves]
        self.ring = Ring([*present, *self.curves], deadline, constants or [sympy.Dummy()])

    def forms(self) -> list[ClosedForm]:
        above, below = zip(*map(self.ring.fraction, self.rates), strict=True)
        inside = [at for at, one in enumerate(self.present) if any(curve.has(one) for curve in self.curves)]
        nonzero = [*below, *self.ring.variables[: len(self.present)]]
        found = [
            form
            for triangle in triangles(self.ring, above, nonzero, inside)
            for form in self._solve(triangle)
        ]
        return list({repr(form): form for form in found}.values())

    def _solve(self, triangle: Triangle) -> Iterator[ClosedForm]:
        ring, solved = self.ring, []
        cases: list[tuple[dict[Expression, Expression], list[Expression], list[Expression]]] = [({}, [], [])]
        for link in triangle.links:
            polynomial, unknown = link.polynomial, ring.generators[link.variable]
            for earlier in reversed(solved):
                polynomial = ring.remainder(polynomial, earlier.polynomial, earlier.variable)
            parts = ring.coefficients(polynomial, link.variable)
            if (
                len(parts) == 2
                and not any(ring.unknowns_in(part) for part in parts)
                and unknown in self.present
            ):
                solved.append(link)
            # A formula in the species before it is often far shorter than one in the parameters alone.
            if len(polynomial) > max(len(link.polynomial), 12):
                parts = ring.coefficients(link.polynomial, link.variable)
            values, real = self._roots(parts)
            if unknown in self.curves or not values:
                equation = unknown - values[0] if len(values) == 1 else self._sum(parts, unknown)
                cases = [(state, [*roots, equation], conditions) for state, roots, conditions in cases]
            else:
                cases = [
                    (state | {unknown: value}, roots, conditions + real)
                    for state, roots, conditions in cases
                    for value in values
                ]
        for state, roots, conditions in cases:
            if (form := self._finish(state, roots, conditions)) is not None:
                yield form

    def _roots(self, parts: list[Polynomial]) -> tuple[list[Expression], list[Expression]]:
        """Those of a linear or quadratic polynomial, and what must be positive for them to be real."""
        if sum(map(len, parts)) > _MOST_TERMS:
            raise GaveUpError
        if len(parts) == 2:
            return [-self._factored(parts[0]) / self._factored(parts[1])], []
        if len(parts) > 3:
            return [], []
        c, b, a = parts
        if b.is_zero():
            square = -self._factored(c) / self._factored(a)
            return [sympy.sqrt(square), -sympy.sqrt(square)], [square]
        discriminant = self._factored(b * b - 4 * a * c)
        if len(b * b - 4 * a * c) > 2 * (len(a) + len(b) + len(c)):
            discriminant = self._factored(b) ** 2 - 4 * self._factored(a) * self._factored(c)
        root, scale = sympy.sqrt(discriminant), 1 / (2 * self._factored(a))
        return [(sign * root - self._factored(b)) * scale for sign in (1, -1)], [discriminant]

    def _sum(self, parts: list[Polynomial], unknown: Expression) -> Expression:
        return sympy.Add(*(self._factored(part) * unknown**power for power, part in enumerate(parts)))

    def _factored(self, polynomial: Polynomial) -> Expression:
        constant, factors = self.ring.checked(polynomial).factor()
        return sympy.Mul(int(constant), *(self.ring.expression(factor) ** power for factor, power in factors))

    def _finish(
        self, state: dict[Expression, Expression], roots: list[Expression], conditions: list[Expression]
    ) -> ClosedForm | None:
        for equation in list(roots):
            unknowns = [one for one in self.present if equation.has(one)]
            if (
                len(unknowns) == 1
                and unknowns[0] not in state
                and (value := _inverted(equation, unknowns[0])) is not None
            ):
                roots = [other for other in roots if other is not equation]
                state = {unknowns[0]: value} | state
                conditions = conditions + [part.args[0] for part in value.atoms(sympy.log)]
        if len(state) + len(roots) > len(self.present):
            return None
        ordered: dict[Expression, Expression] = {}
        while waiting := [one for one in state if one not in ordered]:
            ready = [one for one in waiting if not state[one].has(*waiting)]
            if not ready:
                roots, state = (
                    [*roots, waiting[0] - state[waiting[0]]],
                    {k: v for k, v in state.items() if k != waiting[0]},
                )
            ordered |= {one: state[one] for one in ready}
        positive = [*conditions, *(ordered.get(one, one) for one in self.densities)]
        free = [one for one in self.densities if one not in ordered]
        return ClosedForm(self.absent | ordered, tuple(roots), _simplified(positive, self.densities, free))


def _inverted(equation: Expression, unknown: Expression) -> Expression | None:
    """The solution, if the unknown stands once, under functions that can be undone."""
    side, value = equation, sympy.S.Zero
    while side != unknown:
        if side.is_Add or side.is_Mul:
            apart, inner = side.as_independent(unknown, as_Add=side.is_Add)
            if inner == side:
                return None
            side, value = inner, value - apart if side.is_Add else value / apart
        elif isinstance(side, sympy.exp | sympy.log | sympy.tanh):
            side, value = (
                side.args[0],
                side.inverse()(value) if not isinstance(side, sympy.exp) else sympy.log(value),
            )
        elif side.is_Pow and not side.exp.has(unknown) and not side.exp.is_even:
            side, value = side.base, value ** (1 / side.exp)
        else:
            return None
    return None if value.has(sympy.zoo, sympy.I) else value


def _simplified(
    positive: list[Expression], densities: Sequence[Expression], free: Sequence[Expression]
) -> tuple[Expression, ...] | None:
    """The same conditions, without the factors whose sign the others or the parameters' signs settle."""
    known = {one: sympy.Dummy(positive=True) for one in densities}
    kept: list[Expression] = []
    for quantity in positive:
        sign, open_factors = 1, []
        for factor in sympy.Mul.make_args(quantity):
            base, power = factor.as_base_exp()
            if power.is_even or (power.is_Rational and not power.is_Integer):
                continue
            base = base if power.is_odd else factor
            trial = base if quantity in free else base.xreplace(known)
            if trial.is_negative or -base in kept:
                sign = -sign
            elif not (trial.is_positive or base in kept):
                open_factors.append(base)
        if open_factors:
            kept.append(sympy.Mul(sign * open_factors[0], *open_factors[1:]))
        elif sign < 0:
            return None
    return tuple(kept)
