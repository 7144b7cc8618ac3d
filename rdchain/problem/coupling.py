"""A system whose rates have inputs. Its own functions are wrapped, so that every stepper works as it is.

An integral makes the Jacobian dense: J = L + B G, where L is local, G takes a change of the state to that of
the integrals, and B takes that to the rates. With M = shift·I - L, the solution of (M - B G) x = b is
x = M⁻¹(b + B z), where (I - G M⁻¹ B) z = G M⁻¹ b. That is solved by generalised conjugate residuals
(Eisenstat, Elman and Schultz), whose directions serve all the stages of a step. For a few plain integrals
they give Woodbury's formula.
"""

from __future__ import annotations

import numpy as np

from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct, aligned_zeros, struct_type
from rdchain.model.scenario import Scenario
from rdchain.problem.history import History
from rdchain.problem.inputs import Inputs, rate_formulas
from rdchain.problem.system import System

COUPLING = struct_type(
    floats="t rtol",
    integers="""
        add_rate add_dfdt factor solve estimate_stiffness
        inputs base y length values slopes weights residual images changes stride known
    """,
)
MOST_DIRECTIONS = 30
WRAPPED = ("add_rate", "add_dfdt", "factor", "solve", "estimate_stiffness")


def couple(system: System, scenario: Scenario, history: History | None, rtol: float) -> Inputs | None:
    """Make the system work out its inputs, and return those. There are none for most models."""
    if not scenario.inputs or not scenario.inputs_of(*(formulas := rate_formulas(scenario))):
        return None
    inputs = base = Inputs(scenario, formulas, system.struct, history)
    coupling = Struct(COUPLING, rtol=rtol, **system.code.addresses(*WRAPPED))
    if length := inputs.integrals.shape[1]:
        # The stages move on, and the Jacobian stays that of the step's start.
        base, changes = Inputs(scenario, formulas, system.struct, history), system.new_states(MOST_DIRECTIONS)
        coupling.update(length=length, values=base.integrals[0], slopes=base.integrals[1])
        coupling.update(weights=aligned_zeros(length), residual=aligned_zeros(length))
        coupling.update(
            images=np.zeros((MOST_DIRECTIONS, length)), changes=changes, stride=changes.strides[0]
        )
    coupling.update(inputs=inputs.struct, base=base.struct)
    system.take_inputs(
        list(dict.fromkeys([inputs, base])), coupling, solver_code("problem.coupling", "the inputs' coupling")
    )
    return inputs
