"""What a scenario uses, and what each fast path, analysis and exporter supports.

Each of those lists the features that it handles. A feature that it does not list goes to the general path
or is refused by name, so a new one can never be ignored in silence.
"""

from collections.abc import Callable
from typing import NamedTuple

from rdchain.errors import InputError
from rdchain.expressions.tree import TIME, calls_in, names_in
from rdchain.model.scenario import Scenario, Species
from rdchain.model.windows import bump_edges


class Feature(NamedTuple):
    text: str
    find: Callable[[Scenario], str | None]
    """Gives the first key of the scenario that uses it."""


def _in_species(key: str, text: str, test: Callable[[Scenario, Species], object]) -> Feature:
    return Feature(
        text, lambda s: next((f"species.{one.name}.{key}" for one in s.species if test(s, one)), None)
    )


def _in_domain(key: str, text: str, test: Callable[[Scenario], object]) -> Feature:
    return Feature(text, lambda scenario: f"domain.{key}" if test(scenario) else None)


def _in_rates(text: str, test: Callable[..., object]) -> Feature:
    """The test takes each operation that a rate applies to the species."""

    def uses(scenario: Scenario, species: Species) -> bool:
        names = set(scenario.equations.species)
        return any(test(node) and names.intersection(names_in(node)) for node in calls_in(species.rate))

    return _in_species("rate", text, uses)


FEATURES = {
    "line": _in_domain("size", "a line", lambda s: len(s.domain.axes) == 1),
    "grid": _in_domain("size", "a plane or a box", lambda s: len(s.domain.axes) > 1),
    "periodic": _in_domain("periodic", "periodic sides", lambda s: any(s.domain.periodic)),
    "habitat": _in_domain("habitat", "a habitat", lambda s: s.domain.habitat),
    "boundaries": _in_species("boundary", "an open boundary", lambda _, one: any(one.boundaries)),
    "flow": _in_species("velocity", "a flow", lambda _, one: one.velocity),
    "cross-diffusion": _in_species(
        "cross_diffusion", "cross-diffusion", lambda s, one: s.domain.axes and one.cross_diffusion
    ),
    "changing diffusion": _in_species(
        "diffusion",
        "diffusion that changes with time or density",
        lambda s, one: s.domain.axes and {TIME, *s.equations.species}.intersection(names_in(one.diffusion)),
    ),
    "forcing": _in_species("rate", "rates that depend on time", lambda _, one: TIME in names_in(one.rate)),
    "landscape": _in_species(
        "rate", "rates that vary in space", lambda s, one: set(s.places).intersection(names_in(one.rate))
    ),
    "thresholds": _in_rates("thresholds in the species", lambda node: node.entry.has_threshold),
    "jumps": _in_rates("rates that jump as the species change", lambda node: node.entry.jumps),
    "equality": _in_rates("a species compared with ==", lambda node: node.operation == "equal"),
    "bumps": Feature("a narrow bump in the species", lambda s: "species" if bump_edges(s) else None),
    "random start": _in_species("noise", "a random start", lambda _, one: one.noise),
    "start at rest": _in_species(
        "initial", "a start at the equilibrium", lambda _, one: isinstance(one.initial, str)
    ),
}
MOVEMENT = ("periodic", "habitat", "boundaries", "flow", "cross-diffusion", "changing diffusion")
SPACE = ("line", "grid", *MOVEMENT)
SWITCHES = ("thresholds", "jumps", "equality", "bumps")
STARTS = ("random start", "start at rest")


class Support:
    """The features that one part of rdchain handles. `refusals` words its answer to some of the others."""

    def __init__(self, name: str, *features: str, refusals: dict[str, str] | None = None) -> None:
        self.name, self.features, self._refusals = name, frozenset(features), refusals or {}
        if unknown := {*features, *self._refusals} - FEATURES.keys():
            raise ValueError(f"{name} lists features that do not exist: {sorted(unknown)}")

    def lacking(self, scenario: Scenario) -> str | None:
        """Return the first feature that the scenario uses and this does not handle."""
        others = (name for name in FEATURES if name not in self.features)
        return next((name for name in others if FEATURES[name].find(scenario)), None)

    def covers(self, scenario: Scenario) -> bool:
        return self.lacking(scenario) is None

    def require(self, scenario: Scenario) -> None:
        if (name := self.lacking(scenario)) is not None:
            usual = f"{self.name} cannot take {FEATURES[name].text}; remove that from the scenario"
            raise InputError(
                f"{scenario.source}, {FEATURES[name].find(scenario)}: {self._refusals.get(name, usual)}"
            )
