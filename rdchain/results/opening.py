"""A result, whether it is given as itself or as the name of its file."""

import os
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from rdchain.errors import RdchainWarning
from rdchain.results.format import STEERED, open_result


def opened(result: Any) -> AbstractContextManager[Any]:
    return open_result(result) if isinstance(result, str | os.PathLike) else nullcontext(result)


def warn_of_remarks(result: Any, made: str) -> None:
    """Say what a figure's usual title would. `made` is what is made of the result, such as a table."""
    if (status := getattr(result, "attrs", {}).get("status", "complete")) != "complete":
        message = f"This run did not reach its end (its status is {status}), so the {made} stops early."
        warnings.warn(message, RdchainWarning, stacklevel=5)
    if STEERED in getattr(result, "attrs", {}):
        message = f"This run was steered by hand, so no scenario repeats it. The {made} does not say so."
        warnings.warn(message, RdchainWarning, stacklevel=5)
