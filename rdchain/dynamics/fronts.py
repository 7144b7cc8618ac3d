"""The speed of a front, measured in runs on a line that is made long and fine enough for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from rdchain.arrays import Floats
from rdchain.errors import ComputationError
from rdchain.expressions.tree import ZERO, Number
from rdchain.integrate.outcomes import Checkpoint
from rdchain.integrate.simulation import Simulation
from rdchain.model.scenario import Boundary, Domain, Scenario
from rdchain.problem.problem import Problem

_FRAMES, _RTOL = 240, 1e-6
LEVEL = 0.1
"""A front is marked at this part of the least density at which the invader can rest."""
# A run lasts so many time scales at first, and longer until the fits agree to this part of the speed.
_FIRST_SPAN, _LONGER, _MOST_EXTENSIONS, _WANTED = 100.0, 3.0, 2, 1e-3
_MOST_CELLS = 12_000


@dataclass(frozen=True)
class Front:
    """The problem in the frame that moves with the invader's flow, with the front heading up the axis."""

    scenario: Scenario
    invader: int
    ahead: Floats
    behind: Floats
    level: float
    """The density that marks the front's place."""
    velocities: Floats
    width: float
    """Of the leading edge."""
    finest: float
    """The width of the narrowest part."""
    duration: float
    """The time in which it forms."""
    speed: float
    """A first guess."""


@dataclass(frozen=True)
class Course:
    times: Floats
    positions: Floats
    centres: Floats
    profiles: Floats
    """[species, cell] at the end."""

    def fit(self, end: float = 1.0) -> float:
        """Return c in x = c t + a + b ln t + d/√t, from a fifth of this part of the time to its end.

        A pulled front lags by those terms (Ebert and van Saarloos, "Front propagation into unstable states").
        """
        t = self.times / self.times[-1]
        used = (t >= 0.2 * end) & (t <= end)
        t = t[used]
        terms = np.column_stack([t, np.ones_like(t), np.log(t), t**-0.5])
        # A smooth window keeps a front that moves in jerks from tilting the fit.
        window = np.sin(np.linspace(0.1, np.pi - 0.1, len(t)))
        return float(
            np.linalg.lstsq(terms * window[:, None], self.positions[used] * window)[0][0] / self.times[-1]
        )

    @property
    def doubt(self) -> float:
        return max(abs(self.fit() - self.fit(end)) for end in (0.5, 0.75))


@dataclass(frozen=True)
class Measured:
    speed: float
    error: float
    course: Course


def measure(front: Front, progress: Callable[[float], None]) -> Measured:
    """The speed is extrapolated to long times by a fit, and to fine cells from three grids."""
    end, guess, natural = _FIRST_SPAN * front.duration, front.speed, front.width / front.duration
    step = min(0.4 * front.width, max(0.8 * front.finest, 0.05 * front.width))
    extensions = 0
    for _ in range(12):
        step = max(step, (abs(guess) * end + 80 * front.width) / _MOST_CELLS)
        if (course := _run(front, end, guess, step)) is None:
            guess = 2 * max(abs(guess), natural) * (-1 if guess >= 0 and front.speed <= 0 else 1)
            continue
        guess = course.fit()
        if (
            guess > 1.2 * front.speed > 0
            and not extensions
            and abs(guess - course.fit(0.25)) < _WANTED * guess
        ):
            # A strongly pushed front settles much sooner than its leading edge suggests.
            end, extensions = end / 4, 1
            continue
        if course.doubt <= _WANTED * max(abs(guess), 0.1 * natural) or extensions == _MOST_EXTENSIONS:
            break
        end, extensions = _LONGER * end, extensions + 1
        progress(0.1 * extensions)
    courses = [course]
    for part in 2, 4:
        courses.append(
            courses[-1]
            and (_run(front, end, 1.1 * guess, step / part) or _run(front, end, 2 * guess, step / part))
        )
        progress(part / 4)
    if not (found := [one for one in courses if one]) or len(found) < len(courses):
        raise ComputationError("The runs show no front with a steady speed. Simulate the model.")
    speeds = np.array([one.fit() for one in found])
    rough, best = speeds[1:] + np.diff(speeds) / 3
    return Measured(
        float(best), float(abs(best - rough) + 2.5 * found[-1].doubt + 10 * _RTOL * abs(best)), found[-1]
    )


def _run(front: Front, end: float, guess: float, step: float) -> Course | None:
    """Return None if the front comes near an end of the line."""
    # A pulled front's leading edge spreads diffusively, and must not feel the end.
    margin = front.width * (15 + 5 * math.sqrt(end / front.duration))
    back = 20 * front.width + 1.2 * max(-guess, 0) * end + margin * (front.speed <= 0)
    behind, ahead = math.ceil(back / step), math.ceil((1.1 * max(guess, 0) * end + 1.5 * margin) / step)
    # A convolution's transforms are slow at other lengths.
    ahead = next_fast_len(behind + ahead, real=True) - behind
    scenario = _on_a_line(front, behind + ahead, step, end)
    start = np.where(np.arange(behind + ahead) < behind, front.behind[:, None], front.ahead[:, None])
    scenario = replace(
        scenario,
        species=tuple(replace(one, initial=row) for one, row in zip(scenario.species, start, strict=True)),
    )
    positions: list[float] = []
    run = Simulation(Problem(scenario), Checkpoint(0.0, start))
    frame = np.empty((len(start), 1, start.shape[1]))
    level = front.level
    while run.frames_left:
        if not run.fill(frame).shape[1]:
            raise ComputationError(f"The run that measures the front failed. {run.failure}")
        density = frame[front.invader, 0]
        if len(positions) < _FRAMES // 10:
            level = min(level, LEVEL * density.max())
        if not (above := np.flatnonzero(density > level)).size:
            if positions and positions[-1] < -0.5 * behind * step:
                return None
            raise ComputationError(
                f"{scenario.species[front.invader].name} dies out behind its front, so it does not spread."
            )
        # Counting the part of each cell ahead makes the position move smoothly between cells.
        positions.append(step * (above[-1] + 1 - behind + density[above[-1] + 1 :].sum() / level))
        if not 5 * front.width - behind * step < positions[-1] < ahead * step - margin:
            return None
    return Course(
        scenario.times,
        np.array(positions),
        scenario.domain.centres()[scenario.domain.axes[0]] - behind * step,
        frame[:, 0],
    )


def _on_a_line(front: Front, cells: int, step: float, end: float) -> Scenario:
    scenario, outflow = front.scenario, Boundary("outflow", ZERO)
    species = tuple(
        replace(
            one,
            velocity=(Number(speed),) if speed else (),
            boundaries=(outflow if speed else None,) * 2,
            edge=None,
            edge_sides=None,
            history=None,
            noise=0.0,
        )
        for one, speed in zip(scenario.species, front.velocities.tolist(), strict=True)
    )
    return replace(
        scenario,
        species=species,
        domain=Domain(scenario.domain.axes[:1], (cells * step,), (cells,), scenario.domain.units, (False,)),
        times=np.linspace(0, end, _FRAMES + 1)[1:],
        solver=replace(scenario.solver, method="auto", rtol=_RTOL),
        maps={},
        outputs=(),
    )
