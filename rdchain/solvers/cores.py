"""How many threads a computation may use."""

import os

from rdchain.errors import InputError


def usable_cores() -> int:
    setting = os.environ.get("RDCHAIN_THREADS", "").strip()
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise InputError(f"RDCHAIN_THREADS is {setting!r}; set it to a whole number from 1 upwards")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(setting or cores)
