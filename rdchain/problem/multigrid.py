"""Multigrid for shift·I - J on a grid, where J has the reactions and each species' own diffusion.

It serves an iteration on the true rates, so what it leaves out, such as flow, costs iterations and not
accuracy. `space.coarsening` makes the `levels`, and `compiled.multigrid` has the cycle.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import LANES, Struct, aligned_zeros, struct_array, struct_type
from rdchain.codegen.stencil import local_jacobian_code
from rdchain.expressions.tree import TIME, ZERO, evaluate, names_in
from rdchain.problem.columns import NOW
from rdchain.problem.grid import GridSystem
from rdchain.problem.levels import LEVEL, SWEEPS, Level
from rdchain.problem.passes import SCRATCH, program, rate
from rdchain.space.coarsening import Network, coarsenings, components
from rdchain.space.fields import on_grid
from rdchain.space.fluxes import conductances, split_name, total
from rdchain.space.neighbours import moved, values_nearby

MULTIGRID = struct_type(
    floats="shift fastest",
    integers="""
        grid levels level_count level threads fresh residual base current trial order weights
        jacobian jacobians spare spare_size descend ascend rescale
        predict predict_data before_row after_row after_balance
        stretch_starts stretches sums patch_count patch_sums balanced onward staleness
    """,
)
# A stretch is the part of a row that lies in one patch of habitat. Patch 0 is all the cells with no link.
START, STOP, PATCH, SAMPLE, CELLS, STRETCH_WORDS = range(6)


class Multigrid:
    """`base` is the number of the array that holds the state at which J is taken."""

    def __init__(self, system: GridSystem, base: int) -> None:
        self._system, scenario, (_, count, pitch) = system, system.problem.plain, system.shape
        by_axis, species = conductances(scenario), set(scenario.equations.species)
        # These species are coupled between cells, or to a side of the box.
        self._mobile = mobile = [
            at for at, one in enumerate(scenario.species) if by_axis[0][at] != ZERO or one.is_open
        ]
        self._formulas = [[axis[at] for at in mobile] for axis in by_axis]
        order = (*(at for at in range(count) if at not in mobile), *mobile)
        threads = system.threads.share.most
        code = solver_code("problem.multigrid", "multigrid", count, len(mobile), len(system.domain.axes))
        self.cycle, self.balance = code.address("cycle"), code.address("balance")
        self.struct = Struct(MULTIGRID, grid=system.grid, **code.addresses("descend", "ascend", "rescale"))
        spare = aligned_zeros(threads, 4 * count * (count + 2), LANES)
        self.struct.update(order=np.array(order, np.int64), spare=spare, spare_size=spare[0].size)
        self.struct["jacobian"] = local_jacobian_code(system.stencil, order).address("jacobian")
        self.struct["jacobians"] = aligned_zeros(threads, count * count, pitch)
        self.struct["weights"] = 1 / np.array(SWEEPS[len(system.domain.axes)])
        self.struct.update(base=base, staleness=np.ones(system.shape[0]))
        names = {split_name(name)[0] for name in names_in(*(one for axis in by_axis for one in axis))}
        if names & {TIME, *species}:
            onward = [total(list(faces)) for faces in zip(*by_axis, strict=True)]
            self.struct["onward"] = system.with_other_rates(
                onward, program(lambda h: [[rate(SCRATCH, 0, base)]])
            )
        sides = [side for one in scenario.species for side in one.conditions if side.kind == "flux"]
        drained = [set(names_in(side.formula)) for side in sides if species & set(names_in(side.formula))]
        flows = [set(names_in(*one.velocity)) for one in scenario.species if one.is_open]
        drained += [used for used in flows if used & {TIME, *species}]
        self.varies = bool(names & {TIME, *species} or drained)
        """Whether the conductances may change during a run."""
        self._has_timed_drains, self._drains = any(TIME in names for names in drained), np.zeros(0)
        self._open: Mask | None = None
        self._levels: list[Level] = []

    def update(self, t: float, y: Floats) -> bool:
        """Take the conductances at this state. Tell whether those through the sides change fast.

        The others are checked in each step. The levels are made anew if a face has opened or closed.
        """
        values, drains = self._conductances(t, y)
        found = drains.sum(axis=1)
        before, self._drains = self._drains, found
        is_restless = self._has_timed_drains or (before.size > 0 and not np.allclose(found, before, 0.2, 0))
        is_open = values > 0
        if self._open is None or (is_open != self._open).any():
            self._open, self._links = is_open, np.flatnonzero(is_open.any(axis=0))
            networks = self._make_levels(values[:, self._links], drains)
        else:
            networks = [replace(self._finest, conductances=values[:, self._links], drains=drains)]
            for step in self._steps:
                networks.append(step.coarse(networks[-1]))
        for level, network in zip(self._levels, networks, strict=True):
            level.fill(network)
        self.struct.update(
            levels=struct_array([one.struct for one in self._levels], LEVEL), level_count=len(networks)
        )
        # Mass is balanced for a species only in the patches where it cannot leave by a side of the box.
        balanced = np.ones((self.struct["patch_count"], len(drains)), np.int64)
        species, nodes = np.nonzero(drains.any(axis=1))
        balanced[self._patches[nodes], species] = 0
        self.struct["balanced"] = balanced
        return is_restless

    def _conductances(self, t: float, y: Floats) -> tuple[Floats, Floats]:
        """Return those to the next cell along each axis as [species, axis·cell], and the drains."""
        system, problem, domain = self._system, self._system.problem, self._system.domain
        scenario, state = problem.plain, {}
        densities = system.read(y) if self.varies or problem.sides else np.zeros((0, 0))
        for name, row in zip(scenario.equations.species, densities, strict=False):
            state[name] = np.zeros(domain.cells)
            state[name][domain.inside] = row
        uniform: dict[str, Any] = {TIME: t, NOW: t}
        for inputs in system.inputs[:1]:
            inputs.fill(t, y)
            for name, column in inputs.values().items():
                if name in scenario.maps:
                    state[name] = np.nan_to_num(on_grid(domain, column))
                else:
                    uniform[name] = column[0]
        values = np.zeros((len(self._mobile), len(domain.axes), *domain.cells))
        for axis, formulas in enumerate(self._formulas):
            known = values_nearby(scenario, formulas, state) | uniform
            for own, formula in zip(values, formulas, strict=True):
                own[axis] = np.nan_to_num(np.maximum(evaluate(formula, known), 0.0), posinf=0.0)
                if not domain.periodic[axis] or domain.cells[axis] == 1:
                    own[axis].swapaxes(0, axis)[-1] = 0.0
        drains = np.zeros((len(self._mobile), len(domain.axes), domain.inside_count))
        for side in problem.sides:
            slopes, (rows, columns) = side.apply("jacobian", t, densities.T.ravel()), side.entries()
            for own, species in zip(drains, self._mobile, strict=True):
                alike = (rows[0] % len(densities) == species) & (columns[0] % len(densities) == species)
                own[side.axis, side.reads[:, 0] // len(densities)] -= np.minimum(
                    slopes[:, alike].sum(axis=1), 0
                )
        return values.reshape(len(values), len(domain.axes) * domain.cell_count), drains

    def _make_levels(self, values: Floats, drains: Floats) -> list[Network]:
        domain, (_, count, _) = self._system.domain, self._system.shape
        blocks, nodes = np.flatnonzero(domain.inside), (np.cumsum(domain.inside) - 1).reshape(domain.cells)
        axes, cells = np.divmod(self._links, domain.cell_count)
        heads = np.concatenate([nodes.take(moved(domain, at, 1), at).ravel() for at in range(nodes.ndim)])
        links = nodes.ravel()[cells], heads[self._links], axes
        self._finest = Network(
            domain.cells, domain.spacing, blocks, np.ones(len(blocks)), *links, values, drains
        )
        networks, self._steps = coarsenings(self._finest)
        threads = self._system.threads.share.most
        self._levels = [Level(one, count, threads, one is self._finest) for one in networks]
        for at, step in enumerate(self._steps):
            self._levels[at].lead_to(self._levels[at + 1], step, networks[at].cells)
        self._find_patches(networks)
        return networks

    def _find_patches(self, networks: list[Network]) -> None:
        """Label the parts of the habitat between which nothing diffuses, and cut the rows where they meet."""
        count, labels = components(networks[-1].size, networks[-1].tails, networks[-1].heads)
        labels, count = labels + 1, count + 1
        for step in reversed(self._steps):
            ended = np.flatnonzero(step.parents < 0)
            labels = np.append(labels, 0)[step.parents]
            labels[ended], count = count + np.arange(len(ended)), count + len(ended)
        labels[~networks[0].totals.any(axis=0)] = 0
        used = np.bincount(labels) > 0
        used[0] = True
        self._patches = labels = (np.cumsum(used) - 1)[labels]
        rows, columns = self._levels[0].rows, self._levels[0].columns
        firsts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(labels, prepend=-1))
        sizes = np.diff(firsts, append=len(labels))
        samples = firsts + np.arange(len(firsts)) * 7919 % sizes
        table = columns[firsts], columns[firsts + sizes - 1] + 1, labels[firsts], columns[samples], sizes
        starts = np.searchsorted(rows[firsts], np.arange(self._levels[0].row_count + 1))
        sums = (species := self._system.shape[1]) * (species + 2) + 1
        self.struct.update(
            stretches=np.column_stack(table).astype(np.int64), stretch_starts=starts.astype(np.int64)
        )
        self.struct.update(sums=np.zeros((len(firsts), sums)), patch_count=used.sum())
        self.struct["patch_sums"] = np.zeros((used.sum(), sums))
