"""Whole numbers, as cells of a continuous coordinate.

Each integer owns the unit cell around it, over which its mass is spread evenly. So every sampler of continuous
targets serves, and the integral is the sum that it should be.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.supports import Box, Support
from mcmckit.errors import InputError


@dataclass(frozen=True, eq=False)
class Integer(Support):
    """Whole numbers from `low` to `high`, both included; None is an open end. The function gets integers."""

    low: Any = None
    high: Any = None

    def __post_init__(self) -> None:
        try:
            low, high = np.broadcast_arrays(*self._ends())
        except (TypeError, ValueError):
            low, high = np.array(np.nan), np.array(np.nan)
        if not ((low <= high) & (np.floor(low) == low) & (np.floor(high) == high)).all():
            raise InputError(f"{self!r} has no such range. Give whole numbers, low no more than high, or None.")
        object.__setattr__(self, "_boxes", {})

    def _ends(self) -> tuple[Array, Array]:
        low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
        return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

    def _cells(self, shape: Shape) -> Box:
        boxes: dict[Shape, Box] = vars(self)["_boxes"]
        if shape not in boxes:
            low, high = (np.broadcast_to(end, shape).ravel() for end in self._ends())
            boxes[shape] = Box(low - 0.5, high + 0.5)
        return boxes[shape]

    @property
    def rule(self) -> str:  # type: ignore[override]
        return f"whole, from {self._ends()[0]} to {self._ends()[1]}"

    def fits(self, shape: Shape) -> bool:
        try:
            self._cells(shape)
        except ValueError:
            return False
        return True

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        cells = self._cells(shape)
        places, log_jacobian = cells.constrain(free, shape, xp)
        return xp.clip(xp.floor(places + 0.5), cells.low + 0.5, cells.high - 0.5), log_jacobian

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        return self._cells(shape).unconstrain(values, shape)

    def lift(self, values: Array, shape: Shape, rng: "np.random.Generator") -> Array:
        return self.unconstrain(values + rng.uniform(-0.5, 0.5, values.shape), shape)

    def contains(self, values: Array, shape: Shape) -> Array:
        whole = (np.floor(values) == values) & (np.abs(values) < 2**52)
        return np.asarray(self._cells(shape).contains(values, shape) & whole.all(axis=1))

    def pull_back(self, free: Array, gradient: Array, shape: Shape) -> Array:
        return np.zeros_like(free)

    def logarithmic(self, shape: Shape) -> Array:
        return self._cells(shape).logarithmic(shape)

    def ranges(self, shape: Shape) -> Array:
        cells = self._cells(shape)
        return np.column_stack([cells.low + 0.5, cells.high - 0.5])

    def levels(self, shape: Shape) -> Array:
        return np.asarray(self._cells(shape).high - self._cells(shape).low)

    def whole(self, shape: Shape) -> Array:
        return self.levels(shape) > 0
