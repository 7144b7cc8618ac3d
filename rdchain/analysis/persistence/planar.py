"""Classical tests for two species, x' = x f(x, y) and y' = y g(x, y)."""

from collections.abc import Mapping, Sequence

import sympy

from rdchain.analysis.algebra.polynomials import Deadline
from rdchain.analysis.algebra.rates import Rates, on_face, without
from rdchain.analysis.algebra.signs import MIXED, Range, sign_on
from rdchain.expressions.symbolic import Expression


def dulac_excludes_cycles(
    rates: Rates, species: Sequence[Expression], box: Mapping[Expression, Range], deadline: Deadline
) -> bool:
    """Tell whether the divergence of the rates over x·y keeps one sign in the box, without being zero."""
    x, y = species
    divergence = sum(sympy.diff(rate / (x * y), one) for rate, one in zip(rates, species, strict=True))
    return sign_on(divergence, box, deadline) in (1, -1)


def kolmogorov_conditions(
    rates: Rates, species: Sequence[Expression], deadline: Deadline
) -> dict[str, bool | None]:
    """Return each condition with True if it is proved, False if it is disproved, and otherwise None.

    Together they imply a stable equilibrium or a stable cycle. The prey is whichever species fits best.
    """
    both = [_conditions(rates[::order], species[::order], deadline) for order in (1, -1)]
    return max(both, key=lambda conditions: sum(holds is True for holds in conditions.values()))


def _conditions(rates: Rates, species: Sequence[Expression], deadline: Deadline) -> dict[str, bool | None]:
    x, y = species
    f, g = (sympy.factor_terms(rate) / one for rate, one in zip(rates, species, strict=True))

    def has_sign(expression: Expression | None, *wanted: int) -> bool | None:
        sign = None if expression is None else sign_on(expression, {}, deadline)
        return None if sign is None else sign in wanted

    f_alone, g_alone, f_rare = without(f, y), without(g, y), without(f, x)
    at_origin = on_face((f,), species)
    capacity, need = _only_root(f_alone, x), _only_root(g_alone, x)
    return {
        f"{y} slows {x}: ∂f/∂y < 0": has_sign(f.diff(y), -1),
        f"crowding slows {x}: x ∂f/∂x + y ∂f/∂y < 0": has_sign(x * f.diff(x) + y * f.diff(y), -1),
        f"{y} does not help itself: ∂g/∂y ≤ 0": has_sign(g.diff(y), -1, 0),
        f"crowding helps {y}: x ∂g/∂x + y ∂g/∂y > 0": has_sign(x * g.diff(x) + y * g.diff(y), 1),
        f"{x} grows when both are rare: f(0, 0) > 0": has_sign(at_origin and at_origin[0], 1),
        f"enough {y} stops {x}: f(0, A) = 0 for some A > 0": has_sign(f_rare, MIXED),
        f"{x} has a capacity: f(B, 0) = 0 for some B > 0": has_sign(f_alone, MIXED),
        f"enough {x} feeds {y}: g(C, 0) = 0 for some C > 0": has_sign(g_alone, MIXED),
        "the capacity is enough: B > C": None if capacity is None or need is None else capacity > need,
    }


def _only_root(expression: Expression | None, variable: Expression) -> float | None:
    if expression is None or not expression.is_rational_function(variable) or not expression.has(variable):
        return None
    polynomial = sympy.Poly(sympy.cancel(expression).as_numer_denom()[0], variable)
    roots = {float(root) for root in polynomial.real_roots() if root > 0}
    return roots.pop() if len(roots) == 1 else None
