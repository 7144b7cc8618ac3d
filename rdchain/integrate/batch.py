"""Many short runs of one well-mixed model. See `compiled.batch`."""

import numpy as np

from rdchain.arrays import Floats, Indices, Mask
from rdchain.codegen.cache import solver_code
from rdchain.codegen.layout import Struct
from rdchain.integrate.integrator import CompiledIntegrator
from rdchain.integrate.structs import BATCH, RUN
from rdchain.model.features import Support

BATCHES = Support("a batch of runs", "forcing")
# A longer run is left to the plain integrator, which can be interrupted and gives up on a hopeless one.
MOST_ATTEMPTS = 1_000_000


class BatchIntegrator(CompiledIntegrator):
    """For a cell's system. Use `run_all`, and never `advance`."""

    _batch: Struct | None = None

    def run_all(
        self, parameters: Floats, starts: Floats, seeds: Indices | None = None, seed_address: int = 0
    ) -> tuple[Floats, Mask]:
        """Run arrays of [member, ...]. Return frames[component, member, frame], and which are done.

        The others met something that only `CompiledIntegrator` can deal with or describe.
        Each member's seed is put at the address at which the noise reads it.
        """
        batch = self._batch = self._batch or self._new_batch()
        batch["parameters"], batch["starts"] = np.ascontiguousarray(parameters), np.ascontiguousarray(starts)
        batch["members"], batch["done"] = len(starts), np.zeros(len(starts), np.int64)
        batch.update(seeds=0 if seeds is None else seeds.astype(np.int64), seed=seed_address)
        batch["frames"] = frames = np.zeros((starts.shape[1], len(starts), len(self.times)))
        solver_code("integrate.batch", "the loop over runs").function("run_all", "p")(batch.address)
        for index in np.flatnonzero(self.system.logarithmic):
            frames[index] *= 0.5
            root = np.exp(frames[index])
            np.multiply(root, starts[:, index, None], out=frames[index])
            frames[index] *= root
        return frames, batch["done"] > 0

    def _new_batch(self) -> Struct:
        run = self._run
        run.update(frame_limit=len(self.times), attempt_limit=min(self._max_steps, MOST_ATTEMPTS))
        run.update(work_limit=np.inf, h=self.times[-1])
        batch = Struct(BATCH, run=run, **self._driver.addresses("start", "advance"))
        batch.update(fresh_run=np.array([run.values], RUN), fresh_components=self._components.copy())
        batch["parameter_count"] = len(self.system.reaction.parameters)
        return batch
