"""A grid's rates on the flat state y[cell][component], with their exact sparse Jacobian."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.layout import address_of
from rdchain.codegen.reaction import Reaction
from rdchain.solvers.grid.sweeper import Patch


class SparseSystem:
    """`positions` is [cell, place], and the patches are those of movement."""

    def __init__(self, reaction: Reaction, positions: Floats, inside: Mask, patches: Sequence[Patch]) -> None:
        self.reaction, self.positions, self._patches = reaction, np.ascontiguousarray(positions), patches
        self.shape = (len(positions), reaction.count)
        numbers = np.where(inside.ravel(), np.cumsum(inside) - 1, -1)
        self._slots = []
        for patch in patches:
            # What lies outside the habitat is multiplied by zero, so any value will do.
            cells = numbers[patch.cells]
            self._slots.append(np.where(cells < 0, cells[:, :1], cells) * reaction.count + patch.components)

    def _apply(self, name: str, at: int, t: float, y: Floats, outputs: int) -> Floats:
        patch, values = self._patches[at], y.take(self._slots[at])
        out = np.zeros((len(values), outputs))
        arrays = (values, out, patch.constants, patch.fields)
        patch.code.function(name, "dppppi")(t, *map(address_of, arrays), len(values))
        return out

    def movement(self, t: float, y: Floats, kernel: str = "rates") -> Floats:
        total, count = np.zeros(self.shape), self.shape[1]
        for at, slots in enumerate(self._slots):
            cells = slice(None) if len(slots) == len(total) else slots[:, 0] // count
            total[cells] += self._apply(kernel, at, t, y, count)
        return total.ravel()

    def reactions(self, t: float, y: Floats) -> Floats:
        return self.reaction.rates(y.reshape(self.shape), t, self.positions).ravel()

    def rate(self, t: float, y: Floats) -> Floats:
        return self.reactions(t, y) + self.movement(t, y)

    def drift(self, t: float, y: Floats) -> Floats:
        """The rate's derivative by time."""
        return self.reaction.drift(y.reshape(self.shape), t, self.positions).ravel() + self.movement(
            t, y, "drift"
        )

    @cached_property
    def _pattern(self) -> tuple[Any, Any, Any]:
        """CSR's row starts and columns, and each derivative's place. Each cell's block is whole."""
        size, own = (
            self.shape[0] * self.shape[1],
            np.arange(self.shape[0] * self.shape[1]).reshape(self.shape),
        )
        keys = [(own[:, :, None] * size + own[:, None, :]).ravel()]
        for patch, slots in zip(self._patches, self._slots, strict=True):
            rates, reads = np.array(patch.code.notes["entries"], dtype=int).reshape(-1, 2).T
            keys.append((slots[:, rates] * size + slots[:, reads]).ravel())
        distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
        rows, columns = np.divmod(distinct, size)
        return np.searchsorted(rows, np.arange(size + 1)).astype(np.int32), columns.astype(np.int32), places

    def jacobian(self, t: float, y: Floats) -> Any:
        """As a csr_array with the same pattern at every call."""
        from scipy import sparse

        starts, columns, places = self._pattern
        parts = [self.reaction.jacobian(y.reshape(self.shape), t, self.positions)]
        parts += [
            self._apply("jacobian", at, t, y, len(one.code.notes["entries"]))
            for at, one in enumerate(self._patches)
        ]
        values = np.bincount(places, np.concatenate([part.ravel() for part in parts]), len(columns))
        return sparse.csr_array((values, columns, starts), shape=(len(y), len(y)))
