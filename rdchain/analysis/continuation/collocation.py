"""Periodic orbits as piecewise polynomials that meet the equations at Gauss points, on an adaptive mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from rdchain.analysis.continuation.arclength import FAILS, JUMPS, Curve, Growth, Point
from rdchain.analysis.continuation.field import E_FOLD, Face
from rdchain.analysis.continuation.floquet import log_multipliers, transfer_matrices, without_flow
from rdchain.analysis.continuation.totals import restricted
from rdchain.arrays import Floats

DEGREE = 6
MOST_PIECES, _LEAST_PIECES, _MOST_FLOQUET_PIECES = 600, 14, 6000
# A piece's highest Legendre coefficient. Errors in periods and bifurcations are far smaller.
_TOLERANCE = 1e-6
_NODES = np.concatenate([[0.0], (legendre.legroots(legendre.legder([0] * DEGREE + [1])) + 1) / 2, [1.0]])
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, DEGREE))
_ROOTS, _WEIGHTS = legendre.leggauss(DEGREE)
_VALUE = legendre.legvander(_ROOTS, DEGREE) @ _TO_LEGENDRE
_SLOPE = 2 * legendre.legvander(_ROOTS, DEGREE - 1) @ legendre.legder(_TO_LEGENDRE)


def node_times(mesh: Floats) -> Floats:
    """Return times[piece, node] as parts of the period. The node that ends a piece starts the next."""
    return mesh[:-1, None] + np.diff(mesh)[:, None] * _NODES[:-1]


@dataclass(frozen=True, eq=False)
class Cycles(Curve):
    """The unknowns are the face's coordinates at each node, the log of the period, and the range's place."""

    face: Face
    mesh: Floats
    weights: Floats
    tolerance, longest_step, most_steps = 1e-8, 0.02, 1000
    creep = 0.1

    @classmethod
    def on(cls, face: Face, mesh: Floats, nodes: Floats) -> Cycles:
        """A density that swings through many decades takes steps in proportion."""
        shares = np.sqrt(np.repeat(np.diff(mesh) / DEGREE, DEGREE))[:, None]
        swings = np.ptp(nodes, axis=(0, 1))
        return cls(face, mesh, np.append(shares * E_FOLD / (1 + swings / 10), [E_FOLD, 1.0]))

    def nodes(self, x: Floats) -> Floats:
        return x[:-2].reshape(len(self.mesh) - 1, DEGREE, self.face.size)

    def _pieces(self, x: Floats) -> Floats:
        nodes = self.nodes(x)
        return np.concatenate([nodes, np.roll(nodes[:, :1], -1, axis=0)], axis=1)

    def at(self, x: Floats, times: Floats) -> Floats:
        """Return the coordinates at any parts of the period, as [..., species]."""
        times = times % 1
        piece = (np.searchsorted(self.mesh, times, side="right") - 1).clip(0, len(self.mesh) - 2)
        local = 2 * (times - self.mesh[piece]) / np.diff(self.mesh)[piece] - 1
        coefficients = (_TO_LEGENDRE @ self._pieces(x))[piece]
        return np.asarray(np.einsum("...k,...kn->...n", legendre.legvander(local, DEGREE), coefficients))

    def newton(self, x: Floats, normal: Floats, guess: Floats) -> tuple[Floats, Floats]:
        """Each piece's inner nodes are eliminated first, which leaves the system of multiple shooting."""
        n, pieces, count = self.face.size, self._pieces(x), len(self.mesh) - 1
        lengths = (np.exp(x[-2]) * np.diff(self.mesh))[:, None, None]
        rates, slopes = self.face.rates(_VALUE @ pieces, x[-1:])
        if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
            raise np.linalg.LinAlgError
        rates, slopes = lengths * rates, lengths[..., None] * slopes
        # [piece, point, rate, node, species]
        matrix = (
            _SLOPE[:, None, :, None] * np.eye(n)[:, None] - slopes[..., None, :n] * _VALUE[:, None, :, None]
        )
        matrix = matrix.reshape(count, DEGREE * n, -1)
        others = np.stack([rates, slopes[..., n], _SLOPE @ pieces - rates], axis=-1).reshape(count, -1, 3)
        # A piece's later nodes, from its first, the period, the parameter and the residual.
        later = np.linalg.solve(matrix[..., n:], np.concatenate([-matrix[..., :n], others], axis=-1))
        nodes = np.concatenate([np.broadcast_to(np.eye(n, n + 3), (count, n, n + 3)), later[:, :-n]], axis=1)
        phase = _VALUE.T @ (_WEIGHTS[:, None] * (_SLOPE @ self._pieces(guess)))
        phase[:, 0] += np.roll(phase[:, -1], 1, axis=0)
        rows = np.stack([phase[:, :-1].ravel() / np.abs(phase).sum(), normal[:-2]])
        reduced = np.einsum("rpi,pij->rpj", rows.reshape(2, count, -1), nodes)
        corner = reduced[..., n : n + 2].sum(axis=1) + np.array([[0.0, 0.0], normal[-2:]])
        sides = np.zeros((count * n + 2, 2))
        sides[:-2, 0], sides[-1, 1] = -later[:, -n:, -1].ravel(), 1.0
        sides[-2:, 0] = rows @ (x - guess)[:-2] * [1, 0] - reduced[..., -1].sum(axis=1)
        entries = [later[:, -n:, :-1], -np.ones(count * n), reduced[..., :n], corner]
        system = csc_array((np.concatenate([one.ravel() for one in entries]), _pattern(count, n)))
        try:
            solution = splu(system, permc_spec="NATURAL").solve(sides)
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        shared = np.broadcast_to(np.vstack([solution[-2:], [1.0, 0.0]]), (count, 3, 2))
        whole = nodes @ np.concatenate([solution[:-2].reshape(count, n, 2), shared], axis=1)
        step, tangent = np.vstack([whole.reshape(-1, 2), solution[-2:]]).T
        return step, tangent

    def maps(self, x: Floats) -> tuple[Floats, Floats, Floats | None]:
        """Times round the cycle, and the linear maps between them within the face and across it."""
        period, places, face = np.exp(x[-2]), x[-1:], self.face
        samples = _VALUE @ self._pieces(x)
        blocks = [face.flow(samples, places)[1][..., :-1], face.invasion(samples, places)]
        speed = np.max(
            [np.sqrt(np.abs(one * one.swapaxes(-1, -2))).sum(-1).max((1, 2), initial=0) for one in blocks], 0
        )
        needs = np.nan_to_num(period * np.diff(self.mesh) * speed / 2, nan=1.0, posinf=1.0)
        splits = 1 + np.minimum(needs, _fair_share(needs)).astype(int)
        counts = np.append(0, np.cumsum(splits))
        mesh = np.interp(np.arange(counts[-1] + 1), counts, self.mesh)
        within = transfer_matrices(
            period, mesh, lambda times: face.flow(self.at(x, times), places)[1][..., :-1]
        )
        if not len(face.outside):
            return mesh, within, None
        across = transfer_matrices(period, mesh, lambda times: face.invasion(self.at(x, times), places))
        return mesh, within, across

    def growth(self, x: Floats) -> Growth:
        """The trivial multiplier is left out."""
        try:
            mesh, within, across = self.maps(x)
            w, places = self.at(x, mesh[:-1]), x[-1:]
            within = without_flow(within, self.face.flow(w, places)[0], self.face.normals(w, places))
            transverse = np.zeros(0, complex)
            if (
                across is not None
                and (across := restricted(across, self.face.absent_normals(places))[0]).size
            ):
                transverse = log_multipliers(across)
            return Growth.of(log_multipliers(within), transverse, (1e-7, 1e-9))
        except np.linalg.LinAlgError:
            count = self.face.field.count - self.face.field.kept - 1
            return Growth.of(np.full(count, np.nan, complex), np.zeros(0, complex), (0, 0))

    def switching_functions(self, x: Floats) -> tuple[Floats, Floats] | None:
        """Only those of the parameter count. The mesh adapts to a kink that the cycle passes through."""
        if not self.face.field.switches:
            return None
        values = self.face.field.switching_functions(None, x[-1:] + np.array([[-1e-6], [0.0], [1e-6]]))
        gradients = np.zeros((values.shape[1], len(x)))
        gradients[:, -1] = (values[2] - values[0]) / 2e-6
        return values[1], gradients

    def corner(self) -> tuple[float, str]:
        return (1e-3, JUMPS) if self.face.field.may_jump else (1e-2, FAILS)

    def roughness(self, x: Floats) -> Floats:
        """Return the number of parts into which each piece should be cut."""
        top = np.abs(_TO_LEGENDRE[-1] @ self._pieces(x))
        tolerance = _TOLERANCE * np.ptp(self.nodes(x), axis=(0, 1)).clip(1e-6, 1.0)
        density = (top / tolerance).max(axis=1) ** (1 / DEGREE) / np.diff(self.mesh)
        beside = np.maximum(np.roll(density, 1), np.roll(density, -1))
        return np.asarray(np.maximum(np.maximum(density, 0.6 * beside), _LEAST_PIECES) * np.diff(self.mesh))

    def suited_mesh(self, x: Floats) -> Floats:
        """Return the mesh on which every piece is about as rough as is allowed."""
        counts = np.append(0, np.cumsum(self.roughness(x)))
        pieces = min(int(counts[-1]) + 1, MOST_PIECES)
        return np.asarray(np.interp(np.linspace(0, counts[-1], pieces + 1), counts, self.mesh))

    def moved_to(self, mesh: Floats, point: Point) -> Point:
        nodes, changes = (self.at(values, node_times(mesh)) for values in (point.x, point.tangent))
        curve, tangent = Cycles.on(self.face, mesh, nodes), np.append(changes, point.tangent[-2:])
        return Point(curve, np.append(nodes, point.x[-2:]), tangent / curve.length(tangent))

    def renewed(self, point: Point) -> Point:
        moved = self.moved_to(self.suited_mesh(point.x), point)
        moved.__dict__["growth"] = point.growth
        return moved

    def moments(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the coordinates' means and standard deviations over the period."""
        samples, shares = _VALUE @ self._pieces(x), np.outer(np.diff(self.mesh), _WEIGHTS / 2)[..., None]
        mean = (shares * samples).sum(axis=(0, 1))
        return mean, np.sqrt((shares * (samples - mean) ** 2).sum(axis=(0, 1)))

    def amplitude(self, point: Point) -> tuple[float, float]:
        """Return the size of the odd harmonics, which vanish at a Hopf point or a doubling, and its slope."""
        later = node_times(self.mesh) + 0.5
        parts = [
            (self.nodes(values) - self.at(values, later)).ravel() * self.weights[:-2] / 2
            for values in (point.x, point.tangent)
        ]
        size = float(np.linalg.norm(parts[0]))
        return size, float(parts[0] @ parts[1]) / size

    def room(self, point: Point) -> float:
        size, slope = self.amplitude(point)
        # The amplitude may fall as a square root, and then lasts half as long as its slope suggests.
        return min(
            self.longest_step, (0.6 if slope < -0.7 else 0.35) * size / abs(slope) if slope < 0 else 2 * size
        )


def _fair_share(needs: Floats) -> float:
    """Return the most that a piece may be cut, so that all together stay within the limit."""
    most = float(needs.max())
    while np.minimum(needs, most).sum() > _MOST_FLOQUET_PIECES:
        most /= 1.5
    return most


@cache
def _pattern(count: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the shooting system's entries, in the order that `newton` lists them."""
    size, own = count * n, np.arange(count * n)
    columns = np.hstack([own.reshape(count, n), np.tile([size, size + 1], (count, 1))])
    last = np.array([size, size + 1])
    rows = [np.repeat(own, n + 2), own, np.repeat(last, size), np.repeat(last, 2)]
    places = [np.repeat(columns, n, axis=0).ravel(), (own + n) % size, np.tile(own, 2), np.tile(last, 2)]
    return np.concatenate(rows), np.concatenate(places)
