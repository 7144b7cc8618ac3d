"""The source of the kernels that `codegen.columns` describes."""

from __future__ import annotations

from rdchain.codegen.assignments import VOCABULARY, Assignments
from rdchain.codegen.cache import Notes
from rdchain.codegen.calculus import derivative, to_term
from rdchain.codegen.columns import ColumnProgram
from rdchain.codegen.compiler import compile_source
from rdchain.codegen.ir import FLOAT, INT, pointer
from rdchain.codegen.layout import LANES
from rdchain.codegen.per_capita import per_capita
from rdchain.codegen.source import TIME, Inputs, finite_or_zero, numbered, under_roots
from rdchain.codegen.terms import ZERO, Term, add
from rdchain.expressions import tree

Result = tuple[Term, bool]
"""A term, and whether zero takes its place where it is not finite."""


def write_program(program: ColumnProgram) -> tuple[str, Notes]:
    names, typed = numbered("c", len(program.is_uniform)), dict[Term, int]()
    symbols = {one.value: one for one in names} | {tree.TIME: TIME}
    terms, notes = [to_term(formula, symbols, typed) for formula in program.formulas], Notes()
    results = [[(term, False)] for term in terms]
    if program.kind == "slopes":
        moving = [(TIME if at < 0 else names[at], names[rate]) for at, rate in program.pairs]
        results = [[(derivative(term, one) * rate, True) for one, rate in moving] for term in terms]
    elif program.kind == "noise":
        results, notes = _noise(program, terms, names)
    densities = {one for one, is_density in zip(names, program.is_density, strict=True) if is_density}
    varying = [one for one, uniform in zip(names, program.is_uniform, strict=True) if not uniform]
    reads = [f"load(at_{one.value}, i)" if program.in_lanes else f"at_{one.value}[0]" for one in varying]
    inputs = Inputs(varying, (), (), frozenset(densities & under_roots(terms)), typed)
    values, body = Assignments(inputs.read(reads, ()), typed), []
    for number, parts in enumerate(results):
        texts = [
            finite_or_zero(term, values.text(term)) if guarded else values.text(term)
            for term, guarded in parts
            if term is not ZERO
        ]
        total = " + ".join(texts) or "0.0"
        body += values.new_lines()
        body.append(f"store(out{number}, i, {total})" if program.in_lanes else f"out{number}[0] = {total}")
    head = [
        f"{one.value} = doubles(table[{at}])[0]"
        if one not in varying
        else f"at_{one.value} = doubles(table[{at}])"
        for at, one in enumerate(names)
    ]
    head += [f"out{number} = doubles(table[{len(names) + number}])" for number in range(len(results))]
    if program.in_lanes:
        body = [f"for i in range(first, last, {LANES}):", *(f"    {line}" for line in body)]
    source = "\n    ".join(["def apply(t, table, first, last):", *head, *body]) + "\n"
    code = compile_source(source, VOCABULARY, {"apply": (FLOAT, pointer(INT), INT, INT)})
    return code, notes | {"source": source}


def _noise(
    program: ColumnProgram, strengths: list[Term], names: list[Term]
) -> tuple[list[list[Result]], Notes]:
    """A kick follows u' = g ΔW for unit time. Itô's calculus takes off ½ g ∂g/∂u times the variance."""
    results, relative, variance = list[list[Result]](), [], names[-1]
    for g, (species, increment), wanted in zip(strengths, program.pairs, program.relative, strict=True):
        u, quotient = names[species], per_capita(g, names[species]) if wanted else None
        if quotient is None:
            # As the slope of g², this has a value at 0 for a square root too.
            correction = derivative(g**2, u) * variance / 4
        else:
            g = quotient
            correction = add(g**2, u * g * derivative(g, u)) * variance / 2
        if program.ito:
            # This is its flow to second order, which the kick's stages do not give it.
            slope = derivative(correction, u) if quotient is None else u * derivative(correction, u)
            correction = add(-correction, correction * slope / 2)
        results += [[(g * names[increment], False)], [(g * variance**0.5, False)], [(correction, True)]]
        relative.append(quotient is not None)
    read = {one for parts in results for term, _ in parts for one in term.symbols}
    return results, {"relative": relative, "reads": [one in read for one in names]}
