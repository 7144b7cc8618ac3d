"""Machine code, built once and kept on disk.

An object file is named by a hash of the program that LLVM was given, the processor and LLVM's settings, and
so by all that shapes it and nothing else. Writing that program takes a while, so an index remembers which one
came of a request under this source of the package. A new comment or a new name for a species misses the
index, and still finds the code.

Each file carries a checksum and appears by an atomic rename. So upgrades, damage and simultaneous processes
cost at most a recompilation.
"""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import importlib
import json
import logging
import os
import re
import threading
import time
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from llvmlite import binding as llvm

from rdchain.codegen.target import SETTINGS, object_file, processor, target_machine
from rdchain.files.causes import cause_of

Notes = dict[str, Any]
"""What the builder learnt on the way, as JSON data."""
Build = Callable[[], tuple[str, Notes]]
"""It gives a module of LLVM's text."""

_logger = logging.getLogger("rdchain")
_lock = threading.RLock()
_loaded: dict[str, MachineCode] = {}
_C_TYPES: dict[str, Any] = {"d": ctypes.c_double, "i": ctypes.c_int64, "p": ctypes.c_void_p}
_DAY = 86400.0
# Files that have not been used for so long are removed, and so are the oldest ones beyond this size.
_LONGEST_UNUSED, _MOST_BYTES = 30 * _DAY, 200e6
_OWN_FILE = re.compile(r"[0-9a-f]{40}\.(kernel|json|[0-9a-f]{32}\.tmp)")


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
def solver_code(module: str, what: str, *arguments: Any) -> MachineCode:
    """Return the compiled `functions(*arguments)` of a module: "problem.line" is `problem.compiled.line`."""

    def build() -> tuple[str, Notes]:
        from rdchain.codegen.compiler import compile_functions

        source = importlib.import_module(f"rdchain.{module.replace('.', '.compiled.')}")
        return compile_functions(source.functions(*arguments)), {}

    return machine_code(
        repr(
            (
                module,
                arguments,
                _digest("problem", "integrate"),
            )
        ),
        what,
        build,
    )


def machine_code(request: str, what: str, build: Build) -> MachineCode:
    """Return the code for this request from memory or disk, or else build it. `what` names it to the user."""
    with _lock:
        if request not in _loaded:
            index = cache_folder() / "index" / f"{_name(_digest('expressions', 'codegen'), request)}.json"
            entry = json.loads(_read(index) or "null")
            if not (entry and (code := _read(cache_folder() / entry["file"]))):
                program, notes = build()
                entry = {"file": f"{_name(program)}.kernel", "notes": notes}
                code = _read(path := cache_folder() / entry["file"]) or _compiled(program, what, path)
                _write(index, json.dumps(entry).encode())
            _loaded[request] = MachineCode(code, entry["notes"])
        return _loaded[request]


def loaded_count() -> int:
    """Return how many pieces of code this process holds. None is ever freed, since structs point to it."""
    return len(_loaded)


def _compiled(program: str, what: str, path: Path) -> bytes:
    _logger.info("Compiling %s (once; later runs reuse it)", what)
    _clear_old(path.parent)
    _write(path, code := object_file(program))
    return code


def cache_folder() -> Path:
    return Path(os.environ.get("RDCHAIN_CACHE_DIR") or platformdirs.user_cache_path("rdchain")).expanduser()


def _name(*parts: str) -> str:
    return hashlib.sha256(repr((processor(), SETTINGS, *parts)).encode()).hexdigest()[:40]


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


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:32] != _checksum(path, content[32:]):
        return None
    # A file's time says when it was last used, to within a day.
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:
            os.utime(path)
    return content[32:]


def _write(path: Path, payload: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(path, payload) + payload)
        draft.replace(path)
    except OSError as error:
        # On Windows, a file that another process has just written and opened cannot be replaced.
        if _read(path) != payload:
            _report_unwritable(cache_folder(), cause_of(error).reason)
        with contextlib.suppress(OSError):
            draft.unlink()


@cache
def _clear_old(folder: Path) -> None:
    """This is done once in a process. The folder may be one of the user's, so other files are left alone."""
    files, total = [], 0
    for path in (*folder.glob("*"), *folder.glob("index/*")):
        with contextlib.suppress(OSError):
            if _OWN_FILE.fullmatch(path.name) and (path.suffix != ".json" or path.parent != folder):
                files.append((path.stat(), path))
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES or time.time() - status.st_mtime > _LONGEST_UNUSED:
            with contextlib.suppress(OSError):
                path.unlink()


@cache
def _report_unwritable(folder: Path, reason: str) -> None:
    _logger.warning(
        "Compiled code cannot be kept in %s (%s), so each command takes longer to start. "
        "Set the environment variable RDCHAIN_CACHE_DIR to a folder that can be written.",
        folder,
        reason,
    )
