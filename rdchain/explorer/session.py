"""One model that is being explored: it takes the tabs' requests, and keeps the run and the theory current.

Requests are merged as they come, so that only the newest value of each is ever acted on. One thread then
applies them and has the run's worker go on, in short calls.
"""

from __future__ import annotations

import threading
import time
import traceback
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rdchain.explorer.analyst import IDLE_SECONDS, Analyst
from rdchain.explorer.board import Board, Tab
from rdchain.explorer.controls import NEW, Controls, is_live
from rdchain.explorer.messages import BadRequestError, encoded
from rdchain.explorer.steps import Step, View, needs_a_restart, steered_toml
from rdchain.explorer.worker import AbandonedError, JobError, LostError, Worker
from rdchain.model.scenario import Scenario

_SLOW_SECONDS, _MOST_STROKES, _MOST_SAVES = 1.0, 64, 4
# The theory waits while the browser draws the run, and the map until a slider has come to rest.
_THEORY_WAITS, _MAP_WAITS = 0.05, 0.3
_ORDERS = ("reset", "restart", "play", "speed", "log", "slice", "map")


@dataclass
class _Asked:
    changes: dict[str, Any] = field(default_factory=dict)
    orders: dict[str, Any] = field(default_factory=dict)
    strokes: deque[dict[str, Any]] = field(default_factory=lambda: deque(maxlen=_MOST_STROKES))
    serials: dict[int, int] = field(default_factory=dict)
    """The number of each tab's last request."""


