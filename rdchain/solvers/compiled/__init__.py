"""Functions that numba compiles. They are imported only when the cache lacks their machine code.

Each module's `functions` gives what `kernels.compiler.compile_functions` takes. `solvers.records`
states the contracts between them.
"""
