"""Zeros of a reaction's kernel, by compiled Newton iteration from many starts."""

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import address_of
from rdchain.codegen.reaction import Reaction

FIXED, POSITIVE = -1.0, 0.0


def find_roots(
    reaction: Reaction,
    starts: Floats,
    scales: Floats,
    positions: Floats | None = None,
    constraints: Floats | None = None,
    patient_every: int = 1,
) -> tuple[Floats, Mask, Mask]:
    """Return where each starts[k] ends, whether that is a root, and whether the Jacobian is singular there.

    scales[k, j] is FIXED to leave out unknown and equation j, POSITIVE to keep the unknown above zero,
    and otherwise the unknown's usual size. A reaction with axes needs positions[k, axis].
    Each of constraints[k] is a linear equation: its weights, its value, and the rate that it replaces or -1.
    All but one start in `patient_every` are given up early if they are not closing in on a root.
    """
    count, size = starts.shape
    states, work = np.zeros((count, size + 1)), np.empty(size * (size + 4))
    states[:, :size] = starts
    scales = np.ascontiguousarray(scales, dtype=float)
    newton = solver_code("problem.newton", "the search for equilibria").function("newton", "pppiiiiippppp")
    constraints = np.zeros((count, 0)) if constraints is None else np.ascontiguousarray(constraints)
    axes = len(reaction.equations.axes)
    places = np.ascontiguousarray(() if positions is None else positions, dtype=float).reshape(count, axes)
    kernels = reaction.code.addresses("rates", "jacobian").values()
    sizes = axes, size, count, constraints.shape[1]
    arrays = map(address_of, (places, states, scales, constraints, work))
    newton(*kernels, address_of(reaction.parameters), *sizes, patient_every, *arrays)
    return states[:, :size], states[:, size] > 0, states[:, size] == 2
