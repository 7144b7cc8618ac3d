"""Whether a run repeats itself, judged from its maxima."""

import numpy as np

from rdchain.arrays import Floats

SAME = 1e-3
"""Two turns of a cycle count as the same if they differ by less than this part of its swing."""
_LONGEST_CYCLE = 64


def period_of(maxima: Floats, swing: float, end: float) -> float | None:
    """Return the shortest time after which the maxima's heights and spacing repeat, in their later half."""
    late = maxima[len(maxima) // 2 :]
    if len(late) < 3 or end - late[-1, 0] > 1.5 * np.diff(late[:, 0]).max():
        return None
    for count in range(1, min(_LONGEST_CYCLE, (len(late) - 1) // 2) + 1):
        periods = late[count:, 0] - late[:-count, 0]
        spread = max(np.ptp(late[phase::count, 1]) for phase in range(count))
        if spread <= SAME * swing and np.ptp(periods) <= SAME * periods[-1] / count:
            return float(periods[len(periods) // 2 :].mean())
    return None
