"""A level of multigrid, laid out in rows as the grid is.

A block's largest node lies at the block's own place, and is reached by the stencil. Any others lie after the
end of the row, and their links are listed one by one. A slab is the rows with one index on the first axis.
"""

import math

import numpy as np

from rdchain.arrays import Floats, Indices
from rdchain.codegen.layout import LANES, Struct, address_of, aligned_zeros, struct_type
from rdchain.problem.passes import MARGIN
from rdchain.space.coarsening import Coarsening, Network

# `faces` and `parents` hold the address of each row's data. Equal rows share theirs, which stays in cache.
LEVEL = struct_type(
    floats="stiffness",
    integers="""
        slabs slab_rows width pitch faces even link_starts links link_values
        parents parent_rows slabs_per_parent equations solution rings ring_parts depth
    """,
)
# A link has its node's column, which of the row's neighbours holds the other node, and that node's column.
LINK_WORDS = 3
# Each chunk of a row has its kind before its parents. PAIRED: each two columns have the next parent in turn.
CHUNK = 2 * LANES
MIXED, PAIRED, ORPHANED = range(3)
NO_PARENT = -MARGIN // 2
SWEEPS = {1: (1.97, 1.55, 0.8, 0.55, 1.0), 3: (1.96, 1.63, 1.17, 0.67, 0.42, 1.0)}
SWEEPS[2] = SWEEPS[1]
"""For each number of axes, the eigenvalues of Jacobi's method that its sweeps remove in turn. They are close
to Chebyshev's for the waves that the next level cannot hold. The last is 1, so that a node which nothing can
reach is solved exactly."""


def ring_parts(count: int, mobile: int) -> int:
    """Two iterates, the right side and the inverse block, and then how the immobile species follow."""
    return 3 * mobile + mobile * mobile + (count - mobile) * (1 + mobile)


def _shared_rows(rows: np.ndarray, skip: int = 0) -> tuple[np.ndarray, Indices]:
    """Return the rows that differ from the one before, and the address of each row's `skip`th element."""
    flat = rows.reshape(len(rows), -1)
    new = np.concatenate([[True], (flat[1:] != flat[:-1]).any(axis=1)])
    if rows.dtype == float:
        (kept := aligned_zeros(int(new.sum()), flat.shape[1]))[:] = flat[new]
    else:
        kept = flat[new]
    return kept, address_of(kept) + (np.cumsum(new) - 1) * kept.strides[0] + skip * kept.itemsize


