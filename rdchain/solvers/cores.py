"""How many threads a computation may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rdchain.errors import InputError

_shared = ContextVar("shared", default=False)


@contextmanager
def one_core() -> Iterator[None]:
    """For one of several workers, which together fill the machine."""
    token = _shared.set(True)
    try:
        yield
    finally:
        _shared.reset(token)


def usable_cores() -> int:
    if _shared.get():
        return 1
    setting = os.environ.get("RDCHAIN_THREADS", "").strip()
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise InputError(f"RDCHAIN_THREADS is {setting!r}; set it to a whole number from 1 upwards")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(setting or cores)
