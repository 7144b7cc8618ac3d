"""Machine code, built once and kept on disk.

An entry is named by a hash of all that shaped it, carries a checksum, and appears by an atomic rename.
So upgrades, damage and simultaneous processes cost at most a recompilation. Numba's own cache is not
used: it stops at a damaged entry, and loading from it means importing numba.
"""

from __future__ import annotations

import contextlib
import ctypes
import gc
import hashlib
import importlib
import json
import logging
import os
import sys
import threading
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import platformdirs
from llvmlite import binding as llvm

Notes = dict[str, Any]
"""What the builder learnt on the way, as JSON data."""

_logger = logging.getLogger("rdchain")
_lock = threading.RLock()
_loaded: dict[str, MachineCode] = {}
_C_TYPES: dict[str, Any] = {"d": ctypes.c_double, "i": ctypes.c_int64, "p": ctypes.c_void_p}


class MachineCode:
    def __init__(self, object_file: bytes, notes: Notes) -> None:
        self.notes = notes
        self._object_file = object_file
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        self._engine.finalize_object()
        self._addresses: dict[str, int] = {}
        self._functions: dict[str, Callable[..., None]] = {}

    def address(self, name: str) -> int:
        if name not in self._addresses:
            self._addresses[name] = self._engine.get_function_address(f"rdchain_{name}")
        return self._addresses[name]

    def addresses(self, *names: str) -> dict[str, int]:
        """A function that the code lacks has the address 0."""
        return {name: self.address(name) for name in names}

    def function(self, name: str, arguments: str) -> Callable[..., None]:
        """Return a Python callable. One letter an argument: d for a double, i an integer, p an address."""
        if name not in self._functions:
            prototype = ctypes.CFUNCTYPE(None, *(_C_TYPES[letter] for letter in arguments))
            self._functions[name] = prototype(self.address(name))
        return self._functions[name]


@cache
def solver_code(module: str, what: str, *arguments: int) -> MachineCode:
    """Return the compiled `functions(*arguments)` of a module: "problem.line" is `problem.compiled.line`."""

    def build() -> tuple[bytes, Notes]:
        from rdchain.codegen.compiler import compile_functions

        source = importlib.import_module(f"rdchain.{module.replace('.', '.compiled.')}")
        return compile_functions(source.functions(*arguments)), {}

    return machine_code(repr((module, arguments, _digest("problem", "integrate"))), what, build)


def machine_code(key: str, what: str, build: Callable[[], tuple[bytes, Notes]]) -> MachineCode:
    """Return the code for this key from memory or disk, or else build it. `what` names it to the user."""
    with _lock:
        if key not in _loaded:
            name = hashlib.sha256(
                repr((_processor(), llvmlite.__version__, _digest("expressions", "codegen"), key)).encode()
            ).hexdigest()[:40]
            path = cache_folder() / f"{name}.kernel"
            entry = _read(path)
            if entry is None:
                _logger.info("Compiling %s (once; later runs reuse it)", what)
                entry = _built(build)
                _write(path, *entry)
            _loaded[key] = MachineCode(*entry)
        return _loaded[key]


def _built(build: Callable[[], tuple[bytes, Notes]]) -> tuple[bytes, Notes]:
    """Compiling makes millions of objects, and searching them for garbage would take a tenth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return build()
    finally:
        if collecting:
            gc.enable()


def cache_folder() -> Path:
    return Path(os.environ.get("RDCHAIN_CACHE_DIR") or platformdirs.user_cache_path("rdchain")).expanduser()


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if sys.platform == "win32":
        llvm.load_library_permanently("ucrtbase.dll")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    triple, name, features = _processor()
    relocation = "static" if triple.startswith("x86") else "default"
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


@cache
def _digest(*parts: str) -> str:
    """Hash the source of these parts of the package."""
    digest, package = hashlib.sha256(), Path(__file__).parent.parent
    for part in parts:
        for path in sorted((package / part).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> tuple[bytes, Notes] | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, payload = content[:32], content[32:]
    if checksum != _checksum(path, payload):
        return None
    notes, _, object_file = payload.partition(b"\n")
    return object_file, json.loads(notes)


def _write(path: Path, object_file: bytes, notes: Notes) -> None:
    payload = json.dumps(notes).encode() + b"\n" + object_file
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, payload) + payload)
        draft.replace(path)
    except OSError as error:
        _report_unwritable(path.parent, error.strerror)
        with contextlib.suppress(OSError):
            draft.unlink()


@cache
def _report_unwritable(folder: Path, reason: str | None) -> None:
    _logger.warning(
        "Compiled code cannot be kept in %s (%s), so every process compiles anew. "
        "Set RDCHAIN_CACHE_DIR to a folder that can be written.",
        folder,
        reason,
    )
