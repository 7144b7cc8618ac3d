"""A result, whether it is given as itself or as the name of its file."""

import os
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from rdchain.errors import RdchainWarning
from rdchain.results.format import open_result


def opened(result: Any) -> AbstractContextManager[Any]:
    return open_result(result) if isinstance(result, str | os.PathLike) else nullcontext(result)


def warn_if_unfinished(result: Any, made: str) -> None:
    """`made` is what is made of it, such as a table."""
    if (status := getattr(result, "attrs", {}).get("status", "complete")) != "complete":
        message = f"This run did not reach its end (its status is {status}), so the {made} stops early."
        warnings.warn(message, RdchainWarning, stacklevel=5)
