"""Floquet multipliers that keep their relative accuracy over any number of decades."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.arrays import Floats

_STAGES, _SWEEPS, _MOST_CONDITION = 5, 5, 1e6
# Radau IIA. Unlike the Gauss points of the cycle itself, it damps a direction that it cannot resolve.
_ROOTS = legendre.legroots([0] * (_STAGES - 1) + [-1, 1]).real
_NODES = (_ROOTS + 1) / 2
_MATRIX = legendre.legvander(_ROOTS, _STAGES) @ legendre.legint(
    np.linalg.inv(legendre.legvander(_ROOTS, _STAGES - 1)), lbnd=-1, scl=0.5
)


def transfer_matrices(period: float, mesh: Floats, jacobian: Callable[[Floats], Floats]) -> Floats:
    """Return the solution of M' = J M over each piece, from the identity. Times are parts of the period."""
    lengths = np.diff(mesh)[:, None]
    slopes = jacobian(mesh[:-1, None] + lengths * _NODES) * (period * lengths)[..., None, None]
    count, _, n, _ = slopes.shape
    coupling = (_MATRIX[:, None, :, None] * slopes.transpose(0, 2, 1, 3)[:, None]).reshape(
        count, _STAGES * n, -1
    )
    starts = np.broadcast_to(np.tile(np.eye(n), (_STAGES, 1)), (count, _STAGES * n, n))
    return np.asarray(np.linalg.solve(np.eye(_STAGES * n) - coupling, starts)[:, -n:], float)


def without_flow(maps: Floats, flow: Floats, normals: Floats) -> Floats:
    """Return the maps across the flow and within the totals, which lack the unit multipliers."""
    trivial = np.concatenate([normals.swapaxes(1, 2), flow[..., None]], axis=-1)
    planes = np.linalg.qr(trivial, mode="complete")[0][..., trivial.shape[-1] :]
    return np.asarray(np.roll(planes, -1, axis=0).swapaxes(1, 2) @ maps @ planes)


def log_multipliers(maps: Floats) -> Complex:
    """Return the logarithms of the eigenvalues of maps[-1] ⋯ maps[0], by orthogonal iteration.

    That parts the multipliers of unlike size, and only those of like size are ever multiplied out together.
    """
    n = maps.shape[-1]
    if not np.isfinite(maps).all():
        raise np.linalg.LinAlgError
    if n == 1:
        return np.array([np.log(np.abs(maps) + 1e-300).sum() + 1j * np.pi * ((maps < 0).sum() % 2)])
    maps, scale = _grouped(maps)
    basis = np.linalg.qr(np.cos(np.outer(np.arange(1, n + 1), np.arange(n) + 0.7)) + np.eye(n))[0]
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for one in maps:
            basis, triangle = np.linalg.qr(one @ basis)
            triangles.append(triangle)
        closing = first.T @ basis
        cuts = [0, *(k for k in range(1, n) if np.abs(closing[k:, :k]).max() < 1e-11), n]
        if len(cuts) > n or len(maps) == 1:
            break
    found = []
    for block in map(slice, cuts, cuts[1:]):
        product, size = np.eye(block.stop - block.start), scale
        for triangle in triangles:
            product = triangle[block, block] @ product
            norm = np.abs(product).max() + 1e-300
            product, size = product / norm, size + np.log(norm)
        found.append(np.log(np.linalg.eigvals(closing[block, block] @ product) + 1e-300 + 0j) + size)
    return np.concatenate(found)


def _grouped(maps: Floats) -> tuple[Floats, float]:
    """Neighbours multiplied together while that loses few digits, and the logarithm of a common factor."""
    scale = 0.0
    while len(maps) > 1:
        norms = np.abs(maps).max(axis=(1, 2), keepdims=True)
        maps, scale, pairs = maps / norms, scale + float(np.log(norms).sum()), len(maps) // 2
        products = maps[1 : 2 * pairs : 2] @ maps[: 2 * pairs : 2]
        safe = np.linalg.cond(products) < _MOST_CONDITION
        if not safe.any():
            break
        kept = np.ones(len(maps), bool)
        maps[2 * np.flatnonzero(safe)], kept[2 * np.flatnonzero(safe) + 1] = products[safe], False
        maps = maps[kept]
    return maps, scale


def eigenfunction(maps: Floats, multiplier: float) -> Floats:
    """Return the solution[piece, species] at each piece's start that a period multiplies by 1 or -1."""
    from scipy.sparse import block_diag, eye_array
    from scipy.sparse.linalg import splu

    count, n, _ = maps.shape
    following = eye_array(count * n, k=n) + multiplier * (1 + 1e-9) * eye_array(count * n, k=n - count * n)
    solver, vector = splu((block_diag(list(maps)) - following).tocsc()), np.cos(np.arange(count * n))
    for _ in range(2):
        vector = solver.solve(vector / np.abs(vector).max())
    return np.asarray(vector / np.abs(vector).max()).reshape(count, n)
