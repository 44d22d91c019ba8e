"""A target seen along some of its coordinates, with the others held still."""

import copy

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator


class Restricted(Evaluator):
    """Serves the search for modes. Its points are the `moving` coordinates of `point`, and `whole` counts the cost."""

    def __init__(self, whole: Evaluator, point: Array, moving: Array) -> None:
        self._whole, self._point, self._moving = whole, point, moving
        self.target, self.budget, self.written, self.compiler = (
            whole.target,
            whole.budget,
            whole.written,
            whole.compiler,
        )
        self.dim, self.scales = int(moving.sum()), whole.scales[moving]
        self.space = copy.copy(whole.space)
        self.space.logarithmic = whole.space.logarithmic[moving]
        self.start = self(point[None, moving])

    def widened(self, points: Array) -> Array:
        """The points with every coordinate."""
        full = np.tile(self._point, (len(points), 1))
        full[:, self._moving] = points
        return full

    def __call__(self, points: Array) -> Batch:
        return self._narrowed(self._whole(self.widened(points)))

    def with_gradient(self, points: Array, columns: Array | slice = slice(None)) -> Batch:
        return self._narrowed(self._whole.with_gradient(self.widened(points), np.flatnonzero(self._moving)[columns]))

    def _narrowed(self, batch: Batch) -> Batch:
        self.lowest, self.highest = self._whole.lowest, self._whole.highest
        gradient = None if batch.gradient is None else batch.gradient[:, self._moving]
        return batch._replace(points=batch.points[:, self._moving], gradient=gradient)

    def seek_gradient(self) -> bool:
        return self._whole.seek_gradient()

    def labels(self) -> list[str]:
        return [label for label, moves in zip(self._whole.labels(), self._moving, strict=True) if moves]

    def describe(self, point: Array) -> str:
        return self._whole.describe(self.widened(point[None])[0])
