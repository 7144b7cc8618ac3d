"""Ctrl-C and SIGTERM end a command within two seconds, whatever it is doing."""

import contextlib
import os
import signal
import socket
import threading
from collections.abc import Iterator

_SECONDS_TO_TIDY_UP = 1.2
_STOPS = (signal.SIGINT, signal.SIGTERM)


class Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends it."""


def _terminate(*_: object) -> None:
    raise Terminated


@contextlib.contextmanager
def prompt_stops() -> Iterator[None]:
    """Python sees a signal only between its own instructions, and one compiled step can take minutes.

    So a thread ends the process if it has not stopped by itself. Files are written to bear that.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    (reader, writer), ended = socket.socketpair(), threading.Event()

    def watch() -> None:
        with reader:
            while number := reader.recv(1):
                if number[0] in _STOPS and not ended.wait(_SECONDS_TO_TIDY_UP):
                    os.write(2, b"Interrupted. A run or a sweep goes on with --resume.\n")
                    os._exit(128 + number[0])

    writer.setblocking(False)
    wakeup, handler = signal.set_wakeup_fd(writer.fileno()), signal.signal(signal.SIGTERM, _terminate)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        signal.signal(signal.SIGTERM, handler)
        signal.set_wakeup_fd(wakeup)
        writer.close()
