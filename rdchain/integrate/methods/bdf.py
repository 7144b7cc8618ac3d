"""The stiff stepper of a grid: backward differentiation of orders 1 to 5, solved by multigrid.

A step from the past states Y_j solves f(t, y) = shift·(y - Σ b_j Y_j). It starts from their extrapolation,
which is already right to a few tolerances, so two cycles of multigrid are usually enough. A one-step method
would need tens. The weights follow from the past times (Hairer, Nørsett and Wanner I, III.5), and
`compiled.bdf` writes them into the program before each step.

The formula of order 5 is blended with that of order 6, which needs no more past states. As in Klopfenstein's
numerical differentiation formulas, that gives up some stability for a third of the error.
"""

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, aligned_zeros
from rdchain.integrate.methods.table import new_stepper, stepper_code
from rdchain.integrate.structs import BDF, MEASURES
from rdchain.problem.costs import multigrid_costs
from rdchain.problem.grid import GridSystem
from rdchain.problem.multigrid import Multigrid
from rdchain.problem.passes import IMPLICIT, SCRATCH, TRIAL, Pass, Y, combine, measure, program, rate
from rdchain.problem.system import EPSILON

GREATEST_ORDER = 5
# Conductances that vary are taken anew after so many steps at most.
_RESTLESS_AGE, _GREATEST_AGE = 4, 40
PREDICTED, RESIDUAL, *PAST = IMPLICIT
# The program's operations, by their places.
BEGIN, FIRST_RESIDUAL, LATER_RESIDUAL, MEASURE_CORRECTION, FIND_ERROR, MEASURE_ERROR, OTHER_ORDER = range(7)


def _passes(h: float) -> list[Pass]:
    history = [(0.0, array) for array in (Y, *PAST)]
    return [
        [rate(PREDICTED, 0, Y, h, 1)],
        [rate(RESIDUAL, h, PREDICTED, 0, -1, (1, RESIDUAL))],
        [rate(RESIDUAL, h, TRIAL, 0, -1, *history)],
        [measure(TRIAL, TRIAL, (0, SCRATCH))],
        [combine(SCRATCH, (1, TRIAL), (-1, PREDICTED)), measure(TRIAL, TRIAL, (0, SCRATCH))],
        [
            combine(SCRATCH, *history),
            combine(SCRATCH, (1, TRIAL), (-1, SCRATCH)),
            measure(SCRATCH, TRIAL, (1, SCRATCH)),
        ],
    ]


class Bdf:
    def __init__(self, system: GridSystem, rtol: float) -> None:
        self.stepper, self.multigrid = new_stepper("bdf", system, rtol), Multigrid(system, PREDICTED)
        for number, array in zip(IMPLICIT, self.stepper["stages"], strict=True):
            system.use(number, array)
        solver = self.multigrid.struct
        solver.update(residual=RESIDUAL, trial=TRIAL)
        solver.update(after_row=MEASURE_CORRECTION, predict=stepper_code("bdf", system).address("predict"))
        self.data = data = Struct(
            BDF, multigrid=solver, cycle=self.multigrid.cycle, balance=self.multigrid.balance
        )
        data.update(times=aligned_zeros(GREATEST_ORDER + 1), found=aligned_zeros(len(system.start), MEASURES))
        data["prediction"] = aligned_zeros(GREATEST_ORDER + 1)
        data.update(varies=self.multigrid.varies, stale=1)
        data["program"] = program(_passes)
        set_up, step, data["cycle_cost"] = multigrid_costs(system)
        data["update_cost"] = set_up / 3
        self.stepper.update(extension=data, fused=1, cost=step, roundoff=100 * EPSILON)

    def take_conductances(self, t: float, y: Floats) -> None:
        is_restless = self.multigrid.update(t, y)
        self.data.update(
            stale=0, age=0, updated=1, greatest_age=_RESTLESS_AGE if is_restless else _GREATEST_AGE
        )
