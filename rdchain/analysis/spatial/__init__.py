"""Steady states on the real domain: their equations, solves and eigenvalues."""
