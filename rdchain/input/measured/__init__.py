"""Measured densities from a table, to be drawn over a run."""
