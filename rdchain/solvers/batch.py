"""Many short runs of one well-mixed model. See `compiled.batch`."""

from __future__ import annotations

import numpy as np

from rdchain.arrays import Floats, Mask
from rdchain.codegen.layout import Record
from rdchain.solvers.code import solver_code
from rdchain.solvers.integrator import CompiledIntegrator
from rdchain.solvers.records import BATCH, RUN

# A longer run is left to the plain integrator, which can be interrupted and gives up on a hopeless one.
_MOST_ATTEMPTS = 1_000_000


class BatchIntegrator(CompiledIntegrator):
    """For a cell's system with no thresholds. Use `run_all`, and never `advance`."""

    _batch: Record | None = None

    def run_all(self, parameters: Floats, starts: Floats) -> tuple[Floats, Mask]:
        """From arrays of [member, ...] to frames[component, member, frame], and the members that are done.

        The others met something that only `CompiledIntegrator` can deal with or describe.
        """
        batch = self._batch = self._batch or self._new_batch()
        batch["parameters"], batch["starts"] = np.ascontiguousarray(parameters), np.ascontiguousarray(starts)
        batch["members"], batch["done"] = len(starts), np.zeros(len(starts), np.int64)
        batch["frames"] = frames = np.zeros((starts.shape[1], len(starts), len(self.times)))
        solver_code("batch", "the loop over runs").function("run_all", "p")(batch.address)
        for index in np.flatnonzero(self.system.logarithmic):
            frames[index] *= 0.5
            root = np.exp(frames[index])
            np.multiply(root, starts[:, index, None], out=frames[index])
            frames[index] *= root
        return frames, batch["done"] > 0

    def _new_batch(self) -> Record:
        run = self._run
        run["frame_limit"], run["attempt_limit"] = len(self.times), min(self.max_steps, _MOST_ATTEMPTS)
        return Record(
            BATCH,
            end=self.times[-1],
            advance=solver_code("driver", "the step control", 1).address("advance"),
            run=run,
            fresh_run=np.array([run.values], RUN),
            fresh_components=self._components.copy(),
            parameter_count=len(self.system.reaction.parameters),
        )
