"""Lyapunov functionals that prove global stability. Runs use them, so only `formulas` imports sympy."""
