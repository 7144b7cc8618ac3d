"""The batches of a sweep that are done, kept in SQLite, which a kill or a full disk leaves whole."""

import contextlib
import glob
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rdchain.errors import ComputationError
from rdchain.input.parameters import dependents
from rdchain.model.breakpoints import timing_parameters
from rdchain.sweeps.plan import Batch, Plan


def ledgers_of(target: Path) -> list[Path]:
    return sorted(target.parent.glob(f"{glob.escape(target.name)}.running-{'?' * 12}.sqlite"))


class Ledger:
    """Its name holds the plan's identity, so another sweep aimed at the same file leaves it alone."""

    def __init__(self, plan: Plan, target: Path) -> None:
        self.path, self._width = self.path_for(plan, target), plan.width
        with self._reporting_errors():
            self._database = sqlite3.connect(self.path, isolation_level=None)
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute("PRAGMA synchronous = NORMAL")
            self._database.execute(
                "CREATE TABLE IF NOT EXISTS batches (first INTEGER PRIMARY KEY, numbers BLOB, messages TEXT)"
            )
            # Version 0.1.0 could step over a pulse whose time was varied, so such runs are made again.
            if self._database.execute("PRAGMA user_version").fetchone()[0] == 0:
                timing = timing_parameters(plan.scenario.equations)
                if not dependents(plan.scenario, plan.axes).isdisjoint(timing):
                    self._database.execute("DELETE FROM batches")
                self._database.execute("PRAGMA user_version = 1")

    @staticmethod
    def path_for(plan: Plan, target: Path) -> Path:
        return target.with_name(f"{target.name}.running-{plan.identity}.sqlite")

    def __iter__(self) -> Iterator[Batch]:
        with self._reporting_errors():
            for first, numbers, messages in self._database.execute("SELECT * FROM batches"):
                table = np.frombuffer(numbers, "<f8").reshape(-1, self._width)
                yield Batch(
                    first,
                    table,
                    {point: text for text, points in json.loads(messages).items() for point in points},
                )

    def add(self, batch: Batch) -> None:
        by_text: dict[str, list[int]] = {}
        for point, text in batch.messages.items():
            by_text.setdefault(text, []).append(point)
        with self._reporting_errors():
            row = (batch.first, batch.table.astype("<f8", copy=False).tobytes(), json.dumps(by_text))
            self._database.execute("INSERT INTO batches VALUES (?, ?, ?)", row)

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise ComputationError(
                f"The finished runs cannot be kept in {self.path} ({error}). Make room on the disk, or "
                "remove "
                "that file if it is damaged."
            ) from None
