"""What `stability` returns."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rdchain.analysis.equilibria.rest_points import Equilibrium
from rdchain.analysis.functionals.formulas import GlobalStability
from rdchain.analysis.stability import poincare
from rdchain.analysis.stability.dispersion import Dispersion
from rdchain.analysis.stability.findings import findings
from rdchain.analysis.stability.tables import stability_tables
from rdchain.analysis.stability.thresholds import Threshold
from rdchain.arrays import Floats
from rdchain.errors import InputError
from rdchain.model.scenario import Scenario
from rdchain.tidy.analysis import Analysis
from rdchain.tidy.table import TidyTable

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Mode:
    """A spatial pattern of one wavelength, with the rate at which a small amount of it grows.

    Attributes
    ----------
    wavenumber_squared : float
        k², where the wavelength is 2π/k. It is 0 for a uniform disturbance.
    growth_rate : float
        Below 0, the pattern dies away.
    eigenvalues : tuple
        With delays or integrals: the leading roots of its characteristic equation, as (real, imaginary).
    frequency : float
        Angular, of the leading eigenvalue. It is 0 for a pattern that stands still.

    Examples
    --------
    >>> import rdchain
    >>> mode = rdchain.stability("diffusive-chain").leading_mode
    >>> round(mode.wavenumber_squared, 4), round(mode.growth_rate, 4)
    (0.0247, -0.015)
    """

    wavenumber_squared: float
    growth_rate: float
    eigenvalues: tuple[tuple[float, float], ...] = ()
    frequency: float = 0.0


@dataclass(frozen=True)
class Poincare:
    """Three conditions under which diffusion is sure to even out every small pattern.

    Each is sufficient, not necessary. They are None for a well-mixed model, and with a delay or a kernel.

    Attributes
    ----------
    constant : float or None
        The k² of the domain's longest pattern, which is π²/L² on a line. A well-mixed model has none.
    classical : Classical or None
        Only for three species in a chain.
    sharp : Sharp or None
        With all species weighted alike.
    weighted : Weighted or None
        With the best weight for each species. It holds whenever one of the others does.

    Examples
    --------
    >>> import rdchain
    >>> bounds = rdchain.stability("diffusive-chain").poincare
    >>> bounds.weighted.holds, bounds.sharp.holds, bounds.classical.holds
    (True, False, False)
    """

    constant: float | None
    classical: poincare.Classical | None
    sharp: poincare.Sharp | None
    weighted: poincare.Weighted | None = None


@dataclass(frozen=True)
class Turing:
    """The patterns that grow although uniform disturbances do not. The domain need not have room for any.

    Attributes
    ----------
    bands : list of tuple
        The ranges of k² in which patterns grow.
    peak : Mode or None
        The fastest, among patterns of any wavelength.
    critical_diffusion : dict of str to float
        For each species, the coefficient at which the first band opens, the others staying as they are.
    critical_diffusion_in_domain : dict of str to float
        The same, for the first of the patterns that fit this domain.

    Examples
    --------
    >>> import rdchain
    >>> model = {
    ...     "parameters": {"d": 10},
    ...     "species": {
    ...         "u": {"rate": "0.1 - u + u^2*v", "initial": 1, "diffusion": 1},
    ...         "v": {"rate": "0.9 - u^2*v", "initial": 0.9, "diffusion": "d"},
    ...     },
    ...     "domain": {"size": 50, "cells": 100},
    ...     "time": {"end": 100},
    ... }
    >>> round(rdchain.stability(model).turing.critical_diffusion["v"], 2)
    8.57
    """

    bands: list[tuple[float, float]]
    peak: Mode | None
    critical_diffusion: dict[str, float]
    critical_diffusion_in_domain: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Analysis):
    """Whether a uniform equilibrium is stable, with the species' movement. Made by `stability`.

    Attributes
    ----------
    title : str
        The scenario's title.
    equilibrium : Equilibrium
        The one that is analysed.
    other_equilibria : int
        How many more are feasible.
    diffusion : dict of str to float
        Each species' diffusion coefficient at the equilibrium.
    diffusion_matrix : list of list of float
        The same, with the cross-diffusion.
    pieces : int
        How many separate parts the habitat has.
    verdict : {"stable", "unstable", "neutral", "turing"}
        It is `"turing"` if patterns grow while uniform disturbances do not.
    instability : {"turing", "wave", "flow", "uniform"} or None
        What grows: a standing pattern, an oscillating one, one that needs the flow, or a uniform disturbance.
    modes : list of Mode
        The patterns that fit the domain, from the uniform one. A conserved total makes that one's growth rate
        at least 0.
    leading_mode : Mode or None
        The non-uniform one that grows most or decays least. An infinite k² means ever finer patterns.
    short_wave_limit : float or None
        The growth rate that ever finer patterns tend to.
    poincare : Poincare
        The conditions under which diffusion is sure to even out patterns.
    turing : Turing or None
        The wavelengths that grow, and the diffusion coefficients at which they start to.
    weights : dict of str to float or None
        The species' weights in Volterra's measure of distance from equilibrium, for a Lotka-Volterra web.
    weights_prove : {"nothing", "stability", "convergence"}
        What that measure shows.
    global_ : GlobalStability
        Whether every start with all species present tends to it. Its key in `to_dict` is `"global"`.
    notes : list of str
        What the analysis left out or assumed, and where it is in doubt.
    parameter : str or None
        The parameter that was varied, if just one was.
    thresholds : list of Threshold or None
        With one parameter varied: where each kind of instability starts or ends, in an unbounded domain.
    map : xarray.Dataset or None
        With two: the result of `stability_map`.

    Examples
    --------
    >>> import rdchain
    >>> result = rdchain.stability("diffusive-chain")
    >>> print(result.findings[0])
    The equilibrium (P, N1, N2) = (2, 1.2, 0.4) is stable: every small disturbance dies away.
    """

    title: str
    equilibrium: Equilibrium
    other_equilibria: int
    diffusion: dict[str, float]
    diffusion_matrix: list[list[float]]
    pieces: int
    verdict: Literal["stable", "unstable", "neutral", "turing"]
    modes: list[Mode]
    leading_mode: Mode | None
    short_wave_limit: float | None
    poincare: Poincare
    turing: Turing | None
    weights: dict[str, float] | None
    weights_prove: Literal["nothing", "stability", "convergence"]
    instability: Literal["turing", "wave", "flow", "uniform"] | None
    global_: GlobalStability
    notes: list[str]
    _waves: Dispersion
    _scenario: Scenario
    parameter: str | None = None
    thresholds: list[Threshold] | None = None
    map: xarray.Dataset | None = None
    _feasible: tuple[Equilibrium, ...] = ()
    _compared: tuple[tuple[float, Dispersion], ...] = ()
    """The waves at a few values of the one parameter, for the figure."""

    @property
    def curves(self) -> list[dict[str, Any]] | None:
        """The map's thresholds, each with its `kind`, and `values`, `wavenumber` and `frequency` along it."""
        return None if self.map is None else list(json.loads(self.map.attrs["curves"]))

    @property
    def points(self) -> list[dict[str, Any]] | None:
        """Where two of those curves cross, as at a `turing-hopf` point."""
        return None if self.map is None else list(json.loads(self.map.attrs["points"]))

    def growth_rate(self, wavenumbers_squared: Any) -> Floats:
        """Give the dispersion relation: how fast small patterns of any wavelength grow.

        Parameters
        ----------
        wavenumbers_squared : float or array_like
            Values of k², where the wavelength is 2π/k.

        Returns
        -------
        numpy.ndarray
            The growth rate at each.

        Examples
        --------
        >>> import rdchain
        >>> rdchain.stability("diffusive-chain").growth_rate([0, 1]).round(4).tolist()
        [-0.0065, -0.0383]
        """
        values = np.asarray(wavenumbers_squared, dtype=float)
        growth = self._waves.growth(values.ravel()).reshape(values.shape)
        return np.where(values == 0, self.modes[0].growth_rate, growth)

    def weighted_energy(self, run: xarray.Dataset) -> xarray.DataArray:
        """Give a run's patchiness, with the species weighted as in the weighted Poincaré bound.

        That is ½ Σ w ∫ (u - ū)², a squared distance from the spatial mean ū.

        Parameters
        ----------
        run : xarray.Dataset
            A whole run of this scenario.

        Returns
        -------
        xarray.DataArray
            Its value in each frame.

        Raises
        ------
        InputError
            If the weighted bound does not apply to the model.

        Examples
        --------
        >>> import rdchain
        >>> run = rdchain.simulate("diffusive-chain")
        >>> patchiness = rdchain.stability("diffusive-chain").weighted_energy(run)
        >>> bool(patchiness[-1] < 1e-3 * patchiness[0])
        True
        """
        if self.poincare.weighted is None:
            raise InputError("the weighted Poincaré bound does not apply to this model, so it has no weights")
        values = poincare.weighted_energy(self.poincare.weighted, self._scenario.domain, run)
        return run["time"].copy(data=values).rename("energy_weighted").drop_attrs(deep=False)

    @property
    def findings(self) -> list[str]:
        """The result in a few plain sentences."""
        return findings(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, with the keys of its command's JSON."""
        hidden = ("title", "_waves", "_scenario", "_feasible", "_compared", "map", "equilibrium")
        plain = asdict(replace(self, **dict.fromkeys(hidden)))  # type: ignore[arg-type]
        data = {name.removesuffix("_"): value for name, value in plain.items() if name not in hidden}
        if self.thresholds is None:
            del data["parameter"], data["thresholds"]
        if self.map is not None:
            data["map"] = {name: self.map[name].values.tolist() for name in self.map.variables}
            for name, key in ("region", "regions"), ("community", "communities"):
                data[key] = self.map[name].attrs.get("flag_meanings", "").split()
            data |= {"curves": self.curves, "points": self.points}
        for mode in *data["modes"], data["leading_mode"]:
            if mode and not mode["eigenvalues"]:
                del mode["eigenvalues"]
        totals = [total.to_dict() for total in self.equilibrium.totals]
        return data | {"equilibrium": self.equilibrium.state, "totals": totals, "findings": self.findings}

    def _tables(self) -> dict[str, TidyTable]:
        return stability_tables(self)

    def _summary(self) -> list[str]:
        return self.findings

    def __repr__(self) -> str:
        return "\n".join(self.findings)
