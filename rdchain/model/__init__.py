"""Formulas, equations and the scenario file."""
