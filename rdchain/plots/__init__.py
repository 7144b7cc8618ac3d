"""Datasets and analysis results as pictures."""
