"""The transect as a py-pde script. Arguments: the solver's name, the file for the frames, the cells."""

import sys

import numpy as np
import pde

SOLVERS = {
    "runge-kutta": {"solver": "runge-kutta", "adaptive": True, "tolerance": 1e-6},
    "scipy": {"solver": "scipy", "method": "LSODA", "rtol": 1e-8, "atol": 1e-10},
}

grid = pde.CartesianGrid([(0, 20)], int(sys.argv[3]))
starts = ["2 + cos(pi*x/20)", "1.2 + 0.8*cos(2*pi*x/20)", "0.1 + exp(-(x - 5)**2/4)"]
rates = {
    "P": "0.2*P*(1 - P/20) - 0.15*P*N1",
    "N1": "0.05*P*N1 - 0.02*N1 - 0.2*N1*N2 + laplace(N1)",
    "N2": "0.1*N1*N2 - 0.12*N2 + 0.5*laplace(N2)",
}
storage = pde.MemoryStorage()
state = pde.FieldCollection.from_scalar_expressions(grid, starts)
pde.PDE(rates, bc={"derivative": 0}).solve(
    state, t_range=500, tracker=storage.tracker(5), **SOLVERS[sys.argv[1]]
)
np.save(sys.argv[2], np.transpose(storage.data, (0, 2, 1)))
