"""What a heading or a cell stands for: a species, a place, an error bar, or only a label."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rdchain.errors import InputError, listed
from rdchain.input.headings import UNITS_IN_A_HEADING, is_time, matches, part_of_a_date

# Of several such columns, the first in this list is drawn.
_ERRORS = ("error", "sd", "std", "stdev", "se", "sem")
OF_UNITS = ("units", "unit", "uom")


class Sought(NamedTuple):
    """A species or an axis that the table may have a column for."""

    name: str
    label: str
    units: str
    factor: Callable[[str, str], float | None]
    """Gives how many of the second units make one of the first, if that is known."""


@dataclass(frozen=True)
class Names:
    species: Sequence[Sought]
    axes: Sequence[Sought]
    hidden: Sequence[Sought]
    """The run's species that are not in the figure."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """What the user says that the table calls a species or an axis."""
    time: str | None = None

    def columns_of(self, words: Sequence[str], sought: Sought) -> list[int]:
        if sought.name in self.renamed:
            return matches(words, self.renamed[sought.name])
        # A heading that is spelt just as another species is belongs to that one.
        others = {one.name for one in (*self.species, *self.axes, *self.hidden)} - {sought.name}
        free = ["" if without_units(word) in others else word for word in words]
        own = (sought.name, sought.label)
        means = (form for name in own for form in (f"{name}_mean", f"mean_{name}"))
        # N and n, or P and p, are seldom the same thing.
        found = [matches(free, name, in_any_case=len(name) > 1) for name in own]
        found += [matches(free, form, in_any_case=len(form) > len("N_mean")) for form in means]
        return next(filter(None, found), [])

    def heading_of(self, words: Sequence[str], sought: Sought) -> str | None:
        found = [words[at] for at in self.columns_of(words, sought)]
        if len(found) > 1:
            raise ambiguous(sought.name, found)
        return found[0] if found else None

    def species_in(self, text: str) -> Sought | None:
        return next((one for one in self.species if self.columns_of([text], one)), None)

    def is_of_the_run(self, text: str) -> bool:
        return any(self.columns_of([text], one) for one in (*self.species, *self.hidden))

    def is_place(self, heading: str) -> bool:
        if any(self.columns_of([heading], one) for one in self.axes):
            return True
        return is_timing(heading) or bool(matches([heading], self.time or ""))


def ambiguous(name: str, found: Sequence[str]) -> InputError:
    choice = f', or choose one, as in columns.{name} = "{found[0]}"' if len(set(found)) > 1 else ""
    return InputError(
        f"{listed(map(repr, found))} could each be {name}; give it one column, with replicates in rows of "
        f"their own{choice}"
    )


def is_timing(heading: str) -> bool:
    return is_time(heading) or part_of_a_date(heading) is not None


def without_units(heading: str) -> str:
    return UNITS_IN_A_HEADING.sub("", heading).strip()


def headed(headings: Sequence[str], words: Sequence[str]) -> list[int]:
    return [at for word in words for at in matches(headings, word)]


def as_error(heading: str) -> tuple[int, str] | None:
    """For a heading such as u_sd, return its rank among the kinds of error, and what it is of."""
    words = re.findall(r"[^\W_]+", without_units(heading))
    for word, rest in ((words[-1], words[:-1]), (words[0], words[1:])) if words else ():
        if word.casefold() in _ERRORS:
            return _ERRORS.index(word.casefold()), "_".join(rest)
    return None


def error_column(headings: Sequence[str], names: Sequence[str], *, is_alone: bool) -> int | None:
    """Return that of a value with these names. A bare sd serves if the table has no other value."""
    found = []
    for at, heading in enumerate(headings):
        if error := as_error(heading):
            is_named = any(matches([error[1]], name, in_any_case=len(name) > 1) for name in names)
            found += [(error[0], at)] if is_named or (is_alone and not error[1]) else []
    return min(found)[1] if found else None
