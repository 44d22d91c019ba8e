"""Saving a run as it goes, and bringing it back to where it was."""

import math
import os
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import InputTypeError, StorageError
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.journal import Journal
from mcmckit.run.options import Options
from mcmckit.run.result import Result
from mcmckit.run.settings import settings_of
from mcmckit.run.signals import shielded
from mcmckit.run.storage.frames import Writer
from mcmckit.run.storage.record import to_record
from mcmckit.run.storage.saved import Saved, layout_of

if TYPE_CHECKING:
    from mcmckit.run.loop import Run

# The pause between saves, in seconds: a fiftieth of the run so far, within these limits; but always long enough
# that the fixed cost of a save is small beside it.
SHORTEST_PAUSE, LONGEST_PAUSE, PAUSE_SHARE = 0.25, 30.0, 0.02
MOST_UNSAVED = 2**21  # Numbers of the journal that are held in memory.
FIXED = ("seed", "sampler", "chains", "thin", "warmup", "compile")  # What a resumed run may not change.
GOALS = ("draws", "ess", "max_evaluations")  # What it may.


class Checkpoint:
    """One `sample` call's hold on a checkpoint file.

    Each call is a leg of the run. A replay gives each leg the goals that it had, so that it takes the same course.
    """

    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"checkpoint is {path!r}. Give the path of a file, such as 'run.ckpt'.")
        self.path = Path(path).expanduser().absolute()
        self._writer = Writer(self.path)
        try:
            self.saved = Saved.read(self.path, self._writer.end) if self._writer.end else Saved(self.path)
        except BaseException:
            self.close()
            raise
        meta = self.saved.meta
        self.era: int = meta.get("era", 0)
        """How many times a replay has diverged. Each era has a journal of its own."""
        self.carried: int = meta.get("carried", 0)
        """The draws that earlier eras left."""
        self._legs: list[list[Any]] = meta.get("legs", [])
        self._written: tuple[list[int], int] = meta.get("epoch", []), meta.get("draws", 0)
        self._began, self._due, self._failed = time.monotonic(), 0.0, False
        self._run: Run | None = None

    @property
    def seed(self) -> int | None:
        return int(self.saved.meta["record"]["settings"]["seed"]) if self.saved.meta else None

    def verify(self, target: Target, options: Options) -> None:
        """Refuse to carry on with other settings or another density."""
        if not (meta := self.saved.meta):
            return
        before, now = meta["record"]["settings"], settings_of(options)
        for name in FIXED:
            # Another release may word the same sampler otherwise.
            if before[name] != now[name] and (name != "sampler" or before["version"] == now["version"]):
                raise self._refusal(f"was made with {name}={before[name]}, not {now[name]}")
        evaluator = Evaluator(target, seed=options.seed)
        if _identity(evaluator) != meta["identity"] or layout_of(evaluator) != meta["layout"]:
            raise self._refusal("was made with other parameters, extras, bounds or start")
        values, then = (np.array(side) for side in zip(*meta["probes"], strict=True))
        again = np.r_[evaluator.written.start_log_density, evaluator.written(values[1:])[0]]
        for row in np.flatnonzero(~(np.abs(again - then) <= 1e-7 + 1e-10 * np.abs(then))):
            where = evaluator.space.describe(values[row])
            raise self._refusal(
                f"is of another density: at {where} it was {then[row]}, and now it is {again[row]}. The function or "
                "its data has changed"
            )

    def _refusal(self, why: str) -> StorageError:
        return StorageError(
            f"The checkpoint {self.path} {why}. It was left as it is. Undo the change, or give a new path."
        )

    def open_journal(self, options: Options, budget: Budget) -> Journal:
        """Begin this leg, with a replay of the earlier ones."""
        goals = [getattr(options, name) for name in GOALS]
        size = self.saved.journal_size
        self._legs = [leg for leg in self._legs if leg[0] < size]
        if not self._legs or self._legs[-1][1:] != goals:
            self._legs.append([size, *goals])
        self._options, self._budget, self._upcoming = options, budget, list(self._legs)
        self.extended = False
        """Whether more has been asked for than at first."""
        self.journal = Journal(self.saved.journal(), size, self._after_read, self._after_write)
        self._after_read()
        return self.journal

    def _after_read(self) -> None:
        while self._upcoming and self._upcoming[0][0] <= self.journal.position:
            self.extended = self.extended or (self._upcoming[0][0] > 0 and self._upcoming[0][1:3] != self._legs[0][1:3])
            self.options = replace(self._options, **dict(zip(GOALS, self._upcoming.pop(0)[1:], strict=True)))
        self._budget.limit(self.options.max_evaluations, self.options.ess, self.options.draws)
        self._budget.began = time.monotonic()  # A replay is not part of `max_time`.

    def begin_era(self) -> None:
        """Give up a journal that can't be replayed, and keep the draws."""
        self.era, self.carried, self._legs = self.era + 1, self.saved.meta["draws"], []
        self.saved.journal_size = 0

    def carried_draws(self) -> tuple[dict[str, Array], list[int]]:
        return self.saved.draws(self.carried), self._written[0]

    def watch(self, run: "Run") -> None:
        self._run = run
        if not self._writer.end:
            self.save()

    def _after_write(self) -> None:
        if time.monotonic() >= self._due or (self.journal.unsaved_size > MOST_UNSAVED and not self._failed):
            self.save()

    def save(self, result: Result | None = None) -> None:
        """Append what is new. `result` is given once the run has ended. A failure warns, and the next save retries."""
        if self._run is None or self.journal.replaying:
            return
        with shielded():
            began = time.monotonic()
            try:
                self._append(self._run, result)
            except OSError as error:
                if not self._failed or result is not None:
                    warnings.warn(
                        f"The checkpoint {self.path} could not be saved ({error.strerror}). It holds the last whole "
                        "save, and the run goes on. Free some space.",
                        stacklevel=2,
                    )
                self._failed = True
            now = time.monotonic()
            pause = max(
                np.clip(PAUSE_SHARE * (now - self._began), SHORTEST_PAUSE, LONGEST_PAUSE),
                min((now - began) / PAUSE_SHARE, LONGEST_PAUSE),
            )
            self._due = now + pause

    def _append(self, run: "Run", result: Result | None) -> None:
        store, journal, written = run.store, self.journal, run.evaluator.written
        epoch, first = self._written
        if store.epoch > epoch:
            epoch, first = store.epoch, 0
        # Just after a replay, the draws in memory may still be behind those on disk.
        end = max(first, store.draws) if store.epoch == epoch else first
        new = {"values": store.values, "extras": store.extras} | {
            f"stats/{name}": stat for name, stat in store.stats.items()
        }
        probes = [] if written.noisy else journal.probes or self.saved.meta.get("probes", [])[1:]
        meta = {
            "era": self.era,
            "epoch": epoch,
            "draws": end,
            "carried": self.carried,
            "legs": self._legs,
            "probes": [(written.start.tolist(), written.start_log_density), *probes],
            "record": to_record(*run.unfinished()) if result is None else to_record(result._findings, result._about),
        }
        if not self._writer.end:
            meta |= {"identity": _identity(run.evaluator), "layout": layout_of(run.evaluator)}
        arrays = {name: array[:, first:end] for name, array in new.items()}
        self._writer.append(meta, {"journal": np.concatenate([np.empty(0), *journal.unsaved]), **arrays})
        journal.unsaved, journal.unsaved_size, self._written, self._failed = [], 0, (epoch, end), False

    def close(self) -> None:
        self._writer.close()


def _identity(evaluator: Evaluator) -> dict[str, Any]:
    """The start and the supports."""
    space = evaluator.space
    return {
        "start": evaluator.written.start.tolist(),
        "ranges": [[end if math.isfinite(end) else None for end in ends] for ends in space.ranges.tolist()],
        "supports": [type(p.support).__name__ for p in space.parameters],
    }
