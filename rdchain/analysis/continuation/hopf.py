"""What a Hopf point's cycles are like, from exact derivatives of the rates.

The formulas are those of Kuznetsov, "Elements of Applied Bifurcation Theory", with ⟨q, q⟩ = ⟨p, q⟩ = 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rdchain.analysis.continuation.field import Face
from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.arrays import Floats
from rdchain.expressions.series import taylor

_SINGULAR = 1e-6


@dataclass(frozen=True)
class Hopf:
    frequency: float
    vector: Complex
    """The eigenvector, in the face's coordinates."""
    crossing_speed: float
    """d Re λ / dp, where there is one parameter."""
    first_lyapunov: float
    """Negative where the cycles are stable within their plane, and 0 where round-off leaves it in doubt."""
    at_fold: bool = False
    """Whether a third eigenvalue is zero too, so that the plain normal form does not hold."""


def examine_hopf(face: Face, w: Floats, places: Floats, frequency: float) -> Hopf:
    field, size, stretch = face.field, face.size, face.stretch(w)
    slopes = face.rates(w, places)[1]
    matrix = slopes[:, :size]
    values, right = np.linalg.eig(matrix)
    index = np.argmin(np.abs(values - 1j * frequency))
    vector, omega = right[:, index], float(values[index].imag)
    least = np.abs(np.linalg.eigvals(face.jacobian(w, places))).min() / omega
    # A slow species has a small eigenvalue too, but only at a fold does a parameter move the state so fast.
    if least < _SINGULAR or (least < 1e-3 and np.abs(np.linalg.solve(matrix, slopes[:, size:])).max() > 1e4):
        return Hopf(omega, vector, math.nan, 0.0, at_fold=True)
    left = np.linalg.svd(face.flow(w, places)[1][:, :size] - values[index] * np.eye(size))[0][:, -1].conj()
    # The work is done in the face's coordinates, scaled back to the model's units only for the series.
    q = vector / np.linalg.norm(vector * stretch)
    p = left / (left @ q)
    base = field.at(places).parameters | dict(zip(field.names, face.state(w).tolist(), strict=True))  # type: ignore[operator]
    rates = [field.scenario.equations.rates[index] for index in face.inside]

    def derivative(order: int, direction: Complex, moved: Mapping[str, float] | None = None) -> Complex:
        steps = {field.names[at]: step for at, step in zip(face.inside, direction * stretch, strict=True)}
        return taylor(rates, base, steps | dict(moved or {}))[order] * math.factorial(order) / stretch

    def second(u: Complex, v: Complex, moved: Mapping[str, float] | None = None) -> Complex:
        """B(u, v), where v may move parameters too."""
        weight = float(np.linalg.norm(v) / np.linalg.norm(u)) or 1.0
        return (derivative(2, v + weight * u, moved) - derivative(2, v - weight * u, moved)) / (4 * weight)

    def solved(shifted: Floats | Complex, side: Complex) -> Complex:
        return np.asarray(np.linalg.lstsq(shifted, side, rcond=1e-15)[0], complex)

    bar, terms = q.conj(), [complex(np.nan)]
    if np.isfinite(derivative(3, q)).all():
        terms = [
            p @ (derivative(3, q + bar) - derivative(3, q - bar) - 2 * derivative(3, bar)) / 6,
            -2 * p @ second(q, solved(matrix, second(q, bar))),
            p @ second(bar, solved(2j * omega * np.eye(size) - matrix, derivative(2, q))),
        ]
    total = float(sum(terms).real)
    speed = math.nan
    if len(field.ranges) == 1:
        slope = float(field.ranges[0].slope(places[0]))
        drift = -solved(matrix, slopes[:, size].astype(complex))
        speed = float((p @ second(q, drift, {field.ranges[0].name: slope})).real / slope)
    degenerate = abs(total) <= 1e-9 * (sum(map(abs, terms)) + omega * np.linalg.norm(q) ** 2 * 1e-3)
    return Hopf(omega, vector, speed, 0.0 if degenerate else total / (2 * omega))
