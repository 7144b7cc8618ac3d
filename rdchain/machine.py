"""What this process may use of the machine."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from rdchain.errors import InputError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The cores that Slurm, PBS, Grid Engine and LSF give to a job.
_JOB_CORES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)
_shared = ContextVar("shared", default=False)
_Result = TypeVar("_Result")


def _control_groups(controller: str) -> list[Path]:
    """Return the folders of Linux's limits on this process, of either version, with their parents."""
    folders = [_GROUPS, _GROUPS / controller]
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                folders += [_GROUPS / controllers / part for part in (own, *own.parents)]
    return folders


def _numbers_in(*files: Path) -> list[float]:
    """Return none if a file is missing, or says that there is no limit."""
    try:
        numbers = [float(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) > 0 else []


def _job_setting(name: str) -> float:
    setting = os.environ.get(name, "").strip()
    return (int(setting) if setting.isdecimal() else 0) or math.inf


def memory() -> float:
    """Return the least of the machine's, a container's, a batch job's and the process's limit, in bytes."""
    limits = [2**20 * _job_setting("SLURM_MEM_PER_NODE")]
    limits.append(2**20 * _job_setting("SLURM_MEM_PER_CPU") * _job_setting("SLURM_CPUS_ON_NODE"))
    if sys.platform == "win32":
        import psutil

        limits.append(psutil.virtual_memory().total)
    else:
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for folder in _control_groups("memory"):
        limits += _numbers_in(folder / "memory.max") + _numbers_in(folder / "memory.limit_in_bytes")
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
    """Return RDCHAIN_THREADS, or else the cores that the machine, a container and a batch job all allow."""
    if _shared.get():
        return 1
    setting = os.environ.get("RDCHAIN_THREADS", "").strip()
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise InputError(f"RDCHAIN_THREADS is {setting!r}; set it to a whole number from 1 upwards")
    if setting:
        return int(setting)
    limits = [
        *map(_job_setting, _JOB_CORES),
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
    ]
    for folder in _control_groups("cpu"):
        quota = _numbers_in(folder / "cpu.max") or _numbers_in(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        # Threads that wait for each other lose more than they gain from a part of a core.
        limits += [quota[0] / quota[1]] if len(quota) == 2 else []
    return max(1, int(min(limits)))


def notebook_shell() -> Any:
    """Return IPython's shell if this process is a notebook's kernel, or else None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return None if getattr(shell, "kernel", None) is None else shell


def result_of(future: Future[_Result]) -> _Result:
    """Wait for it in a way that Ctrl-C can end. An endless wait misses it on Windows, and in some threads."""
    while not wait([future], 0.1).done:
        pass
    return future.result()


def beyond_signals(task: Callable[[], None], stop: Callable[[], None], pool: Executor | None = None) -> None:
    """Run compiled code that calls Python. If a signal comes, `stop` must make it return soon.

    A signal raises its exception only in the main thread, where a callback would swallow it.
    """
    with contextlib.nullcontext(pool) if pool else ThreadPoolExecutor(1) as runner:
        running = runner.submit(task)
        try:
            result_of(running)
        except BaseException:
            stop()
            wait([running])
            raise
