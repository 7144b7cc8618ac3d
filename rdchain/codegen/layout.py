"""Memory as compiled code expects it."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rdchain.arrays import Floats

LANES = 8


def aligned_zeros(*shape: int) -> Floats:
    """Return an array that starts on a boundary of LANES doubles, as loads of whole lanes require."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES)
    skip = -(address_of(memory) // memory.itemsize) % LANES
    return memory[skip : skip + size].reshape(shape)


def address_of(array: np.ndarray[Any, Any]) -> int:
    try:
        # This is three times as quick as asking NumPy, but only for an array that is writable and contiguous.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return int(array.ctypes.data)


def struct_type(*, floats: str = "", integers: str) -> np.dtype[np.void]:
    """Return a C struct of named doubles and 64-bit integers. Addresses are kept as integers."""
    return np.dtype(
        [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()], align=True
    )


class Struct:
    """One such struct, shared with compiled code. It keeps alive the arrays whose addresses it holds."""

    def __init__(self, dtype: np.dtype[np.void], **values: Any) -> None:
        self._memory = np.zeros(1, dtype)
        self._fields = self._memory[0]
        self._owned: dict[str, Any] = {}
        self.address = address_of(self._memory)
        self.update(**values)

    def update(self, **values: Any) -> None:
        for name, value in values.items():
            self[name] = value

    def address_of(self, name: str) -> int:
        return self.address + int(self._memory.dtype.fields[name][1])  # type: ignore[index]

    def keep(self, *others: Any) -> None:
        """Keep alive what the copies in one of its arrays of structs point to."""
        self._owned[f"({len(self._owned)})"] = others

    @property
    def values(self) -> Any:
        return self._fields.item()

    def __getitem__(self, name: str) -> Any:
        return self._owned[name] if name in self._owned else self._fields[name].item()

    def __setitem__(self, name: str, value: Any) -> None:
        if isinstance(value, _POINTED_TO):
            self._owned[name] = value
            value = value.address if isinstance(value, Struct) else address_of(value)
        self._fields[name] = value


_POINTED_TO = (np.ndarray, Struct)


def struct_array(structs: Sequence[Struct], dtype: np.dtype[np.void]) -> np.ndarray[Any, Any]:
    """Copy structs into one array. The caller keeps them, and so the arrays that they point to."""
    return np.array([struct.values for struct in structs], dtype)
