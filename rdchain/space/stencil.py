"""Rates in a cell and its neighbours, with all that does not change during a run taken out of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from rdchain.expressions.tree import TIME, Call, Formula, Name, calls_in, evaluate, names_in
from rdchain.model.scenario import Equations, Scenario
from rdchain.space.fluxes import INSIDE, split_name


@dataclass(frozen=True)
class Stencil:
    """The rates use t and the names y0, y1... (slots), f0, f1... (fields) and p0, p1... (constants)."""

    rates: tuple[Formula, ...]
    signed: tuple[bool, ...]
    slots: tuple[tuple[int, int, int], ...]
    """Species, axis and shift. The cell's own species come first."""
    fields: tuple[Formula, ...]
    constants: tuple[Formula, ...]

    @property
    def autonomous(self) -> bool:
        return TIME not in names_in(*self.rates)

    @property
    def key(self) -> str:
        """All that its machine code depends on."""
        return repr((self.rates, self.signed, self.slots, len(self.fields), len(self.constants)))


def stencil_of(scenario: Scenario, rates: Sequence[Formula]) -> Stencil:
    return _stencil(tuple(rates), scenario.equations, frozenset((*scenario.places, INSIDE)))


def _cancelling_sums(equations: Equations) -> set[Formula]:
    """Return the rates' sums, such as tanh(u - k) + tanh(k), whose terms cancel as a species vanishes."""
    known = {name: 0.4142 + 0.0137 * at for at, name in enumerate(names_in(*equations.rates))}
    sums = (node for node in calls_in(*equations.rates) if node.operation in ("add", "subtract"))
    return {
        node
        for node in sums
        for values in (known | {name: 0.0} for name in names_in(node) if name in equations.species)
        if abs(evaluate(node, values)) < 1e-12 * abs(evaluate(node.arguments[0], values))
    }


@lru_cache(maxsize=64)
def _stencil(rates: tuple[Formula, ...], equations: Equations, places: frozenset[str]) -> Stencil:
    # The code for such a sum keeps its digits only if the constants in it are left as they are.
    species, cancelling = equations.species, _cancelling_sums(equations)
    tables: dict[str, dict[object, int]] = {"f": {}, "p": {}}
    tables["y"] = {(at, 0, 0): at for at in range(len(species))}

    def numbered(letter: str, item: object) -> Name:
        return Name(f"{letter}{tables[letter].setdefault(item, len(tables[letter]))}")

    @cache
    def rewritten(node: Formula, intact: bool = False) -> Formula:
        used = {split_name(name)[0] for name in names_in(node)}
        if not used or node == Name(TIME):
            return node
        if TIME not in used and used.isdisjoint(species) and not (intact and isinstance(node, Call)):
            return numbered("p" if used.isdisjoint(places) else "f", node)
        if isinstance(node, Name):
            name, axis, shift = split_name(node.name)
            return numbered("y", (species.index(name), axis, shift))
        assert isinstance(node, Call)
        return Call(
            node.operation, tuple(rewritten(part, intact or node in cancelling) for part in node.arguments)
        )

    rewritten_rates = tuple(map(rewritten, rates))
    slots, fields, constants = (tuple(tables[letter]) for letter in "yfp")
    return Stencil(rewritten_rates, equations.signed, slots, fields, constants)  # type: ignore[arg-type]