def _even_spans(faces: Floats, width: int) -> Indices:
    """Return each row's longest span of whole vectors in which all conductances on an axis are equal.

    `faces` is [species, *rows, axis, column].
    """
    own, axes = faces[..., MARGIN : MARGIN + width], faces.shape[-2]
    alike = (own == faces[..., MARGIN - 1 : MARGIN + width - 1]).all(axis=(0, -2))
    for axis in range(axes - 1):
        alike &= (own[..., axis, :] == np.roll(own[..., axis, :], 1, axis + 1)).all(axis=0)
    vectors, places = alike.reshape(-1, width // LANES, LANES).all(axis=2), np.arange(1, width // LANES + 1)
    lengths = places - np.maximum.accumulate(np.where(vectors, 0, places), axis=1)
    stops = lengths.argmax(axis=1) + 1
    return LANES * np.column_stack([stops - lengths.max(axis=1), stops]).astype(np.int64)


class Level:
    def __init__(self, network: Network, count: int, threads: int, finest: bool) -> None:
        cells, mobile, axes = network.cells, len(network.conductances), len(network.cells)
        self.row_count, length = math.prod(cells[:-1]), cells[-1]
        self.rows, self.columns = rows, columns = np.divmod(network.blocks, length)
        extra = np.flatnonzero(~network.is_first)
        extra = extra[np.argsort(rows[extra], kind="stable")]
        columns[extra] = length + np.arange(len(extra)) - np.searchsorted(rows[extra], rows[extra])
        width = LANES * math.ceil(max(length, columns.max(initial=0) + 1) / LANES)
        self.pitch = pitch = MARGIN + width + LANES
        slabs = cells[0] if axes > 1 else 1
        self.struct = level = Struct(
            LEVEL, slabs=slabs, slab_rows=self.row_count // slabs, width=width, pitch=pitch
        )
        if not finest:
            level["equations"] = aligned_zeros(self.row_count, mobile * (1 + mobile), pitch)
            level["solution"] = aligned_zeros(self.row_count, mobile, pitch)
        parts, depth = ring_parts(count if finest else mobile, mobile), len(SWEEPS[axes]) + 2
        level["rings"] = aligned_zeros(threads, depth, level["slab_rows"], parts, pitch)
        level.update(ring_parts=parts, depth=depth)
        self._places = rows * (axes + 1) * pitch + MARGIN + columns
        tails, heads = network.tails, network.heads
        steps = network.blocks[heads] - network.blocks[tails]
        regular = np.where(network.axes == axes - 1, steps == 1, steps != 0)
        if len(extra):
            regular &= network.is_first[tails] & network.is_first[heads]
        self._faces = np.where(regular, self._places[tails] + network.axes * pitch, -1)
        odd = np.flatnonzero(~regular)
        nodes, others = np.concatenate([tails[odd], heads[odd]]), np.concatenate([heads[odd], tails[odd]])
        beside = np.concatenate([2 + 2 * network.axes[odd], 1 + 2 * network.axes[odd]])
        links = np.column_stack([columns[nodes], beside * (rows[nodes] != rows[others]), columns[others]])
        order = np.argsort(rows[nodes], kind="stable")
        self._links = np.tile(odd, 2)[order]
        level["links"] = links[order].astype(np.int64)
        level["link_starts"] = np.searchsorted(rows[nodes][order], np.arange(self.row_count + 1)).astype(
            np.int64
        )

    def fill(self, network: Network) -> None:
        """For each species, a row of faces has the conductance onwards on each axis, and the total."""
        axes, mobile = len(network.cells), len(network.conductances)
        faces = np.zeros((mobile, self.row_count * (axes + 1) * self.pitch))
        for own, values, total, drains in zip(
            faces, network.conductances, network.totals, network.drains, strict=True
        ):
            own[self._faces] = values
            own[self._places + axes * self.pitch] = total + drains.sum(axis=0)
            own[-1] = 0.0
        rows = faces.reshape(mobile, self.row_count, (axes + 1) * self.pitch).swapaxes(0, 1)
        self._face_rows, self.struct["faces"] = _shared_rows(rows, MARGIN)
        by_axis = faces.reshape(mobile, *network.cells[:-1], axes + 1, self.pitch)[..., :axes, :]
        self.struct["even"] = _even_spans(by_axis, self.struct["width"])
        self.struct["link_values"] = np.ascontiguousarray(network.conductances[:, self._links].T)
        self.struct["stiffness"] = (network.totals / network.volumes).max(initial=0)

    def lead_to(self, coarse: "Level", step: Coarsening, cells: tuple[int, ...]) -> None:
        chunks = math.ceil(self.struct["width"] / CHUNK)
        parents = np.full((self.row_count, chunks * CHUNK), NO_PARENT, np.int32)
        parents[self.rows, self.columns] = np.append(coarse.columns, NO_PARENT)[step.parents]
        paired = (parents == np.arange(chunks * CHUNK) // 2).reshape(-1, chunks, CHUNK).all(axis=2)
        parents = parents.reshape(-1, chunks, CHUNK)
        kinds = np.where(paired, PAIRED, np.where((parents == NO_PARENT).all(axis=2), ORPHANED, MIXED))
        table = np.concatenate([kinds[:, :, None].astype(np.int32), parents], axis=2)
        self._parent_rows, self.struct["parents"] = _shared_rows(table)
        numbers = np.zeros(1, np.int64)
        for count, factor in zip(cells[:-1], step.factors, strict=False):
            numbers = np.add.outer(numbers * -(-count // factor), np.arange(count) // factor).ravel()
        self.struct.update(parent_rows=numbers, slabs_per_parent=step.factors[0] if len(cells) > 1 else 1)
