"""Rates in a cell and its neighbours, with all that does not change during a run taken out of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from rdchain.expressions.tree import TIME, Call, Formula, Name, names_in
from rdchain.model.scenario import Scenario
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
    equations = scenario.equations
    return _stencil(tuple(rates), equations.species, equations.signed, frozenset((*scenario.places, INSIDE)))


@lru_cache(maxsize=64)
def _stencil(
    rates: tuple[Formula, ...], species: tuple[str, ...], signed: tuple[bool, ...], places: frozenset[str]
) -> Stencil:
    tables: dict[str, dict[object, int]] = {
        "y": {(at, 0, 0): at for at in range(len(species))},
        "f": {},
        "p": {},
    }

    def numbered(letter: str, item: object) -> Name:
        return Name(f"{letter}{tables[letter].setdefault(item, len(tables[letter]))}")

    @cache
    def rewritten(node: Formula) -> Formula:
        used = {split_name(name)[0] for name in names_in(node)}
        if not used or node == Name(TIME):
            return node
        if TIME not in used and used.isdisjoint(species):
            return numbered("p" if used.isdisjoint(places) else "f", node)
        if isinstance(node, Name):
            name, axis, shift = split_name(node.name)
            return numbered("y", (species.index(name), axis, shift))
        assert isinstance(node, Call)
        return Call(node.operation, tuple(map(rewritten, node.arguments)))

    rewritten_rates = tuple(map(rewritten, rates))
    slots, fields, constants = (tuple(table) for table in tables.values())
    return Stencil(rewritten_rates, signed, slots, fields, constants)  # type: ignore[arg-type]
