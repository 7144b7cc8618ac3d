"""Equilibria, energies and stability, as plain functions."""
