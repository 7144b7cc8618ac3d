"""Whether a run's steps will suffice."""

import numpy as np

from rdchain.arrays import Floats
from rdchain.integrate.outcomes import Kind

SHORTEST_WINDOW, LONGEST_WINDOW = 2000, 20_000
# A run may seem to need this many budgets. Steps can grow a great deal, but not while many of them fail.
_HOPELESS, _HOPELESS_IF_FAILING, _FAILING_PART = 1000.0, 1.0, 0.2


class Pace:
    """Judges each `window` of attempts, so that a run that cannot reach its end fails early."""

    def __init__(self, start: float, end: float, max_steps: int, window: int) -> None:
        self._end, self._max_steps = end, max_steps
        self.window = min(max(window, SHORTEST_WINDOW), LONGEST_WINDOW)
        self._attempts, self._rejected, self._t, self._sizes = 0, 0, start, np.zeros(1)

    @property
    def due(self) -> int:
        """The number of attempts at which the next verdict is given."""
        return min(self._attempts + self.window, self._max_steps)

    def verdict(self, attempts: int, rejected: int, t: float, sizes: Floats) -> Kind | None:
        if attempts - self._attempts >= self.window:
            spent, covered = attempts - self._attempts, t - self._t
            failing = rejected - self._rejected > _FAILING_PART * spent
            allowed = (_HOPELESS_IF_FAILING if failing else _HOPELESS) * self._max_steps
            # The first steps are short, and a species that is dying out fast will soon be gone.
            excused = attempts < 2 * SHORTEST_WINDOW or (sizes < 1e-3 * self._sizes).any()
            self._attempts, self._rejected, self._t, self._sizes = attempts, rejected, t, sizes.copy()
            if not excused and spent * (self._end - t) > allowed * covered:
                return "stalled"
        return "budget" if attempts >= self._max_steps else None
