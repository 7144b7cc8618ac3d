"""The time to find every equilibrium of a six-species chain, for several functional responses."""

import numpy as np

import rdchain
from benchmarks.common import print_table, seconds, sized

RESPONSES = {
    "Lotka-Volterra": "{u}",
    "Holling II": "{u}/({h} + {u})",
    "Holling III": "{u}^2/({h} + {u}^2)",
    "Holling IV": "{u}/({h} + {u}^2)",
    "Beddington-DeAngelis": "{u}/({h} + {u} + 0.3*{v})",
    "ratio-dependent": "{u}/({u} + {h}*{v})",
}


def _chain(response: str, crowded: bool) -> dict[str, object]:
    random = np.random.default_rng(0)

    def draw(low: float, high: float) -> float:
        return round(random.uniform(low, high), 3)

    eaten = [
        f"{draw(1, 3)}*{response.format(u=f'u{i}', v=f'u{i + 1}', h=draw(0.3, 2))}*u{i + 1}"
        for i in range(sized(5, 1))
    ]
    gains = ["u0*(1 - u0/10)"] + [
        f"{draw(0.5, 0.9)}*{food} - {draw(0.01, 0.1)}*u{i} - {crowded * draw(0.01, 0.05)}*u{i}^2"
        for i, food in enumerate(eaten, 1)
    ]
    rates = [f"{gain} - {loss}" for gain, loss in zip(gains, [*eaten, "0"], strict=True)]
    return {
        "species": {f"u{i}": {"rate": rate, "initial": 1} for i, rate in enumerate(rates)},
        "time": {"end": 1},
    }


def _measure(scenario: dict[str, object]) -> list[str]:
    results = []
    time = seconds(lambda: results.append(rdchain.equilibria(scenario)))
    time += seconds(lambda: results[0].persistence)
    return [f"{len(results[0])}{'' if results[0].complete else ', incomplete'}", f"{time:.1f}"]


def main() -> None:
    rdchain.equilibria("logistic")
    rows = [
        [name, *_measure(_chain(form, False)), *_measure(_chain(form, True))]
        for name, form in RESPONSES.items()
    ]
    print_table(["Response", "Equilibria", "s", "With crowded consumers", "s"], rows)
