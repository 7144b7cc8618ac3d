"""The leading eigenvalues of one block of a steady state's Jacobian, and which of them can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rdchain.analysis.equilibria.eigenvalues import Complex
from rdchain.analysis.spatial.balancing import balancing, has_drift, rescaled
from rdchain.analysis.spatial.conditioning import well_conditioned
from rdchain.analysis.spatial.eigenvalues import Spectrum, leading
from rdchain.analysis.spatial.shifted import Operator
from rdchain.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Block:
    """The eigenvalues of some species that affect each other."""

    species: Mask
    spectrum: Spectrum
    logs: Floats
    """Those of the factors that turn the spectrum's vectors into disturbances."""
    tilt: Floats
    """The part of `logs` that had to be searched for, and that a nearby state can start from."""
    is_free: Mask
    """False for the zeros of kept totals, and of a pattern's sliding round a periodic axis."""
    pace: float

    @property
    def values(self) -> Complex:
        """Round-off can make a complex pair of a double eigenvalue, which is real again here."""
        values = self.spectrum.values[self.is_free]
        return np.where(np.abs(values.imag) <= self.noise + 1e-7 * self.pace, values.real, values)

    @property
    def noise(self) -> Floats:
        return np.asarray(3 * self.spectrum.errors[self.is_free] + 1e-9 * self.pace)

    @property
    def rates(self) -> Floats:
        """The real parts, or zero where their signs are in doubt. None can grow below one that decays."""
        reals = self.values.real
        is_in_doubt = (np.abs(reals) <= self.noise) & ~np.logical_or.accumulate(reals < -self.noise)
        return np.where(is_in_doubt, 0.0, reals)

    @property
    def is_rough(self) -> Mask:
        """Tell which of the spectrum's values have fewer than two digits."""
        return np.asarray(self.spectrum.errors > 0.01 * np.abs(self.spectrum.values) + 1e-6 * self.pace)

    @property
    def shares(self) -> Floats:
        """The proportions [species, cell] in the leading disturbance."""
        sizes = np.abs(self.spectrum.vectors[:, 0]).reshape(-1, self.species.sum()).T + 1e-30
        return np.asarray(np.maximum(sizes / sizes.sum(axis=0), 1e-12))

    def disturbances(self, which: Mask) -> Floats:
        """Return real vectors [unknown, column] of some of the `values`."""
        vectors = (
            self.spectrum.basis[:, self.is_free][:, which] * np.exp(self.logs - self.logs.max())[:, None]
        )
        return np.asarray(vectors / np.linalg.norm(vectors, axis=0))


@dataclass(frozen=True)
class BlockSearch:
    """It starts from the `earlier` block of the same species, if there is one."""

    earlier: list[Block]
    is_near: bool
    can_drift: bool

    def find(
        self,
        operator: Operator,
        species: Mask,
        counts: tuple[int, int],
        rtol: float,
        neutral: Floats | None = None,
    ) -> Block:
        """Each row of `neutral` adds an eigenvalue of zero, beyond the `counts`. Raises LinAlgError."""
        if not np.isfinite(operator.matrix.data).all():
            raise np.linalg.LinAlgError("the rates have no derivative")
        zeros = 0 if neutral is None else len(neutral)
        old = next((one for one in reversed(self.earlier) if (one.species == species).all()), None)

        def search(scaled: Operator, is_as_before: bool = True) -> Spectrum:
            start = old.spectrum.basis if old and is_as_before else None
            return leading(scaled, counts[0] + zeros, counts[1] + zeros, rtol, start, is_near=self.is_near)

        scaled, logs, tilt = operator, np.zeros(operator.size), np.zeros(operator.size)
        if self.can_drift:
            scaled = rescaled(operator, logs := balancing(operator))
        if self.can_drift and has_drift(scaled):
            found, tilt = well_conditioned(scaled, search, old.tilt if old else tilt)
        else:
            found = search(scaled)
        logs, is_free = logs + tilt, np.ones(len(found.values), bool)
        if neutral is not None and zeros:
            vectors = found.vectors * np.exp(logs - logs.max())[:, None]
            shares = np.linalg.norm(neutral @ vectors, axis=0) / np.linalg.norm(vectors, axis=0)
            is_free[np.argsort(-shares / (np.abs(found.values) + 1e-6 * operator.pace))[:zeros]] = False
        return Block(species, found, logs, tilt, is_free, operator.pace)
