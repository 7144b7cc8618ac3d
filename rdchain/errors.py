"""What rdchain raises and warns with."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray


class InputError(ValueError):
    """A scenario, file or argument is wrong. The message names the place and the remedy.

    Examples
    --------
    >>> import rdchain
    >>> try:
    ...     rdchain.load("logistic", {"K": 5})
    ... except rdchain.InputError as error:
    ...     print(error)
    logistic, cannot set K: there is no such parameter; did you mean 'k'?
    """


class CannotVaryError(InputError):
    """An analysis cannot vary the parameter `name`. The `reason` calls it "it", and ends with the remedy."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name, reason)
        self.name, self.reason = name, reason

    def __str__(self) -> str:
        return f"cannot vary {self.name}: {self.reason}"


class ComputationError(RuntimeError):
    """A computation failed on valid input.

    Attributes
    ----------
    result : xarray.Dataset or None
        After a failed run, the frames that were valid.

    Examples
    --------
    >>> import rdchain
    >>> explosive = {"species": {"u": {"rate": "u^2", "initial": 1}}, "time": {"at": [0, 0.5, 2]}}
    >>> try:
    ...     rdchain.simulate(explosive)
    ... except rdchain.ComputationError as error:
    ...     print(error.result["u"].values.round(2).tolist())
    [1.0, 2.0]
    """

    result: xarray.Dataset | None = None


class RdchainWarning(UserWarning):
    """A result was produced, but something about it needs a look before it is used.

    Examples
    --------
    >>> import rdchain
    >>> import warnings
    >>> overfished = {"species": {"u": {"rate": "-1", "initial": 1}}, "time": {"end": 2}}
    >>> with warnings.catch_warnings(record=True, action="always", category=rdchain.RdchainWarning) as caught:
    ...     run = rdchain.simulate(overfished)
    >>> "takes u below zero" in str(caught[0].message)
    True
    """


def listed(items: Iterable[object], singular: str = "", plural: str = "", *, last: str = "and") -> str:
    """Return "u", "u and v" or "u, v and w", followed by whichever form of a verb agrees with it."""
    names = list(map(str, items))
    if len(names) < 2:
        return " ".join([*names, singular]).rstrip()
    return f"{', '.join(names[:-1])} {last} {names[-1]} {plural}".rstrip()


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return "1 cell" or "2 cells"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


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
