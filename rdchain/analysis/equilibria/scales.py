"""The sizes of the species that a model's own numbers suggest.

At an equilibrium some terms of each rate balance, and a response such as tanh(u/h) turns where its argument
is near 1. In the logarithms of the densities, each such balance is a linear equation. Solving random subsets
of them gives states at every scale that the parameters suggest, whatever the units.
"""

import math

import numpy as np

from rdchain.analysis.equilibria.linearisation import Model
from rdchain.arrays import Floats
from rdchain.expressions.tree import Call, Formula, Name, evaluate, names_in

_MOST_TERMS, _MOST_BALANCES = 8, 2000


def suggested_states(model: Model, typical: Floats, count: int) -> Floats:
    """States as [state, species], the same at every call. `typical` settles what no balance does."""
    balances, size = _Balances(model, np.abs(typical)).rows, len(typical)
    random = np.random.default_rng(0)
    if len(balances) > _MOST_BALANCES:
        balances = [balances[index] for index in random.permutation(len(balances))[:_MOST_BALANCES]]
    rows = np.reshape(balances, (-1, size + 1))
    # The weights differ so widely that the heaviest balances hold almost exactly, and the rest give way.
    weights = 10 ** random.uniform(-3, 3, (count, len(rows)))
    normal = (weights[:, None, :] * rows[:, :-1].T) @ rows
    logs = np.linalg.solve(normal[..., :-1] + 1e-5 * np.eye(size), -normal[..., -1:])[..., 0]
    logs += random.normal(size=logs.shape) * np.linspace(0, 2, count)[:, None]
    signs = np.where(np.array(model.equations.signed) & (random.random(logs.shape) < 0.5), -1, 1)
    return np.asarray(signs * np.abs(typical) * np.exp(logs.clip(-200, 200)))


class _Balances:
    """A term's size is a row: its power of each species, and then its logarithm at the typical state."""

    def __init__(self, model: Model, typical: Floats) -> None:
        self._parameters, self._one = model.parameters, np.zeros(len(typical) + 1)
        self._species = {
            name: np.append(np.arange(len(typical)) == index, math.log(typical[index]))
            for index, name in enumerate(model.equations.species)
        }
        self._known: dict[Formula, list[Floats]] = {}
        self.rows: list[Floats] = []
        for rate in model.equations.rates:
            self._balance(self._terms(rate))

    def _balance(self, terms: list[Floats]) -> None:
        for index, term in enumerate(terms):
            self.rows += [term - other for other in terms[:index][-_MOST_TERMS:] if (term - other)[:-1].any()]

    def _constant(self, node: Formula) -> float | None:
        if any(name in self._species for name in names_in(node)):
            return None
        return float(evaluate(node, self._parameters))

    def _terms(self, node: Formula) -> list[Floats]:
        """Return the sizes that the formula can have, as one of its terms or another outweighs the rest."""
        if node not in self._known:
            self._known[node] = self._new_terms(node)
        return self._known[node]

    def _new_terms(self, node: Formula) -> list[Floats]:
        if (value := self._constant(node)) is not None:
            return [np.append(self._one[1:], math.log(abs(value)))] if 0 < abs(value) < math.inf else []
        if isinstance(node, Name):
            return [self._species[node.name]]
        assert isinstance(node, Call)
        parts = [self._terms(part) for part in node.arguments]
        if node.operation in ("add", "subtract", "negate"):
            return [term for part in parts for term in part]
        if node.operation == "where":
            return parts[1] + parts[2]
        power = 0.5 if node.operation == "sqrt" else self._constant(node.arguments[-1])
        for part in parts:
            self._balance(part)
        if node.operation in ("multiply", "divide"):
            sign = 1 if node.operation == "multiply" else -1
            return [first + sign * second for first in parts[0] for second in parts[1]][:_MOST_TERMS]
        if node.operation in ("sqrt", "power") and power is not None and math.isfinite(power):
            return [power * term for term in parts[0]]
        arguments = [term for part in parts for term in part]
        if node.entry.pieces and len(parts) > 1:
            self._balance(arguments)
            return [self._one] if node.entry.smoothness == "step" else arguments
        if node.entry.smoothness == "kink":
            return arguments
        self._balance([self._one, *arguments])
        return [self._one]
