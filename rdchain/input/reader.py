"""Typed values out of a document's tables, collecting every problem with its key."""

import graphlib
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rdchain.errors import InputError, suggestion
from rdchain.expressions import tree
from rdchain.expressions.operations import FUNCTIONS
from rdchain.expressions.parser import MAX_LENGTH, UnknownFunctionError, checked_size, parse
from rdchain.expressions.tree import (
    TIME,
    Formula,
    Name,
    Number,
    Reference,
    call,
    calls_in,
    evaluate,
    names_in,
)
from rdchain.input.references import References
from rdchain.model.inputs import TYPED_DISTANCE

AXES = ("x", "y", "z")
MAX_PARTS = 1_000_000
_MOST_PROBLEMS = 100


class TooMuchError(InputError):
    """Reading on would take too long."""


class AlreadyReportedError(Exception):
    """A value depends on one whose problem is on the list, so there is nothing to add."""


class Reader:
    """Knows what each name means, and the problems found so far."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.problems: list[str] = []
        self.cautions: list[str] = []
        self.parameters: dict[str, float] = {}
        self.meanings: dict[str, Formula | None] = {"t": Name(TIME), "pi": call("pi"), "π": call("pi")}
        """None marks a name whose definition is unread or faulty."""
        self.definitions: dict[str, Formula] = {}
        self.uses: dict[str, frozenset[str]] = {}
        self.references = References(self.meanings, self.parameters)
        self._parts, self._place = 0, ""

    def report(self, place: str, message: str) -> None:
        self.problems.append(f"{self.source}, {place[:200]}: {message}")
        if len(self.problems) >= _MOST_PROBLEMS:
            raise TooMuchError("\n".join([*self.problems, "The rest was not read; mend these first."]))

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Note an InputError under this key, and carry on after the block."""
        self._place = place
        try:
            yield
        except TooMuchError:
            raise
        except UnknownFunctionError as error:
            self.report(place, error.as_product if error.name in self.meanings else str(error))
        except InputError as error:
            for line in str(error).split("\n"):
                self.report(place, line)
        except AlreadyReportedError:
            pass

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError("\n".join(self.problems))

    def table(self, value: Any, place: str, keys: Collection[str] | None = None) -> dict[str, Any]:
        if not isinstance(value, dict):
            self.report(place, f"must be a table, headed [{place}], not {shown(value)}")
            return {}
        for key in value:
            if keys is not None and key not in keys:
                self.report(f"{place}.{key}".lstrip("."), f"unknown key; {suggestion(key, keys)}")
        return value

    def formula(self, value: Any, allowed: Collection[str] | None = None, *, inputs: bool = False) -> Formula:
        """Return a formula with its terms written out, using only parameters and the `allowed` variables.

        With `inputs`, any series, delayed value or integral is allowed too.
        """
        formula = self._resolved(as_formula(value), {})
        self._spend(formula)
        used = self.references.names_behind(formula)
        self.uses[self._place] = self.uses.get(self._place, frozenset()).union(used)
        for name in names_in(formula):
            is_free = name in self.parameters or (inputs and name in self.references.inputs)
            if allowed is not None and name not in allowed and not is_free:
                usable = ", ".join(["numbers", "parameters", *allowed]).replace(TIME, "t")
                renamed = (
                    f". The position is s1, s2 or s3, since {name} is taken"
                    if name in AXES and "s1" in allowed
                    else ""
                )
                raise InputError(f"cannot depend on {name.replace(TIME, 't')!r}; use only {usable}{renamed}")
        return formula

    def _resolved(self, written: Formula, local: Mapping[str, Formula]) -> Formula:
        """`local` has the names that only a kernel knows."""
        calls = {node.name: node for node in tree.walk(written) if isinstance(node, Reference)}
        names = [name for name in names_in(written) if name not in calls and name not in local]
        if unknown := [name for name in names if name not in self.meanings][:10]:
            raise InputError("\n".join(f"unknown name {name!r}; {self._hint(name)}" for name in unknown))
        for node in calls_in(written):
            name = node.operation
            if name in self.meanings and name in FUNCTIONS and not node.entry.reserved:
                raise InputError(
                    f"{name!r} is a name in this model; write {name}*(...) to multiply, or rename it to use "
                    "the function"
                )
        needed = [*names, *(one.function for one in calls.values())]
        if any(self.meanings.get(name, written) is None for name in needed):
            raise AlreadyReportedError
        replacements = {name: meaning for name in names if (meaning := self.meanings[name]) is not None}
        replacements |= {name: self.references.meaning(one, self._resolved) for name, one in calls.items()}
        return checked_size(tree.substitute(written, {**replacements, **local}))

    def _hint(self, name: str) -> str:
        if advice := self._about_movement_or_noise(name):
            return advice
        if name == TYPED_DISTANCE:
            return "it has a meaning only in a kernel, as in convolve(u, exp(-distance)/2)"
        if name == "e":
            return "write exp(...) for a power of e, or define e under [parameters]"
        if name in AXES and "s1" not in self.meanings:
            spatial = "for a position, give [domain] this axis; to drop space, use --well-mixed"
            return f"{spatial}. Or else {suggestion(name, self.meanings)}"
        splits = [(name[:at], name[at:]) for at in range(1, min(len(name), 30))]
        product = next((f"{a}*{b}" for a, b in splits if a in self.meanings and b in self.meanings), None)
        nearest = suggestion(name, self.meanings)
        if product is None:
            return nearest
        multiply = f"write {product} to multiply"
        return f"{nearest} Or {multiply}" if nearest.endswith("?") else f"{multiply}, or else {nearest}"

    def _about_movement_or_noise(self, name: str) -> str | None:
        """Answer a derivative such as u_xx or d2u, and a noise such as dW, with the key that is for it."""
        axis = "|".join(map(re.escape, (*AXES, *self.references.axes)))
        for species in self.references.species:
            u = re.escape(species)
            if re.fullmatch(
                rf"{u}_?(?:{axis}){{2}}|(?:lap|laplacian|d2|del2|Δ)_?{u}(?:_?d(?:{axis})2)?", name
            ):
                return f"movement is not part of the rate; leave it out, and give {species} diffusion = D"
            if re.fullmatch(rf"{u}_(?:{axis})|d{u}_?d(?:{axis})|grad_?{u}", name):
                return (
                    f"movement is not part of the rate; for a flow at the speed q, give {species} velocity = "
                    "[q], and for taxis, cross_diffusion"
                )
        if re.fullmatch(r"d[WB]\w?|dW_?dt|rand|randn|random|white_noise", name):
            return (
                'noise is not part of the rate; give the species white_noise = "sigma*N", which dW multiplies'
            )
        return None

    def _spend(self, formula: Formula) -> None:
        self._parts += sum(1 for _ in tree.walk(formula))
        if self._parts > MAX_PARTS:
            raise TooMuchError(
                f"{self.source}: its formulas, with their terms written out, have more than {MAX_PARTS:,} "
                f"parts; simplify them"
            )

    def number(self, value: Any) -> float:
        if type(value) in (int, float) and abs(value) < 1e308:
            return float(value)
        result = float(evaluate(self.formula(value, allowed=()), self.parameters))
        if not math.isfinite(result):
            raise InputError(f"{shown(value)} comes to {result}; it must be a finite number")
        return result

    def positive(self, value: Any) -> float:
        result = self.number(value)
        if result <= 0:
            raise InputError(f"must be above 0, not {result:g}")
        return result

    def whole_number(self, value: Any, least: int, most: int) -> int:
        number = value if type(value) is int else self.number(value)
        if abs(number - round(number)) > 1e-9 or not least <= round(number) <= most:
            raise InputError(f"must be a whole number from {least} to {most:,}, not {shown(value)}")
        return round(number)

    def in_order_of_use(self, definitions: Mapping[str, Any], places: Mapping[str, str]) -> list[str]:
        """Return the names that can be read, each after those that it uses."""
        uses = {}
        for name, value in definitions.items():
            with self.at(places[name]):
                self._spend(written := as_formula(value))
                uses[name] = [used for used in tree.typed_names(written) if used in definitions]
        while True:
            try:
                return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in uses]
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                message = f"defined in a circle ({' uses '.join(circle)}); give one of them a value"
                self.report(places[circle[0]], message)
                del uses[circle[0]]


def as_formula(value: Any) -> Formula:
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"must be a number, or a formula in quotes, not {shown(value)}")
    if not abs(value) < 1e308:
        raise InputError(f"must be a finite number, not {shown(value)}")
    return Number(float(value))


def as_text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"must be text in quotes, not {shown(value)}")
    if len(value) > MAX_LENGTH:
        raise InputError(f"is longer than {MAX_LENGTH} characters; shorten it")
    if found := re.search("[\\x00-\\x08\\x0b-\\x1f\\x7f-\\x9f\\ud800-\\udfff]", value):
        raise InputError(
            f"holds {found[0]!r}, which is not text; type it again, and put text with a backslash in single "
            f"quotes"
        )
    return value


def as_units(value: Any) -> str:
    if "since" in as_text(value).split():
        raise InputError('time is a plain number, not a date; give a unit alone, such as "day"')
    return value.strip() or "1"


def as_flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, without quotes, not {shown(value)}")
    return value


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def required(table: Mapping[str, Any], key: str, example: str) -> Any:
    if key not in table:
        raise InputError(f"is missing; add a line such as {key} = {example}")
    return table[key]


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
