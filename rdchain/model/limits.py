"""What a run asks of its tables and delays, checked before it starts."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rdchain.expressions.tree import evaluate
from rdchain.model.breakpoints import MAX_SWITCHES
from rdchain.model.inputs import Delayed, Series
from rdchain.model.scenario import Scenario

MAX_LAGS = 32


def lag_of(scenario: Scenario, one: Series | Delayed) -> float:
    return float(evaluate(one.lag, scenario.parameters))


def input_problems(scenario: Scenario) -> Iterator[str]:
    end, lags = float(scenario.times[-1]), set[float]()
    for name, one in scenario.inputs.items():
        if not isinstance(one, Series | Delayed):
            continue
        keys = (key for key, formula in scenario.dynamics() if name in scenario.names_behind(formula))
        place, lag = f"{scenario.source}, {next(keys, 'outputs')}", lag_of(scenario, one)
        if not 0 <= lag < math.inf:
            yield f"{place}: the delay in {name} comes to {lag:g}; it must be a number from 0 upwards"
        elif isinstance(one, Series):
            last = end if name in scenario.inputs_in_run else 0.0
            if problem := _uncovered(scenario, one.table, 0.0 - lag, last - lag):
                yield f"{scenario.source}, parameters.{one.table}: {problem}"
        elif lag not in lags and len(lags := lags | {lag}) == MAX_LAGS + 1:
            yield (
                f"{place}: a model may have at most {MAX_LAGS} different delays; for a spread of them, use "
                "stages"
            )


def _uncovered(scenario: Scenario, name: str, first: float, last: float) -> str | None:
    table = scenario.tables[name]
    if table.period is not None:
        if table.stop_count(last - first) > MAX_SWITCHES:
            return (
                f"the run would pass more than {MAX_SWITCHES:,} of its rows; shorten the run, or thin the "
                "table"
            )
        return None
    (low, high), slack = table.times[[0, -1]], 1e-9 * max(abs(first), abs(last))
    span = f"{table.source or 'the table'} runs from t = {low:.10g} to {high:.10g}"
    blank = [f" (line {line} has no value)" if line else "" for line in table.blank_ends]
    if low > first + slack:
        return (
            f"{span}{blank[0]}, and the run needs it from {first:g}; add earlier rows, or say which of its "
            f"times is t = 0, with start = {low - first:.10g} here or time.start_date for dates, or repeat "
            "it with period = ..."
        )
    if high < last - slack:
        return (
            f"{span}{blank[1]}, and the run needs it up to {last:.10g}; lower time.end to "
            f"{high - last + scenario.times[-1]:.10g}, add later rows, or repeat it with period = ..."
        )
    return None