class Session:
    def __init__(self, controls: Controls) -> None:
        self._controls, self._stirred, self._lock = controls, threading.Event(), threading.Lock()
        self.board = Board(self._stirred.set)
        self._asked, self._saves = _Asked(), list[tuple[Path, Future[None]]]()
        self._worker = Worker("rdchain.explorer.runs")
        self._theory = Analyst(self.board, "theory", "rdchain.explorer.theory", _THEORY_WAITS)
        self._map = Analyst(self.board, "map", "rdchain.explorer.maps", _MAP_WAITS)
        self._view, self._serials = View(), dict[int, int]()
        self._step: Step | None = None
        """The run's last word. It is None while the worker holds no run."""
        self._wants_run, self._is_playing, self._is_closed = True, True, False
        self._trouble = self._notice = ""
        self._status: dict[str, Any] = {}
        self._busy_since = self._due = self._seen_at = time.monotonic()
        self._has_news, self._picture = True, b""
        """What is yet to be published: a change to the controls, and the run's picture."""
        self._worker.start()
        self._publish()
        threading.Thread(target=self._direct, daemon=True).start()

    def close(self) -> None:
        self._is_closed = True
        self._stirred.set()
        for part in self._worker, self._theory, self._map:
            part.close()

    def take(self, tab: Tab, request: dict[str, Any]) -> None:
        """Note a request that `messages.request_in` has checked. This never waits for the run."""
        if not self._controls.keys.issuperset(request.get("set", ())):
            raise BadRequestError("a message sets a key that the page has no field for")
        if "drawn" in request:
            self.board.note_drawn(tab, request["drawn"])
        with self._lock:
            asked = self._asked
            if request.get("reset"):
                asked.changes.clear()
            asked.changes |= request.get("set", {}) | ({NEW: request["add"]} if "add" in request else {})
            asked.orders |= {key: request[key] for key in _ORDERS if key in request}
            asked.strokes.extend([request["paint"]] if "paint" in request else [])
            asked.serials |= {tab.number: request["serial"]} if "serial" in request else {}
        self._stirred.set()

    def toml(self) -> str:
        step = self._step
        return steered_toml(self._controls.scenario.to_toml(), step.steering if step else "")

    def save(self, path: Path) -> Future[None]:
        """Have the run written as it stands. The future may raise JobError."""
        future = Future[None]()
        with self._lock:
            if len(self._saves) < _MOST_SAVES:
                self._saves.append((path, future))
            else:
                future.set_exception(JobError("Earlier downloads are still being prepared; wait for those."))
        self._stirred.set()
        return future

    def _direct(self) -> None:
        while not self._is_closed:
            self._stirred.clear()
            with self._lock:
                (asked, self._asked), (saves, self._saves) = (self._asked, _Asked()), (self._saves, [])
            try:
                self._apply(asked, is_needed=bool(saves))
                if self._worker.is_worn and not (saves or self._has_news):
                    self._renew_worker()
                elif self._seconds_to_wait() == 0:
                    self._advance()
            except AbandonedError:
                self._step, self._wants_run = None, True
            except JobError as error:
                self._step, self._trouble = None, str(error)
            except Exception as error:
                traceback.print_exc()
                self._trouble = f"rdchain has met a fault of its own ({error!r}). Please report it."
            self._publish()
            for path, future in saves:
                self._save(path, future)
            self._rest_if_unseen()
            self._stirred.wait(self._seconds_to_wait())

    def _seconds_to_wait(self) -> float:
        """A plane goes on only as fast as some tab takes its frames, and no run goes on without a tab."""
        step, is_played = self._step, is_live(self._controls.scenario)
        if step is None or step.is_over or not self.board.tabs:
            return 0.0 if self._wants_run and self.board.tabs else IDLE_SECONDS / 4
        if is_played and not (self._is_playing and self.board.is_taken("run")):
            return IDLE_SECONDS / 4
        return max(0.0, self._due - time.monotonic()) if is_played else 0.0

    def _apply(self, asked: _Asked, *, is_needed: bool) -> None:
        controls, orders, view = self._controls, asked.orders, self._view
        self._view = replace(view, **{key: orders[key] for key in ("speed", "log", "slice") if key in orders})
        controls.map_axes = tuple(orders.get("map", controls.map_axes))
        if orders.get("reset"):
            controls.reset()
        if orders.get("reset") or orders.get("restart"):
            self._wants_run, self._view = True, replace(self._view, revision=self._view.revision + 1)
        self._is_playing = orders.get("play", self._is_playing)
        self._notice = "" if asked.strokes or "play" in orders else self._notice
        if asked.changes:
            self._change(asked.changes)
        serials = self._serials | asked.serials
        self._serials = {tab.number: serials.get(tab.number, 0) for tab in self.board.tabs}
        self._has_news |= bool(asked.changes or orders or asked.serials)
        if self._wants_run and (self.board.tabs or is_needed):
            self._begin(controls.scenario, self._view)
        if self._step is None:
            return
        if is_live(controls.scenario):
            if asked.strokes:
                self._paint(list(asked.strokes))
            if orders.get("play") and self._step.is_over:
                self._show(self._call("play_on", self._view))
        if (self._view.log, self._view.slice) != (view.log, view.slice) and self._step.picture:
            self._show(self._call("show", self._view))

    def _change(self, changes: dict[str, Any]) -> None:
        """A scenario becomes the good one only if a run can start from it."""
        controls, view = self._controls, replace(self._view, revision=self._view.revision + 1)
        scenario, made = controls.changed(changes)
        if scenario.document == controls.scenario.document:
            controls.accept(controls.scenario, made)
            return
        try:
            if not self._steer(scenario, view):
                self._begin(scenario, view)
        except AbandonedError:
            self._step, self._wants_run = None, True
        except JobError as error:
            if isinstance(error, LostError):
                self._step, self._wants_run = None, True
            for key, value in made.items():
                controls.refuse(key, value, str(error))
            return
        controls.accept(scenario, made)
        self._view = view

    def _steer(self, scenario: Scenario, view: View) -> bool:
        """Tell whether there is a state on the screen. The run then goes on from that if it can."""
        self._notice = ""
        if self._wants_run or not self._has_state:
            return False
        reason = "the change is to its start, domain, times or outputs."
        if not needs_a_restart(self._controls.scenario, scenario):
            try:
                self._show(self._call("steer", scenario, view))
                return True
            except LostError:
                raise
            except JobError as error:
                reason = f"it could not go on from where it was: {str(error).partition(';')[0]}."
        self._begin(scenario, view)
        self._notice = f"The run has started again, since {reason}"
        return True

    def _paint(self, strokes: list[dict[str, Any]]) -> None:
        try:
            self._show(self._call("paint", strokes, self._view))
        except LostError:
            raise
        except JobError as error:
            self._notice = f"The stroke was left out, since the run could not go on from it: {error}"

    def _begin(self, scenario: Scenario, view: View) -> None:
        self._busy_since, wanted, self._wants_run = time.monotonic(), self._wants_run, False
        try:
            self._call("begin", scenario)
        except JobError:
            self._wants_run = wanted and scenario is not self._controls.scenario
            raise
        has_stopped = self._step is not None and self._step.is_over
        self._step, self._trouble, self._notice = Step(), "", ""
        if is_live(scenario):
            self._is_playing |= has_stopped
            self._show(self._call("show", view))

    def _advance(self) -> None:
        if self._step is None:
            return
        begun = time.monotonic()
        if is_live(self._controls.scenario) and self._step.is_whole_frame:
            self._busy_since = begun
        self._show(step := self._call("advance", self._view))
        # A frame that is a little late does not put off the next.
        self._due = max(self._due + step.hold, begun + step.hold / 2)

    def _call(self, name: str, *arguments: Any) -> Any:
        if name not in ("begin", "advance"):
            self._busy_since = time.monotonic()
        return self._worker.call(name, *arguments, is_stale=self._is_overtaken)

    def _is_overtaken(self) -> bool:
        """It is asked while a call takes long. The state of a plane is given up only for a restart."""
        self._publish(is_waiting=True)
        orders, changes = self._asked.orders, self._asked.changes
        is_afresh = orders.get("restart") or orders.get("reset") or "domain.cells" in changes
        return bool(is_afresh or (changes and not self._has_state))

    @property
    def _has_state(self) -> bool:
        return self._step is not None and self._step.can_steer

    def _show(self, step: Step) -> None:
        self._step, self._picture = step, step.picture
        if step.is_over and is_live(self._controls.scenario):
            self._is_playing = False

    def _save(self, path: Path, future: Future[None]) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            if self._step is None:
                raise JobError(self._trouble or "There is no run to keep yet; try again in a moment.")
            if not self._step.picture:
                self._advance()
                self._publish()
            self._call("save", path)
            future.set_result(None)
        except JobError as error:
            if isinstance(error, LostError):
                self._step, self._wants_run = None, True
            future.set_exception(error)

    def _renew_worker(self) -> None:
        job = self._call("packed") if self._step and self._step.steering and self._has_state else None
        self._worker.stop()
        if job is not None:
            self._call("begin", job)
        elif self._step is not None:
            self._wants_run = True

    def _rest_if_unseen(self) -> None:
        """A page that nobody has open holds no process, unless that has the state of a plane."""
        if self.board.tabs:
            self._seen_at = time.monotonic()
        elif time.monotonic() - self._seen_at > IDLE_SECONDS and not self._has_state:
            self._worker.stop()
            self._step, self._wants_run = None, True

    def _publish(self, *, is_waiting: bool = False) -> None:
        """Post all that is new at once, so that the page is drawn once. The analysts then take turns."""
        messages = {"model": self._model()} if self._has_news else {}
        if (status := self._standing(is_waiting)) != self._status:
            messages["status"] = encoded("status", status)
        if messages := messages | ({"run": self._picture} if self._picture else {}):
            self.board.post(messages)
        self._has_news, self._status, self._picture = False, status, b""
        if self.board.tabs and (not is_waiting or self._status["slow_seconds"]):
            (self._map if self._theory.is_current else self._theory).start()

    def _model(self) -> bytes:
        controls = self._controls
        self._map.want(*_map_question(controls))
        self._theory.want(self._view.revision, (controls.scenario,))
        numbers = {"revision": self._view.revision, "map_number": self._map.number}
        numbers |= {"theory_number": self._theory.number}
        taken = [[tab, serial] for tab, serial in self._serials.items()]
        return encoded("model", controls.described() | numbers | {"taken": taken})

    def _standing(self, is_waiting: bool) -> dict[str, Any]:
        step, seconds = self._step, time.monotonic() - self._busy_since
        is_going = step is not None and not step.is_over
        is_playing = is_going and self._is_playing
        is_busy = is_waiting or (is_playing and step is not None and not step.is_whole_frame)
        return {
            "playing": is_playing,
            "slow_seconds": int(seconds) if is_busy and seconds >= _SLOW_SECONDS else 0,
            "trouble": self._trouble,
            "notice": self._notice,
            "log": self._view.log,
            "speed": self._view.speed,
        }


def _map_question(controls: Controls) -> tuple[object, tuple[Any, ...] | None]:
    """Return all that the map depends on, and the arguments of its job."""
    if (ranges := controls.map_ranges()) is None:
        return None, None
    tables = {key: one for key, one in controls.scenario.document.items() if key not in ("time", "outputs")}
    tables["parameters"] = {name: one for name, one in tables["parameters"].items() if name not in ranges}
    return (tables, list(ranges.items())), (controls.scenario, ranges)
