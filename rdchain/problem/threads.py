"""The threads that share a grid's work. They spin while they wait, so each needs a core to itself."""

import ctypes
import math
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from rdchain.codegen.layout import LANES, Struct, aligned_zeros

# The threads are judged over so many seconds, which must cover a few ticks of Windows' clock.
_WINDOW = 0.06 if sys.platform == "win32" else 0.015
# After fewer threads are chosen, all are tried again in the first time, and then ever less often.
_FIRST_WAIT, _LONGEST_WAIT = 0.4, 5.0
_SLACK = 0.3


class CoreShare:
    """Chooses the number of threads from the processor time that they get. Results do not depend on it.

    One thread that has lost its core holds up all the others, so fewer are then quicker.
    """

    def __init__(self, most: int) -> None:
        self.most = self.count = most
        self._elapsed = self._used = self._until_retry = 0.0
        self._wait, self._doubted, self._looks = _FIRST_WAIT, False, 0

    @property
    def next_look(self) -> float:
        """The seconds of work after which `note` is due."""
        return math.inf if self.most == 1 else _WINDOW if self._doubted or not self._looks else 6 * _WINDOW

    def note(self, elapsed: float, used: float) -> None:
        """`used` is the processor time of all the threads in these seconds."""
        self._elapsed, self._used = self._elapsed + elapsed, self._used + used
        if self._elapsed < _WINDOW:
            return
        self._looks += 1
        cores = max(1, int(self._used / self._elapsed + _SLACK))
        self._until_retry, self._elapsed, self._used = self._until_retry - self._elapsed, 0.0, 0.0
        if cores < self.count and self._doubted:
            self.count, self._until_retry, self._doubted = cores, self._wait, False
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
        elif cores < self.count:
            # A thread that has just been woken may share a core for a moment.
            self._doubted = True
        elif self.count == self.most:
            self._wait, self._doubted = _FIRST_WAIT, False
        elif self._until_retry <= 0:
            self.count, self._doubted = self.most, True


class Threads:
    """`serve` is the compiled function in which a helper joins in each job of the grid."""

    def __init__(self, grid: Struct, most: int, serve: Callable[..., None]) -> None:
        self.share, self._grid, self._serve = CoreShare(most), grid, serve
        self.pool = ThreadPoolExecutor(most)
        if sys.platform == "win32":
            rest = ctypes.windll.kernel32.SwitchToThread
        else:
            rest = ctypes.CDLL(None).sched_yield
        grid.update(threads=1, arrivals=aligned_zeros(most, LANES), job=np.zeros(LANES, np.int64))
        grid["shifts"] = np.zeros(most + 1)
        grid["rest"] = ctypes.cast(rest, ctypes.c_void_p).value

    def _help(self, thread: int) -> float:
        begun = time.thread_time()
        self._serve(self._grid.address, thread)
        return time.thread_time() - begun

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Share the grid's jobs among threads, which keep their cores busy until this ends."""
        grid, helpers = self._grid, list[Future[float]]()
        begun, own = time.perf_counter(), time.thread_time()
        try:
            grid["job"][0], grid["arrivals"][:], grid["threads"] = 0, 0.0, self.share.count
            grid["shifts"][self.share.count] = 0.0
            helpers.extend(self.pool.submit(self._help, at) for at in range(1, self.share.count))
            yield
        finally:
            grid["job"][0], grid["threads"] = -1, 1
            elapsed, own = time.perf_counter() - begun, time.thread_time() - own
            self.share.note(elapsed, own + sum(helper.result() for helper in helpers))
