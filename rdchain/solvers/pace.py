"""Whether a run's steps will suffice."""

from __future__ import annotations

from rdchain.solvers.outcomes import Kind

# How many budgets a run may seem to need. Steps can grow a great deal, but not while many of them fail.
_HOPELESS, _HOPELESS_IF_FAILING, _FAILING_PART = 1000.0, 1.0, 0.2


class Pace:
    """Judges each `window` of attempts, so that a run that cannot reach its end fails early."""

    def __init__(self, start: float, end: float, max_steps: int, window: int) -> None:
        self._end, self._max_steps, self._window = end, max_steps, window
        self._attempts, self._rejected, self._t = 0, 0, start

    def is_due(self, attempts: int) -> bool:
        return attempts - self._attempts >= self._window

    def verdict(self, attempts: int, rejected: int, t: float, *, excused: bool = False) -> Kind | None:
        """An `excused` window may be as slow as it likes."""
        if self.is_due(attempts):
            spent, covered = attempts - self._attempts, t - self._t
            failing = rejected - self._rejected > _FAILING_PART * spent
            allowed = (_HOPELESS_IF_FAILING if failing else _HOPELESS) * self._max_steps
            self._attempts, self._rejected, self._t = attempts, rejected, t
            if not excused and spent * (self._end - t) > allowed * covered:
                return "stalled"
        return "budget" if attempts >= self._max_steps else None
