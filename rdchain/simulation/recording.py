"""A run that goes to a file, and loses no frame however it ends."""

import contextlib
import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path

from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.files import behind_links, draft_of, is_vacant, sole_writer, unwritable
from rdchain.model.scenario import Scenario
from rdchain.results.files import attributes_of, beside, check_target, free_name
from rdchain.results.format import Attributes, layout_of, scenario_in
from rdchain.results.resuming import Earlier, find_earlier, furthest
from rdchain.results.stores import FileStore
from rdchain.simulation.auto_frames import choose_frames, has_open_frames
from rdchain.simulation.run import CheckedRun, Progress, Run, check_memory

# Converting more would keep an interrupted run from stopping within a second.
_MOST_BYTES_CONVERTED_IN_HASTE = 2**26


@dataclass(frozen=True)
class Summary:
    path: Path
    frames: int
    attributes: Attributes
    reference: Floats | None
    ends: dict[str, tuple[float, float]]
    """The spatial mean of each variable that changes in time, in the first and the last frame."""

    @property
    def failure(self) -> str | None:
        if "failure" not in self.attributes:
            return None
        kept = "The frame before that is" if self.frames == 1 else f"The {self.frames} frames before that are"
        return f"{self.attributes['failure']} {kept} in {self.path}."


def record(
    scenario: Scenario, output: str | os.PathLike[str], *, resume: bool, progress: Progress | None
) -> Summary:
    check_memory(scenario, 1)
    target = _target(scenario, output, resume)
    with sole_writer(target), contextlib.ExitStack() as stack:
        if has_open_frames(scenario):
            scenario, progress = _with_chosen_frames(scenario, target, resume, progress)
            _target(scenario, output, resume)
        if earlier := find_earlier(scenario, target) if resume else None:
            stack.callback(earlier.dataset.close)
        run = CheckedRun(earlier.scenario if earlier else scenario, earlier)
        try:
            draft = stack.enter_context(draft_of(target))
            store = FileStore(
                layout_of(run.scenario, run.energies), run.shape, draft, run.scenario.equations.species
            )
            stack.callback(store.journal.close)
            _open_journal(run, store, target, earlier)
        except OSError as error:
            raise unwritable(target, error) from None
        return _Recording(run, store, target).finish(progress)


def _target(scenario: Scenario, output: str | os.PathLike[str], resume: bool) -> Path:
    # The journal and the result are on the disk together for a moment.
    size = (
        2
        * 8
        * len(scenario.times)
        * (len(scenario.species) + len(scenario.outputs))
        * scenario.domain.cell_count
    )
    with contextlib.suppress(OSError, ValueError):
        size -= resume * beside(behind_links(output), "running").stat().st_size
    return check_target(output, scenario, "run", size)


def _with_chosen_frames(
    scenario: Scenario, target: Path, resume: bool, progress: Progress | None
) -> tuple[Scenario, Progress | None]:
    """A run that goes on to the end that it was aimed at keeps the frames that were chosen for it."""
    if resume and (earlier := furthest(scenario, target)):
        with earlier.dataset as stored:
            planned, was_auto = scenario_in(stored), stored.attrs.get("time_frames") == "auto"
        if was_auto and planned.times[-1] == scenario.times[-1]:
            document = {
                **scenario.document,
                "time": planned.document["time"] | {"units": scenario.time_units},
            }
            return replace(scenario, times=planned.times, document=document), progress
    return choose_frames(scenario, progress)


def _open_journal(run: Run, store: FileStore, target: Path, earlier: Earlier | None) -> None:
    """It takes the place of the unfinished run that it goes on from, once it has all that one's frames."""
    path = beside(target, "running")
    if earlier is not None:
        run.replay(earlier, store)
        earlier.dataset.close()
    store.journal.note(run.so_far())
    if not is_vacant(path) and (earlier is None or earlier.path != path):
        if (attributes_of(path) or {}).get("status", "complete") == "complete":
            raise InputError(
                f"{path}: the run needs this name while it goes on; move that file, or give another name"
            )
        kept = path.replace(free_name(target, "failed"))
        logging.getLogger("rdchain").info(f"An unfinished run was in {path}. It is now in {kept}.")
    store.journal.move_to(path)
    if earlier is not None and earlier.path != path and earlier.dataset.attrs["status"] != "complete":
        with contextlib.suppress(OSError):
            earlier.path.unlink()


@dataclass(frozen=True)
class _Recording:
    run: Run
    store: FileStore
    target: Path

    def finish(self, progress: Progress | None) -> Summary:
        run, store, journal = self.run, self.store, self.store.journal

        def checkpoint(fraction: float) -> None:
            journal.note(run.so_far())
            if progress is not None:
                progress(fraction)

        try:
            run.fill(store, checkpoint)
        except OSError as error:
            raise self._write_failure(error) from None
        except BaseException as error:
            failure = f"The run was stopped at t = {run.simulation.integrator.t:.6g}."
            path = self._close(run.so_far() | {"status": "failed", "failure": failure}, in_haste=True)
            error.add_note(f"{failure} Its {journal.count} frames are in {path}; --resume goes on from them.")
            raise
        attributes = run.outcome()
        ends = {name: (store.first[name], store.last[name]) for name in store.first}
        return Summary(self._close(attributes), journal.count, attributes, run.energies.reference, ends)

    def _close(self, attributes: Attributes, *, in_haste: bool = False) -> Path:
        """Finish the result and return its path. Only a complete one replaces another."""
        journal, path = self.store.journal, self.target
        if attributes["status"] != "complete" and not is_vacant(path):
            path = free_name(path, "failed")
        try:
            if in_haste and 8 * journal.width * journal.count > _MOST_BYTES_CONVERTED_IN_HASTE:
                journal.note(attributes)
                journal.move_to(path)
                return path
            path = self.store.convert(attributes, self.target, path)
            if journal.is_in_place():
                journal.close()
                journal.path.unlink()
        except (OSError, RuntimeError) as error:
            raise self._write_failure(error) from None
        return path

    def _write_failure(self, error: Exception) -> ComputationError:
        journal = self.store.journal
        return ComputationError(
            f"Writing {self.target} failed ({getattr(error, 'strerror', None) or error}). The "
            f"{journal.count} "
            f"frames so far are in {journal.path}. Make room on the disk, and go on with --resume."
        )
