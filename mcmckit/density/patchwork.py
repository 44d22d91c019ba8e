"""A vector whose elements have supports of different kinds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.supports import Support


class Patchwork(Support):
    """One support of a single number for each element. For all but checking a start, a `Space` takes it apart."""

    def __init__(self, parts: Sequence[Support]) -> None:
        self.parts = list(parts)
        ends = np.cumsum([part.dim(()) for part in parts]).tolist()
        self._free = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    @property
    def rule(self) -> str:  # type: ignore[override]
        return "inside its bounds, and whole where they are mk.Integer"

    def _columns(self, values: Array) -> Iterator[tuple[Support, Array]]:
        return zip(self.parts, values.T[:, :, None], strict=True)

    def dim(self, shape: Shape) -> int:
        return int(self._free[-1].stop)

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        pairs = [part.constrain(free[:, own], (), xp) for part, own in zip(self.parts, self._free, strict=True)]
        return xp.concatenate([values for values, _ in pairs], axis=1), sum((t for _, t in pairs[1:]), pairs[0][1])

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        return np.hstack([part.unconstrain(column, ()) for part, column in self._columns(values)])

    def contains(self, values: Array, shape: Shape) -> Array:
        return np.asarray(np.all([part.contains(column, ()) for part, column in self._columns(values)], axis=0))

    def nudge(self, values: Array, shape: Shape) -> Array:
        return np.hstack([part.nudge(column, ()) for part, column in self._columns(values)])


class PartlyWhole(np.ndarray[Any, Any]):
    """A vector of floats that hands out its whole elements as integers, so that `table[x[0]]` works."""

    whole: Array | None = None

    def __getitem__(self, key: Any) -> Any:
        item = self.view(np.ndarray)[key]
        return item.astype(np.int64) if self.whole is not None and self.whole[key].all() else item

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)
