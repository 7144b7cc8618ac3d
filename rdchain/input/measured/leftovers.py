"""What a table holds and the figure does not show. Whatever may have been meant for it gets a warning."""

import difflib
import re
import warnings
from collections.abc import Collection, Sequence

from rdchain.errors import InputError, RdchainWarning, listed
from rdchain.input.measured.names import Names, Sought, as_error, is_timing, without_units

# R and pandas number a heading that comes again.
_REPEATED = re.compile(r"(.+?)\.+\d+")
_MOST_LISTED = 6


def warn(message: str) -> None:
    warnings.warn(message, RdchainWarning, stacklevel=2)


def check_repeats(unused: Sequence[str], used: Collection[str]) -> None:
    for heading in unused:
        if (found := _REPEATED.fullmatch(heading)) and found[1] in used:
            raise InputError(
                f"{heading!r} looks like a second column {found[1]!r}; put its values in rows of their own, "
                "or rename it"
            )


def warn_of_times(unused: Sequence[str], heading: str) -> None:
    stem = without_units(heading).casefold()
    if others := [one for one in unused if is_timing(one) or re.split(r"[\W_]", one.casefold())[0] == stem]:
        warn(f"The times are those of the column {heading!r} alone, without {listed(map(repr, others))}.")


def warn_of_errors(unused: Sequence[str], without_bars: Sequence[str], names: Names) -> None:
    errors = [one for one in unused if (error := as_error(one)) and not names.is_of_the_run(error[1])]
    if errors and without_bars:
        name = without_bars[0]
        warn(f"{name} has no error bars. If the column {errors[0]!r} holds them, head it {name}_sd.")


def warn_of_near_miss(unused: Sequence[str], sought: Sought) -> None:
    free = {heading.casefold(): heading for heading in unused if not as_error(heading)}
    for name in dict.fromkeys([sought.name.casefold(), sought.label.casefold()]):
        longer = [heading for heading in free if re.match(rf"{re.escape(name)}[\W_]", heading)]
        if near := difflib.get_close_matches(name, free, 1, 0.75) or longer:
            warn(
                f"The table has no column for {sought.name}. If {free[near[0]]!r} is meant, say so with "
                f"--data-key columns.{sought.name}={free[near[0]]}."
            )
            return


def warn_of_other_species(spellings: Sequence[str], names: Names) -> None:
    if others := [repr(text) for text in spellings if not names.is_of_the_run(text)]:
        more = [f"{len(others) - _MOST_LISTED} more"] if len(others) > _MOST_LISTED else []
        warn(
            f"The rows of {listed([*others[:_MOST_LISTED], *more])} are not drawn, since the run has no such "
            "species. If one is misspelt, correct it."
        )
