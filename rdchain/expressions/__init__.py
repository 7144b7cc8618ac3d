"""Formulas as trees, with the one table of operations that every use of them reads."""
