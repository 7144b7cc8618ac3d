"""The newest message on each topic, and what each tab has had of them.

A tab gets no further message on a topic until it has drawn the last. So a slow tab skips some, and no queue
grows.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from rdchain.explorer.messages import TOPICS


@dataclass(eq=False)
class Tab:
    number: int
    wake: Callable[[], object]
    """Is called from any thread when there may be something to send."""
    sent: dict[str, int] = field(default_factory=dict)
    undrawn: set[str] = field(default_factory=set)


class Board:
    """`stir` is called when a tab comes, goes or takes a message."""

    def __init__(self, stir: Callable[[], object]) -> None:
        self.stir, self._lock, self._numbers = stir, threading.Lock(), itertools.count(1)
        self._newest: dict[str, tuple[int, bytes]] = {}
        self.tabs: tuple[Tab, ...] = ()

    def post(self, messages: Mapping[str, bytes]) -> None:
        """Post them by topic, so that they go out together."""
        with self._lock:
            self._newest |= {topic: (next(self._numbers), one) for topic, one in messages.items()}
            for tab in self.tabs:
                tab.wake()

    def join(self, wake: Callable[[], object]) -> Tab:
        with self._lock:
            self.tabs += (tab := Tab(next(self._numbers), wake),)
        self.stir()
        return tab

    def leave(self, tab: Tab) -> None:
        with self._lock:
            self.tabs = tuple(one for one in self.tabs if one is not tab)
        self.stir()

    def take(self, tab: Tab) -> bytes:
        """Return what is to be sent to this tab now."""
        messages = []
        with self._lock:
            for topic in TOPICS:
                number, message = self._newest.get(topic, (0, b""))
                if topic not in tab.undrawn and number > tab.sent.get(topic, 0):
                    tab.sent[topic] = number
                    tab.undrawn.add(topic)
                    messages.append(message)
        if messages:
            self.stir()
        return b"".join(messages)

    def note_drawn(self, tab: Tab, topics: Iterable[str]) -> None:
        with self._lock:
            tab.undrawn.difference_update(topics)
        tab.wake()

    def is_taken(self, topic: str) -> bool:
        """Tell whether some tab has been sent the newest message."""
        with self._lock:
            number = self._newest.get(topic, (0, b""))[0]
            return any(tab.sent.get(topic, 0) == number for tab in self.tabs)
