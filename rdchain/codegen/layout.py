"""Memory as compiled code expects it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rdchain.arrays import Floats

LANES = 8


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a boundary of LANES doubles, as loads of whole lanes require."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    skip = -(address_of(memory) // memory.itemsize) % LANES
    return memory[skip : skip + size].reshape(shape)


def address_of(array: np.ndarray[Any, Any]) -> int:
    return int(array.__array_interface__["data"][0])


def record_type(*, floats: str, integers: str) -> np.dtype[np.void]:
    """A C struct of named doubles and 64-bit integers. Addresses are kept as integers."""
    return np.dtype(
        [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()], align=True
    )


class Record:
    """One such struct, shared with compiled code. It keeps alive the arrays whose addresses it holds."""

    def __init__(self, dtype: np.dtype[np.void], **values: Any) -> None:
        self._memory = np.zeros(1, dtype)
        self._fields = self._memory[0]
        self._owned: dict[str, Any] = {}
        self.address = address_of(self._memory)
        for name, value in values.items():
            self[name] = value

    @property
    def values(self) -> Any:
        return self._fields.item()

    def __getitem__(self, name: str) -> Any:
        return self._owned[name] if name in self._owned else self._fields[name].item()

    def __setitem__(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray | Record):
            self._owned[name] = value
            value = value.address if isinstance(value, Record) else address_of(value)
        self._fields[name] = value
