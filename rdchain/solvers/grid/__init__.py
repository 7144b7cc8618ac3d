"""Solvers for any grid. Each step is a few calls of compiled code, and Python chooses the steps."""
