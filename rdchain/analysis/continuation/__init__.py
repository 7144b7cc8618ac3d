"""Equilibria, cycles and their bifurcations, followed as parameters change."""
