"""The hook that keeps a step from passing thresholds unseen. See `compiled.crossings`."""

from dataclasses import replace

import numpy as np

from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct
from rdchain.codegen.reaction import switching_code
from rdchain.expressions.tree import Name, names_in
from rdchain.integrate.hooks.hook import Hook
from rdchain.integrate.structs import CROSSINGS
from rdchain.model.features import uses
from rdchain.model.windows import window_edges
from rdchain.problem.columns import field_slots
from rdchain.problem.history import History
from rdchain.problem.inputs import Inputs
from rdchain.problem.problem import Problem
from rdchain.space.fields import positions


class CrossingDetector(Hook):
    def __init__(
        self,
        problem: Problem,
        t: float,
        end: float,
        rtol: float,
        system: Struct,
        history: History | None = None,
    ) -> None:
        scenario, (cells, count) = problem.watched_rates, problem.shape
        formulas = tuple(formula for pair in problem.switching_functions for formula in pair)
        places = tuple(name for name in scenario.places if name in names_in(*formulas))
        functions = replace(scenario.equations, rates=formulas, axes=places)
        data = Struct(CROSSINGS, species=count, t=t, t_before=t, rtol=0.01 * rtol, time_scale=1e-6 * end)
        # On a domain some cell is always passing a kink, and one cell's error there matters little.
        data["is_mild"] = cells > 1 and not uses(scenario, "jumps") and not window_edges(scenario)
        data.update(kernel=switching_code(functions).address("rates"), functions=len(formulas) // 2)
        data["parameters"] = np.array([scenario.parameters[name] for name in functions.parameters], float)
        data["positions"] = positions(scenario, places).T.copy()
        data["densities"] = np.zeros((cells, len(scenario.species)))
        data["columns"], others = len(scenario.species), [Name(name) for name in functions.species[count:]]
        if used := [one for one in others if one.name in names_in(*formulas)]:
            self._inputs = Inputs(problem.active, used, system, history)
            self._inputs.bind(field_slots(others, data["densities"].T[count:], np.arange(cells)))
            data["inputs"] = self._inputs.struct
        data["before"], data["now"], data["next"] = np.zeros((3, cells, len(formulas)))
        super().__init__(solver_code("integrate.crossings", "the watch on thresholds"), data)
