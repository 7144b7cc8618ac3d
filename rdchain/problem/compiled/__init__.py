"""The systems' code for numba. It is imported only when the cache lacks its machine code."""
