"""A process that holds one job, such as a run. It can be ended whatever it is doing, and the page lives on.

The job is what the `begin` of its module returns. Calls and replies are pickles on the process's own pipes.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import IO, Any

from rdchain.errors import ComputationError, InputError
from rdchain.machine import usable_cores
from rdchain.sweeps.lifeline import serve

# Compiled code is never freed, so a process that has loaded this many further pieces is replaced.
_MOST_PIECES = 100
# The seconds for which a stale call is awaited. An analysis has more, since its process is slower to start.
_PATIENCE, _POLITE_PATIENCE, _LOOK = 1.5, 3.0, 0.1
_WINDOWS_FLAGS = "CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW"


class JobError(Exception):
    """The job could not do it, and is as it was. The message is for the user."""


class LostError(JobError):
    """The process has ended, and the job with it."""


class AbandonedError(LostError):
    """It was ended since its answer was no longer wanted."""


class Worker:
    """One thread makes the calls, and any may close it. A `polite` one yields the processor to others."""

    def __init__(self, module: str, *, polite: bool = False) -> None:
        self._module, self._polite = module, polite
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._lock, self._is_closed = threading.Lock(), False
        self._patience = self._first_patience = _POLITE_PATIENCE if polite else _PATIENCE
        self._ready_at, self._pieces = 0.0, list[int]()

    @property
    def is_worn(self) -> bool:
        return bool(self._pieces) and self._pieces[-1] - self._pieces[0] >= _MOST_PIECES

    def start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise AbandonedError("The page has been closed.")
            if self._process is None:
                self._process, self._replies, self._ready_at = self._spawned(), queue.SimpleQueue(), 0.0
                threading.Thread(target=_listen, args=(self._process, self._replies), daemon=True).start()
            return self._process

    def _spawned(self) -> subprocess.Popen[bytes]:
        # One core is left to the browser.
        threads = 1 if self._polite else max(1, usable_cores() - 1)
        settings = {"RDCHAIN_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        settings |= {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "MPLBACKEND": "agg"}
        flags = [*_WINDOWS_FLAGS, *(["BELOW_NORMAL_PRIORITY_CLASS"] if self._polite else [])]
        program = f"from {__name__} import work; work({self._module!r}, {os.getpid()}, {self._polite})"
        return subprocess.Popen(
            [sys.executable, "-P", "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | settings,
            # In a group of its own, it does not get the terminal's Ctrl-C while it starts.
            process_group=None if sys.platform == "win32" else 0,
            creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
        )

    def call(self, name: str, *arguments: Any, is_stale: Callable[[], bool] = bool) -> Any:
        """Call the job's method, or "begin". A call that takes long is abandoned once it `is_stale`.

        The time allowed doubles with each one that is abandoned, so that even a slow compiler gets to finish.
        """
        try:
            process, begun = self.start(), time.monotonic()
            assert process.stdin is not None
            pickle.dump((name, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
        except (OSError, ValueError):
            reply = None
        else:
            reply = self._reply(begun, is_stale)
        if reply is None:
            self.stop()
            raise LostError("The computation ended without a word, as when memory runs out; use fewer cells.")
        value, refusal, pieces = reply
        self._pieces[1:] = [pieces]
        if name != "begin":
            self._patience = self._first_patience
        if refusal is not None:
            raise JobError(refusal)
        return value

    def _reply(self, begun: float, is_stale: Callable[[], bool]) -> Any:
        while True:
            try:
                if (reply := self._replies.get(timeout=_LOOK)) != "ready":
                    return reply
                self._ready_at = time.monotonic()
            except queue.Empty:
                spent = time.monotonic() - max(begun, self._ready_at)
                if is_stale() and self._ready_at and spent > self._patience:
                    self._patience *= 2
                    self.stop()
                    raise AbandonedError("A newer change took its place.") from None

    def stop(self) -> None:
        """End the process. The next call starts another."""
        with self._lock:
            process, self._process, self._pieces = self._process, None, []
        if process is not None:
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()

    def close(self) -> None:
        self._is_closed = True
        self.stop()


def _listen(process: subprocess.Popen[bytes], replies: queue.SimpleQueue[Any]) -> None:
    assert process.stdout is not None
    with process.stdout, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(process.stdout))
    replies.put(None)


def work(name: str, parent: int, polite: bool) -> None:
    """This is the worker's own side."""
    serve(parent)
    if polite and sys.platform != "win32":
        # At the lowest priority, a sweep on every core would keep the theory from ever coming.
        os.nice(5)
    # Whatever a library prints must not get among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # Results list their own warnings.
    warnings.simplefilter("ignore")
    from rdchain.codegen.cache import loaded_count

    module, job = importlib.import_module(name), None
    with contextlib.suppress(EOFError, OSError):
        _send(replies, "ready")
        while True:
            (method, arguments), value, refusal = pickle.load(sys.stdin.buffer), None, None
            try:
                if method == "begin":
                    job = module.begin(*arguments)
                else:
                    value = getattr(job, method)(*arguments)
            except (InputError, ComputationError) as error:
                refusal = str(error)
            except MemoryError:
                refusal = "The computer has run out of memory. Lower domain.cells or time.frames."
            except Exception as error:
                traceback.print_exc()
                refusal = (
                    f"rdchain has met a fault of its own ({error!r}). Please report it with the scenario."
                )
            _send(replies, (value, refusal, loaded_count()))
    os._exit(0)


def _send(pipe: IO[bytes], reply: object) -> None:
    pickle.dump(reply, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()
