"""The weights of the sums that a model's rates keep.

The rates are sampled in ball arithmetic, and not compared as formulas. So it does not matter how a term is
written, and shares such as 0.37 and 1 - 0.37 add up although they are rounded.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rdchain.analysis.equilibria.linearisation import LocalModel, Model, linearise
from rdchain.arrays import Floats
from rdchain.expressions.balls import ROUND_OFF
from rdchain.expressions.rules import applied, gap_of, thresholds_in
from rdchain.expressions.tree import TIME, Call, Formula, Number, evaluate, names_in, substitute

# The rates are sampled at these multiples of the start, since a loss may matter at one scale only.
_SAMPLED_DECADES = (0, 0, -1, 1, -3, 3, -6, 6, -12, 12)
_MOST_BASES_TRIED = 2000


def solved(rows: Floats, preference: Floats) -> tuple[list[int], Floats]:
    """Linear equations, each solved for the unknown of greatest `preference`: those unknowns, and the rows.

    An equation is left out if it has only unknowns whose preference is 0.
    """
    rows = rows.copy()
    pivots, used = [], []
    for index, row in enumerate(rows):
        if (shares := np.abs(row[: len(preference)]) * preference).any():
            pivots.append(int(shares.argmax()))
            used.append(index)
            row /= row[pivots[-1]]
            removed = np.outer(rows[:, pivots[-1]] * (np.arange(len(rows)) != index), row)
            rows[:] = np.where(np.abs(rows - removed) <= 1e-13 * np.abs(removed), 0.0, rows - removed)
    return pivots, rows[used]


def kept_weights(model: Model, state: Floats) -> Floats:
    """Return the rows w for which w·f = 0 at every state, as far as round-off in the parameters can tell."""
    count = len(state)
    if model.equations.axes:
        return np.zeros((0, count))
    rows = errors = np.zeros((0, count))
    for values, doubts in _samples(model, state):
        rows, errors, pivots = _row_reduced(np.vstack([rows, values]), np.vstack([errors, doubts]))
        if len(pivots) == count:
            return np.zeros((0, count))
    if not len(values):
        return np.zeros((0, count))
    free = np.setdiff1d(np.arange(count), pivots)
    weights = np.eye(count)[free]
    weights[:, pivots] = -rows[:, free].T
    return _tidied(weights)


def _samples(model: Model, state: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Vectors to which the weights are orthogonal, with their errors: the rates, and their derivatives.

    Half the samples take the branches of every switch at random, so that a narrow window is not missed.
    """
    random, equations = np.random.default_rng(0), model.equations
    typical = np.where(state != 0, np.abs(state), np.abs(state).max() or 1.0)
    found = np.zeros((2, 0, len(state)))
    switched = any(thresholds_in(*equations.rates))
    for decade, forced in itertools.product(_SAMPLED_DECADES, (False, True) if switched else (False,)):
        rates = equations.rates
        if forced:
            sides = defaultdict[str, bool](lambda: bool(random.integers(2)))
            probe = dict(zip((TIME, *equations.species), random.uniform(0.5, 2, 1 + len(state)), strict=True))
            rates = tuple(_on_branches(rate, model.parameters, probe, sides) for rate in rates)
        rates = tuple(substitute(rate, {TIME: Number(0.7371 * 2.0**decade)}) for rate in rates)
        sample = typical * 10.0 ** (decade + random.uniform(-1, 1, len(state)))
        linear = linearise(LocalModel(replace(equations, rates=rates), model.parameters), sample)
        values = np.vstack([linear.rates, linear.jacobian.T])
        errors = np.vstack([linear.rate_errors, linear.errors.T]) + ROUND_OFF * np.abs(values)
        defined = (np.abs(values) + errors < 1e150).all(axis=1)
        if defined.any():
            found = np.array([values[defined], errors[defined] + 1e-250])
        yield found[0], found[1]


def _on_branches(
    node: Formula, parameters: Mapping[str, float], probe: Mapping[str, float], sides: Mapping[str, bool]
) -> Formula:
    """Hold each switch on one side. Those on one threshold, as u > v and v >= u are, stay consistent.

    They are known by the size of their gap at the probe. A switch on parameters alone stays as it is.
    """
    if not isinstance(node, Call) or parameters.keys() >= {*names_in(node)}:
        return node
    held = Call(node.operation, tuple(_on_branches(one, parameters, probe, sides) for one in node.arguments))
    if node.entry.is_periodic or not node.entry.has_threshold:
        return held
    gap = float(evaluate(gap_of(node), {**parameters, **probe}))
    return applied(node.entry.pieces[2 * (sides[f"{abs(gap):.12g}"] != (gap > 0))], held)


def _row_reduced(rows: Floats, errors: Floats) -> tuple[Floats, Floats, list[int]]:
    """Gauss-Jordan elimination in which an entry counts as zero if its error could account for it."""
    pivots, used = list[int](), list[int]()
    while True:
        dropped = np.where(np.abs(rows) > 4 * errors, 0.0, rows)
        rows, errors = rows - dropped, errors + np.abs(dropped)
        precision = np.abs(rows) / (errors + 1e-300)
        precision[used] = 0.0
        if not precision.any():
            return rows[used], errors[used], pivots
        # Of the entries that are known well, the one in the sparsest row spreads the least error.
        merit = precision / np.count_nonzero(rows, axis=1, keepdims=True).clip(1)
        row, column = np.unravel_index(merit.argmax(), rows.shape)
        pivot, pivot_error = rows[row, column], errors[row, column]
        unit = rows[row] / pivot
        unit_errors = (errors[row] + np.abs(unit) * pivot_error) / abs(pivot)
        factors, factor_errors = rows[:, [column]], errors[:, [column]]
        errors = errors + np.abs(factors) * unit_errors + factor_errors * np.abs(unit)
        rows = rows - factors * unit
        unit_errors[column] = errors[:, column] = 0.0
        rows[row], errors[row] = unit, unit_errors + 0.25 * ROUND_OFF * np.abs(unit)
        pivots.append(int(column))
        used.append(int(row))


def _tidied(weights: Floats) -> Floats:
    """Return the basis that a person would write, with a first weight of 1 and, if possible, none below 0."""
    choices = itertools.combinations(np.flatnonzero(weights.any(axis=0)), len(weights))
    for columns in itertools.islice(choices, _MOST_BASES_TRIED):
        pivots, rows = solved(weights, np.isin(np.arange(weights.shape[1]), columns).astype(float))
        if len(pivots) == len(weights) and (rows >= 0).all():
            weights = rows
            break
    firsts = (weights != 0).argmax(axis=1)
    weights = weights / weights[np.arange(len(weights)), firsts, None]
    return np.vectorize(_simple, otypes=[float])(weights[np.argsort(firsts, kind="stable")])


def _simple(weight: float) -> float:
    simple = float(Fraction(weight).limit_denominator(1000))
    return simple if abs(simple - weight) <= 1e-13 * abs(weight) else weight
