"""What rdchain raises and warns with."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray


class InputError(ValueError):
    """A scenario, file or argument is wrong. The message names the place and the remedy."""


class ComputationError(RuntimeError):
    """A computation failed on valid input.

    After a failed run, `result` holds the frames that were valid.
    """

    result: xarray.Dataset | None = None


class RdchainWarning(UserWarning):
    """A result was produced, but something about it needs a look before it is used."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or else all of them."""
    known = list(choices)
    same_letters = [choice for choice in known if choice.casefold() == word.casefold()]
    nearest = same_letters or difflib.get_close_matches(word, known, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    if not known:
        return "none is defined"
    return "choose from " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
