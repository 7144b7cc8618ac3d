"""The stiff stepper of a grid: backward differentiation of orders 1 to 5, solved by multigrid.

A step from the past states Y_j solves f(t, y) = shift·(y - Σ b_j Y_j). It starts from their extrapolation,
which is already right to a few tolerances, so two cycles of multigrid are usually enough. A one-step method
would need tens. The weights follow from the past times (Hairer, Nørsett and Wanner I, III.5), and
`compiled.bdf` writes them into these programs before each is run.
"""

from rdchain.arrays import Floats
from rdchain.codegen.layout import Struct, aligned_zeros
from rdchain.integrate.methods.table import new_stepper
from rdchain.integrate.structs import BDF, MEASURES
from rdchain.problem.grid import GridSystem
from rdchain.problem.multigrid import Multigrid
from rdchain.problem.passes import IMPLICIT, SCRATCH, TRIAL, Y, combine, measure, program, rate

GREATEST_ORDER = 5
PREDICTED, WEIGHTED, RESIDUAL, *PAST = IMPLICIT
_HISTORY = [(0.0, array) for array in (Y, *PAST)]
# The operations of the program `correct`, by their places.
FIND_RESIDUAL, ADD_CORRECTION, _, FIND_ERROR, MEASURE_ERROR = range(5)


class Bdf:
    def __init__(self, system: GridSystem, rtol: float) -> None:
        self.stepper, self.multigrid = new_stepper("bdf", system, rtol), Multigrid(system)
        for number, array in zip(IMPLICIT, self.stepper["stages"], strict=True):
            system.use(number, array)
        solver = self.multigrid.struct
        solver.update(base=PREDICTED, residual=RESIDUAL, trial=TRIAL)
        solver.update(before_row=FIND_RESIDUAL, after_row=ADD_CORRECTION, after_balance=FIND_ERROR)
        self.data = data = Struct(
            BDF, multigrid=solver, cycle=self.multigrid.cycle, balance=self.multigrid.balance
        )
        data.update(times=aligned_zeros(GREATEST_ORDER + 1), found=aligned_zeros(len(system.start), MEASURES))
        data.update(varies=self.multigrid.varies, stale=1)
        data["begin"] = program(lambda h: [[combine(WEIGHTED, (1, Y)), rate(PREDICTED, 0, Y, h, 1)]])
        data["predict"] = program(lambda h: [[combine(WEIGHTED, *_HISTORY), combine(PREDICTED, *_HISTORY)]])
        data["correct"] = program(
            lambda h: [
                [rate(RESIDUAL, h, PREDICTED, 1, 0, (0, WEIGHTED))],
                [combine(TRIAL, (1, PREDICTED), (1, SCRATCH)), measure(SCRATCH, TRIAL, (1, SCRATCH))],
                [combine(SCRATCH, (1, TRIAL), (-1, PREDICTED)), measure(TRIAL, TRIAL, (0, SCRATCH))],
            ]
        )
        departure = [combine(SCRATCH, *_HISTORY), combine(SCRATCH, (1, TRIAL), (-1, SCRATCH))]
        data["estimate"] = program(lambda h: [[*departure, measure(SCRATCH, TRIAL, (1, SCRATCH))]])
        self.stepper.update(extension=data, fused=1)

    def resume(self, t: float, y: Floats) -> None:
        """The stepper pauses for new conductances."""
        self.multigrid.update(t, y)
        self.data.update(stale=0, age=0)
