"""A run that goes to a file, and loses no frame however it ends."""

import contextlib
import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path

from rdchain.arrays import Floats
from rdchain.errors import ComputationError, InputError
from rdchain.files import behind_links, draft_of, is_vacant, unwritable
from rdchain.files.causes import cause_of
from rdchain.files.drafts import move
from rdchain.files.locks import sole_writer
from rdchain.model.scenario import Scenario
from rdchain.results.files import attributes_of, beside, check_target, free_name, labelled_files
from rdchain.results.format import Attributes, layout_of, scenario_in
from rdchain.results.journal import COPIED, Journal, mark_as_copied
from rdchain.results.resuming import Earlier, find_earlier, furthest
from rdchain.results.stores import FileStore
from rdchain.simulation.auto_frames import choose_frames, has_open_frames
from rdchain.simulation.run import CheckedRun, Progress, Run, check_memory, stopped_at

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
    scenario: Scenario,
    output: str | os.PathLike[str],
    *,
    resume: bool,
    progress: Progress | None,
    compress: bool = False,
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
        return _Recording(run, store, target, compress).finish(progress)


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
    for left in labelled_files(target, "running"):
        if (attributes_of(left) or {}).get("status") == COPIED:
            _discard(left)
    if earlier is not None:
        run.replay(earlier, store)
        earlier.dataset.close()
    store.journal.note(run.so_far())
    if not is_vacant(path) and (earlier is None or earlier.path != path):
        if (status := (attributes_of(path) or {}).get("status", "complete")) == "complete":
            raise InputError(
                f"{path}: the run needs this name while it goes on; move that file, or give another name"
            )
        if status != COPIED:
            with contextlib.suppress(PermissionError):
                kept = move(path, free_name(target, "failed"))
                logging.getLogger("rdchain").info(f"An unfinished run was in {path}. It is now in {kept}.")
    _name_journal(store.journal, target, earlier)
    if earlier and earlier.path != store.journal.path and earlier.dataset.attrs["status"] != "complete":
        _discard(earlier.path)


def _name_journal(journal: Journal, target: Path, earlier: Earlier | None) -> None:
    """It is NAME.running.nc, unless an earlier one is open in another program and Windows holds on to it."""
    if earlier is not None and earlier.path == beside(target, "running"):
        with contextlib.suppress(PermissionError):
            journal.move_to(earlier.path)
            return
    journal.move_to(free_name(target, "running"))


def _discard(path: Path) -> None:
    """Remove an unfinished run whose frames are in another file. One that is open is left to a later run."""
    with contextlib.suppress(OSError):
        try:
            path.unlink()
        except PermissionError:
            mark_as_copied(path)


@dataclass(frozen=True)
class _Recording:
    run: Run
    store: FileStore
    target: Path
    compress: bool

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
            stop = stopped_at(run.simulation.integrator.t)
            failure, path = stop["failure"], self._close(run.so_far() | stop, in_haste=True)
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
                with contextlib.suppress(PermissionError):
                    journal.move_to(path)
                return journal.path
            path = self.store.convert(attributes, self.target, path, compress=self.compress and not in_haste)
        except (OSError, RuntimeError) as error:
            raise self._write_failure(error) from None
        if journal.is_in_place():
            journal.close()
            _discard(journal.path)
        return path

    def _write_failure(self, error: Exception) -> ComputationError:
        journal, cause = self.store.journal, cause_of(error)
        failure = f"Writing {self.target} failed ({cause.reason}); {cause.remedy}"
        if not journal.is_in_place():
            return ComputationError(f"{failure}, and start the run again.")
        return ComputationError(
            f"{failure}, and go on with --resume. The {journal.count} frames so far are in {journal.path}."
        )
