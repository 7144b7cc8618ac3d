"""Diffusion as a network of conductances, and ever coarser networks that stand in for it.

The cells of a block of two along each axis become one node, as far as they are well connected within the
block. So a barrier, however thin, has separate nodes on its two sides at every level. A coarse conductance is
that of the faces between two nodes, in series with half of the way through each.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rdchain.arrays import Floats, Indices, Mask

# A link is weak below this part of the best link of either of its nodes.
_WEAK = 0.05
# An axis is coarsened only while its spacing is within this factor of the finest.
_MOST_ANISOTROPY = 1.45


@dataclass(frozen=True)
class Network:
    """Nodes in the blocks of a grid. A link runs along an axis, to the same block or the next one."""

    cells: tuple[int, ...]
    spacing: tuple[float, ...]
    blocks: Indices
    """Each node's block, as a number in the flattened grid."""
    volumes: Floats
    """In cells of the finest grid."""
    tails: Indices
    heads: Indices
    axes: Indices
    conductances: Floats
    """[species, link]"""
    drains: Floats
    """[species, axis, node]: the conductance to the world outside, through a side of the box."""

    @property
    def size(self) -> int:
        return len(self.blocks)

    @cached_property
    def totals(self) -> Floats:
        """[species, node]: the sum of a node's conductances to other nodes."""
        return _sums(self.tails, self.conductances, self.size) + _sums(
            self.heads, self.conductances, self.size
        )

    @cached_property
    def is_first(self) -> Mask:
        """Whether each node is the largest of its block."""
        if np.bincount(self.blocks, minlength=1).max() <= 1:
            return np.ones(self.size, bool)
        order, first = np.lexsort((-self.volumes, self.blocks)), np.zeros(self.size, bool)
        first[order[np.diff(self.blocks[order], prepend=-1) > 0]] = True
        return first


def _sums(places: Indices, values: Floats, count: int) -> Floats:
    return np.reshape([np.bincount(places, row, count) for row in values], (len(values), count))


