"""Uniform equilibria: how they are found, confirmed and linearised, and the energies measured from them."""
