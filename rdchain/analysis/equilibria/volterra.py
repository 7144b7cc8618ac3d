"""The weights that make the Volterra functional a Lyapunov function."""

from collections.abc import Iterator

import numpy as np

from rdchain.arrays import Floats


def volterra_weights(matrix: Floats) -> Floats | None:
    """Positive w, with w[0] = 1, for which W A + Aᵀ W has no positive eigenvalue; or None.

    It takes the matrix of a Lotka-Volterra model, u_i' = u_i (r_i + Σ A_ij u_j). The weights
    make each consumer's gain cancel its food's loss, w_i A_ij = -w_j A_ji, and are then verified.
    """
    weights = _balanced(matrix)
    return weights if _dissipates(matrix, weights) else None


def _balanced(matrix: Floats) -> Floats:
    weights = np.ones(len(matrix))
    for i, j in balancing_links(matrix):
        weights[j] = weights[i] * abs(matrix[i, j] / matrix[j, i])
    return weights


def balancing_links(matrix: Floats) -> Iterator[tuple[int, int]]:
    """Yield those of a spanning tree, from the first species outwards. Predation comes before other links."""
    entries, reached = matrix.tolist(), [False] * len(matrix)
    links = [
        (i, j) for i, row in enumerate(entries) for j, entry in enumerate(row) if entry and entries[j][i]
    ]
    links.sort(key=lambda link: entries[link[0]][link[1]] * entries[link[1]][link[0]] > 0)
    for _ in reached:
        link = next(((i, j) for i, j in links if reached[i] and not reached[j]), None)
        reached[reached.index(False) if link is None else link[1]] = True
        if link is not None:
            yield link


def _dissipates(matrix: Floats, weights: Floats) -> bool:
    weighted = weights[:, None] * matrix
    form = weighted + weighted.T
    form[np.abs(form) <= 1e-13 * np.abs(weighted)] = 0.0
    damping = -np.diagonal(form)
    if (damping < 0).any() or form[damping == 0].any():
        return False
    unit = np.sqrt(np.where(damping > 0, damping, 1.0))
    return bool(np.linalg.eigvalsh(form / unit / unit[:, None])[-1] <= 1e-12)


def attracts_everything(matrix: Floats, weights: Floats, invasion_rates: Floats) -> bool:
    """Tell whether V can stay constant only at the equilibrium, which then attracts every positive start.

    This is LaSalle's principle. `invasion_rates` is NaN for the species that are present. While V is
    constant, so are the damped species; and so is the only unknown one in a constant species' rate.
    """
    weighted = weights[:, None] * matrix
    damped = np.diagonal(weighted) < 0
    form = (weighted + weighted.T)[np.ix_(damped, damped)]
    unit = np.sqrt(-np.diagonal(form))
    if not damped.any() or np.linalg.eigvalsh(form / unit / unit[:, None])[-1] > -1e-9:
        return False
    known = damped | (invasion_rates < 0)
    for _ in range(len(matrix)):
        unknown = (matrix[known & np.isnan(invasion_rates)] != 0) & ~known
        known |= unknown[unknown.sum(axis=1) == 1].any(axis=0)
    return bool(known.all())
