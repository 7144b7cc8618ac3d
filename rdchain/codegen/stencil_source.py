"""The source of the kernels that `codegen.stencil` describes."""

import itertools
from collections.abc import Callable, Sequence

from rdchain.codegen.assignments import VOCABULARY, Assignments
from rdchain.codegen.cache import Notes
from rdchain.codegen.calculus import derivative, to_term
from rdchain.codegen.compiler import compile_source
from rdchain.codegen.ir import FLOAT, INT, pointer
from rdchain.codegen.layout import LANES
from rdchain.codegen.rare import for_rare_species
from rdchain.codegen.source import (
    TIME,
    Inputs,
    compile_pointwise,
    finite_or_zero,
    numbered,
    pointwise_function,
    under_roots,
    with_accurate_responses,
)
from rdchain.codegen.terms import ZERO, Term, add, function
from rdchain.expressions import tree
from rdchain.space.stencil import Stencil


def _by_parts(rate: Term, neighbours: Sequence[Term], join: Callable[[Term, Term], Term]) -> Term:
    """Split a rate into reactions and movement, also within a habitat's `where`, and join them anew."""
    if rate.kind == "where":
        return function("where", rate.args[0], *(_by_parts(one, neighbours, join) for one in rate.args[1:]))
    local = add(*(one for one in rate.terms if not one.has(*neighbours)))
    return join(local, rate - local)


def _terms_of(stencil: Stencil) -> tuple[Inputs, list[Term]]:
    slots, count = numbered("y", len(stencil.slots)), len(stencil.signed)
    constants, fields = numbered("p", len(stencil.constants)), numbered("f", len(stencil.fields))
    symbols = {one.value: one for one in (*slots, *constants, *fields)} | {tree.TIME: TIME}

    def accurate(local: Term, moving: Term) -> Term:
        return with_accurate_responses(local, slots[:count]) + moving

    typed: dict[Term, int] = {}
    rates = [_by_parts(to_term(rate, symbols, typed), slots[count:], accurate) for rate in stencil.rates]
    densities = {one for one, slot in zip(slots, stencil.slots, strict=True) if not stencil.signed[slot[0]]}
    return Inputs(slots, constants, fields, frozenset(densities & under_roots(rates)), typed), rates


def cell_program(stencil: Stencil, order: tuple[int, ...] | None) -> tuple[str, Notes]:
    inputs, rates = _terms_of(stencil)
    entries = itertools.product(enumerate(rates), enumerate(inputs.species))
    slopes = {(i, j): derivative(rate, slot) for (i, rate), (j, slot) in entries}
    slopes = {entry: slope for entry, slope in slopes.items() if slope is not ZERO}
    faces = None
    if order is not None:
        faces = len(order), [shift * len(order) + order.index(species) for species, _, shift in stencil.slots]
        rates = [rates[species] for species in order]
    outputs = {
        "rates": rates,
        "jacobian": list(slopes.values()),
        "dfdt": [derivative(rate, TIME) for rate in rates],
    }
    source = "\n\n".join(
        pointwise_function(name, inputs, values, rare=False, faces=faces) for name, values in outputs.items()
    )
    return compile_pointwise(source, LANES if faces else 1), {"entries": list(slopes), "source": source}


def _along_a_row(head: list[str], inputs: Inputs, body: list[str]) -> str:
    head = head + [f"    {one.value} = p[{at}]" for at, one in enumerate(inputs.parameters)]
    return "\n".join(
        [
            *head,
            f"    for i in range(0, length, {LANES}):",
            *(f"        {line}" for line in body or ["break"]),
            "",
        ]
    )


def _values_in_a_row(inputs: Inputs, species: Sequence[str]) -> Assignments:
    fields = [f"load(f, {at} * pitch + i)" for at in range(len(inputs.fields))]
    return Assignments(inputs.read(species, fields), inputs.typed, reciprocals=True)


def row_program(stencil: Stencil, last_axis: int) -> tuple[str, Notes]:
    inputs, rates = _terms_of(stencil)
    neighbours = list(dict.fromkeys(slot[1:] for slot in stencil.slots if slot[2] and slot[1] != last_axis))
    head = [
        "def row(t, rows, out, others, count, f, p, weights, pitch, length):",
        "    a, b = weights[0], weights[1]",
        *(f"    r{at} = doubles(rows[{at}])" for at in range(1 + len(neighbours))),
    ]
    slots, own = [], range(len(rates))
    for species, axis, shift in stencil.slots:
        row, along = (1 + neighbours.index((axis, shift)), 0) if (axis, shift) in neighbours else (0, shift)
        slots.append(f"load(r{row}, {species} * pitch + i + {along})")
    values = _values_in_a_row(inputs, slots)
    body = []
    for at, rate in enumerate(rates):
        text = values.text(for_rare_species(rate, inputs.species[: len(rates)], slope=False))
        body += [*values.new_lines(), f"sum{at} = b * {slots[at]} + a * {text}"]

    def gains(term: str) -> list[str]:
        head = f"    c, other = weights[2 + {term}], doubles(others[{term}])"
        return [head, *(f"    sum{at} += c * load(other, {at} * pitch + i)" for at in own)]

    body += [
        "if count & 1:",
        *gains("0"),
        "for k in rolled(count & 1, count, 2):",
        *gains("k"),
        *gains("k + 1"),
    ]
    body += [f"store(out, {at} * pitch + i, sum{at})" for at in own]
    source, numbers, addresses = _along_a_row(head, inputs, body), pointer(FLOAT), pointer(INT)
    arguments = (FLOAT, addresses, numbers, addresses, INT, numbers, numbers, numbers, INT, INT)
    program = compile_source(source, VOCABULARY, {"row": arguments}, fuse=True)
    return program, {"neighbours": neighbours, "operations": values.operations, "source": source}


def local_jacobian_program(stencil: Stencil, order: tuple[int, ...]) -> tuple[str, Notes]:
    inputs, rates = _terms_of(stencil)
    own, neighbours = inputs.species[: len(rates)], inputs.species[len(rates) :]
    rates = [_by_parts(rate, neighbours, lambda local, _: local) for rate in rates]
    values, body = _values_in_a_row(inputs, [f"load(y, {at} * pitch + i)" for at in range(len(own))]), []
    for entry, (i, j) in enumerate(itertools.product(order, order)):
        if (slope := derivative(rates[i], own[j])) is not ZERO:
            text = finite_or_zero(slope, values.text(for_rare_species(slope, own, slope=True)))
            body += [*values.new_lines(), f"store(out, {entry} * pitch + i, {text})"]
    source = _along_a_row(["def jacobian(t, y, out, f, p, pitch, length):"], inputs, body)
    arguments = (FLOAT, *[pointer(FLOAT)] * 4, INT, INT)
    return compile_source(source, VOCABULARY, {"jacobian": arguments}, fuse=True), {"source": source}
