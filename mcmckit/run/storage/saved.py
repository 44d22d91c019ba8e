"""What a checkpoint holds, gathered from its frames."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import StorageError
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.run.result import Result
from mcmckit.run.storage.frames import Frame, read_frames
from mcmckit.run.storage.record import from_record
from mcmckit.samplers.base import blank


@dataclass
class Saved:
    """The state of a checkpoint. Its journal and draws stay on disk until they are asked for."""

    path: Path
    end: int | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    """For each key, the latest frame's entry."""
    journal_size: int = 0

    @classmethod
    def read(cls, path: Path, end: int | None = None) -> "Saved":
        """Check every frame."""
        saved = cls(path, end)
        for frame in read_frames(path, end):
            if frame.meta["era"] != saved.meta.get("era"):
                saved.journal_size = 0
            saved.meta |= frame.meta
            saved.journal_size += len(frame.arrays["journal"])
        if not saved.meta:
            raise StorageError(f"{path} is damaged: it holds no frame. Give another path.")
        return saved

    def _frames(self, key: str) -> Iterator[Frame]:
        return (frame for frame in read_frames(self.path, self.end) if frame.meta[key] == self.meta[key])

    def journal(self) -> Iterator[Array]:
        return (frame.arrays["journal"] for frame in self._frames("era"))

    def draws(self, count: int) -> dict[str, Array]:
        """The first `count` draws: "values", "extras" and each "stats/name", all `(chains, count, ...)`."""
        whole: dict[str, Array] = {}
        for frame in self._frames("epoch"):
            for name, part in frame.arrays.items():
                if name != "journal":
                    if name not in whole:
                        whole[name] = blank(part.dtype, (len(part), count, *part.shape[2:]))
                    place = whole[name][:, frame.meta["draws"] - part.shape[1] : frame.meta["draws"]]
                    place[:] = part[:, : place.shape[1]]
        return whole

    def result(self) -> Result:
        record = self.meta["record"]
        arrays = self.draws(min(self.meta["draws"], record["settings"]["draws"] or self.meta["draws"]))
        groups: list[dict[str, Array]] = [{}, {}]
        for name, group, source, first, shape, kind in self.meta["layout"]:
            array = arrays[source][..., first : first + math.prod(shape)].reshape(*arrays[source].shape[:2], *shape)
            whole = kind != "f" and np.array_equal(array, np.round(array))
            groups[group][name] = array.astype(bool if kind == "b" else np.int64) if whole else array
        stats = {name.removeprefix("stats/"): array for name, array in arrays.items() if name.startswith("stats/")}
        return from_record(record, groups[0], groups[1], stats)


def layout_of(evaluator: Evaluator) -> list[list[Any]]:
    """For each parameter (group 0) and extra (group 1): where it lies among the values or the extras."""
    space = evaluator.space
    parameters: dict[str, Any] = {
        p.name: ["values", p.values.start, list(p.shape), "i" if p.name in space.integers else "f"]
        for p in space.parameters
    }
    extras: dict[str, Any] = {
        name: ["extras", columns.start, list(shape), dtype.kind]
        for name, (columns, shape, dtype) in evaluator.written.extras.layout.items()
    }
    groups = evaluator.target._name_draws(parameters, extras)
    return [[name, index, *place] for index, group in enumerate(groups) for name, place in group.items()]
