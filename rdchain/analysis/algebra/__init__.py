"""Exact work on a model's rates: solving for rest points, and proving signs."""
