"""The solvers' machine code. None of it depends on a model's equations, parameters or grid."""

from __future__ import annotations

import importlib

from rdchain.codegen.cache import MachineCode, Notes, machine_code


def solver_code(module: str, what: str, *arguments: int) -> MachineCode:
    """The compiled `functions(*arguments)` of a module in `solvers.compiled`."""

    def build() -> tuple[bytes, Notes]:
        from rdchain.codegen.compiler import compile_functions

        functions = importlib.import_module(f"rdchain.solvers.compiled.{module}").functions(*arguments)
        return compile_functions(functions), {}

    return machine_code(repr((module, arguments)), what, build)