def components(size: int, tails: Indices, heads: Indices) -> tuple[int, Indices]:
    """Return the number of connected groups of nodes, and each node's group."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(
        coo_array((np.ones(len(tails)), (tails, heads)), (size, size)), False
    )
    return int(count), labels


class Coarsening:
    """The step from one network to the next. A node with no links has the parent -1."""

    def __init__(self, fine: Network) -> None:
        finest = min(
            (step for step, count in zip(fine.spacing, fine.cells, strict=True) if count > 1), default=0
        )
        self.factors = [1 + (step <= _MOST_ANISOTROPY * finest) for step in fine.spacing]
        cells = tuple(-(-count // factor) for count, factor in zip(fine.cells, self.factors, strict=True))
        spacing = tuple(step * factor for step, factor in zip(fine.spacing, self.factors, strict=True))
        places = np.ix_(*(np.arange(count) // by for count, by in zip(fine.cells, self.factors, strict=True)))
        blocks = np.ravel_multi_index(places, cells).ravel()[fine.blocks]
        joined = _joined(fine, np.flatnonzero(blocks[fine.tails] == blocks[fine.heads]))
        count, groups = components(fine.size, fine.tails[joined], fine.heads[joined])
        self._linked = np.flatnonzero(fine.totals.any(axis=0))
        kept = np.bincount(groups[self._linked], minlength=count) > 0
        self.parents = np.where(kept, np.cumsum(kept) - 1, -1)[groups]
        size, parents = int(kept.sum()), self.parents[self._linked]
        own_blocks = np.zeros(size, int)
        own_blocks[parents] = blocks[self._linked]
        volumes = _sums(parents, fine.volumes[None, self._linked], size)[0]
        tails, heads = self.parents[fine.tails], self.parents[fine.heads]
        # Links within a node are summed by node and axis, and the others by the link that they become.
        self._targets = fine.axes * size + tails
        between = np.flatnonzero(tails != heads)
        numbers, tails, heads, axes = _distinct(self._targets[between], heads[between], size, len(cells))
        self._targets[between] = len(cells) * size + numbers
        empty = np.zeros(0)
        self._coarse = Network(cells, spacing, own_blocks, volumes, tails, heads, axes, empty, empty)

    def coarse(self, fine: Network) -> Network:
        """`fine` may have other conductances than the network that this was made from."""
        coarse, shape = self._coarse, (len(fine.conductances), len(fine.cells), self._coarse.size)
        nodes = shape[1] * shape[2]
        sums = _sums(self._targets, fine.conductances, nodes + len(coarse.tails))
        within, faces, drains = sums[:, :nodes], sums[:, nodes:], np.zeros(shape)
        halves = np.divide(0.5, within, out=np.zeros(within.shape), where=within > 1e-300)
        ways = halves.take(coarse.axes * coarse.size + coarse.tails, axis=1)
        ways += halves.take(coarse.axes * coarse.size + coarse.heads, axis=1)
        if fine.drains.any():
            outer = fine.drains.reshape(-1, fine.size)[:, self._linked]
            drains = _sums(self.parents[self._linked], outer, coarse.size).reshape(shape)
            drains = _in_series(drains, halves.reshape(shape))
        return replace(coarse, conductances=_in_series(faces, ways), drains=drains)


def _in_series(conductances: Floats, resistances: Floats) -> Floats:
    """A conductance is at most halved. Any less, and a coarse correction could overshoot and diverge."""
    return conductances / np.minimum(1 + conductances * resistances, 2.0)


def _distinct(
    starts: Indices, heads: Indices, size: int, axes: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """Number the distinct links, where a start is axis·size + tail. Return also their tails, heads and axes.

    Most starts have only one head, so only the others need be sorted.
    """
    usual = np.full(axes * size, -1)
    usual[starts] = heads
    found, odd = np.flatnonzero(usual >= 0), np.flatnonzero(usual[starts] != heads)
    numbers = (np.cumsum(usual >= 0) - 1)[starts]
    others, which = np.unique(starts[odd] * size + heads[odd], return_inverse=True)
    numbers[odd] = len(found) + which
    axis, tails = np.divmod(np.concatenate([found, others // size]), size)
    return numbers, tails, np.concatenate([usual[found], others % size]), axis


def _joined(network: Network, within: Indices) -> Indices:
    """Return those of these links that join their nodes: the strong ones, and a lone node's best.

    Nothing is joined across a link that is closed to a species which moves on either side of it.
    """
    ends = network.tails[within], network.heads[within]
    shares = np.ones((2, len(within)))
    for values in network.conductances:
        if values.min(initial=math.inf) > _WEAK * values.max(initial=0):
            continue
        best = np.zeros(network.size)
        np.maximum.at(best, network.tails, values)
        np.maximum.at(best, network.heads, values)
        for share, nodes in zip(shares, ends, strict=True):
            np.fmin(
                share, np.divide(values[within], best[nodes], where=best[nodes] > 0, out=share.copy()), share
            )
    strong = shares.min(axis=0) >= _WEAK
    if strong.all():
        return within
    lone = np.ones(network.size, bool)
    lone[ends[0][strong]] = lone[ends[1][strong]] = False
    nodes, share = np.concatenate(ends), (shares * (shares.min(axis=0) > 0)).ravel()
    offers = np.flatnonzero(lone[nodes] & (share >= _WEAK))
    offers = offers[np.argsort(-share[offers], kind="stable")]
    chosen = offers[np.unique(nodes[offers], return_index=True)[1]]
    return np.concatenate([within[strong], within[chosen % len(within)]])


def coarsenings(finest: Network) -> tuple[list[Network], list[Coarsening]]:
    """Return the networks from this one on, and the steps between them. The last has no links, as a rule."""
    networks, steps = [finest], list[Coarsening]()
    while len((fine := networks[-1]).tails):
        step = Coarsening(fine)
        coarse = step.coarse(fine)
        if coarse.size > 0.9 * fine.size and (coarse.size > 1000 or coarse.cells == fine.cells):
            break
        networks.append(coarse)
        steps.append(step)
    return networks, steps
