"""An analysis that is kept current in a worker of its own, so that the run never waits for it."""

import threading
import time
from typing import Any

from rdchain.explorer.board import Board
from rdchain.explorer.messages import encoded
from rdchain.explorer.worker import AbandonedError, JobError, Worker

IDLE_SECONDS = 120.0
"""With no tab open for so long, a worker is ended. It starts again when it is needed."""


class Analyst:
    """The job's `advance` returns what to show, or None, and whether it has finished.

    It begins `rest` seconds after `start`, if the question is still the same. Each answer has its question's
    `number`, by which the page tells whether it is current.
    """

    def __init__(self, board: Board, topic: str, module: str, rest: float) -> None:
        self._board, self._topic, self._rest = board, topic, rest
        self._worker, self._stirred = Worker(module, polite=True), threading.Event()
        self._identity: object = self
        self._question: tuple[int, tuple[Any, ...] | None] = (0, None)
        self._answered, self._is_closed = 0, False
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def number(self) -> int:
        return self._question[0]

    @property
    def is_current(self) -> bool:
        return self._answered == self.number

    def want(self, identity: object, arguments: tuple[Any, ...] | None) -> None:
        """Make this the question, unless it has the identity of the last. None asks for nothing."""
        if identity != self._identity:
            self._identity, self._question = identity, (self.number + 1, arguments)

    def start(self) -> None:
        if not self.is_current:
            self._stirred.set()

    def close(self) -> None:
        self._is_closed = True
        self._stirred.set()
        self._worker.close()

    def _work(self) -> None:
        while not self._is_closed:
            if not self._stirred.wait(IDLE_SECONDS):
                if not self._board.tabs:
                    self._worker.stop()
                continue
            self._stirred.clear()
            number, arguments = self._question
            time.sleep(self._rest)
            if self._answered != number == self.number and self._answer(number, arguments):
                self._answered = number
                self._board.stir()
            if self._worker.is_worn:
                self._worker.stop()

    def _answer(self, number: int, arguments: tuple[Any, ...] | None) -> bool:
        def is_stale() -> bool:
            return self.number != number or not self._board.tabs

        def post(content: dict[str, Any], is_final: bool) -> None:
            message = encoded(self._topic, content | {"number": number, "final": is_final})
            self._board.post({self._topic: message})

        if arguments is None:
            return True
        try:
            self._worker.call("begin", *arguments, is_stale=is_stale)
            while True:
                content, is_final = self._worker.call("advance", is_stale=is_stale)
                if content is not None:
                    post(content, is_final)
                if is_final or is_stale():
                    return bool(is_final)
        except AbandonedError:
            return False
        except JobError as error:
            post({"why_not": str(error).removeprefix(arguments[0].source).lstrip(",: ")}, True)
            return True
