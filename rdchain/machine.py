"""What this process may use of the machine."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

from rdchain.errors import InputError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_shared = ContextVar("shared", default=False)


def memory() -> float:
    """Return the least of the machine's, a container's and the process's limit, in bytes."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(needed: float, remedy: str, subject: str = "this") -> None:
    """Raise InputError if there are too few bytes. Call it before allocating."""
    if needed > 2**27 and needed > (limit := memory()):
        raise InputError(
            f"{subject} needs {needed / 1e9:.3g} GB of memory and there are {limit / 1e9:.3g} GB; {remedy}"
        )


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Use one thread, as each of several workers must if together they fill the machine."""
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
