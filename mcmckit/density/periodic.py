"""Values that wrap, as the direction of a point in the plane. There is then no seam for a chain to stop at."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.supports import Support
from mcmckit.errors import InputError

# The point's distance from the origin is log-normal with this deviation: wide enough that a whole ring is easy to
# fit, and narrow enough that a small arc is no funnel.
LOG_RADIUS = 0.25


@dataclass(frozen=True)
class Periodic(Support):
    """An angle or a phase: `high` is the same point as `low`. The function gets values from `low` up to `high`."""

    low: float = -math.pi
    high: float = math.pi
    rule = "finite"

    def __post_init__(self) -> None:
        if not all(isinstance(end, int | float | np.number) for end in (self.low, self.high)) or not (
            -math.inf < self.low < self.high < math.inf
        ):
            raise InputError(f"{self!r} has no such period. Give two finite numbers, low below high.")

    def fits(self, shape: Shape) -> bool:
        return True

    def dim(self, shape: Shape) -> int:
        return 2 * math.prod(shape)

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        x, y, period = free[:, 0::2], free[:, 1::2], self.high - self.low
        values = (self.low + self.high) / 2 + xp.arctan2(y, x) * (period / (2 * math.pi))
        log_radius = xp.log(x * x + y * y + 1e-300) / 2
        constant = math.log(period / (2 * math.pi) ** 1.5 / LOG_RADIUS)
        terms = constant - 2 * log_radius - (log_radius / LOG_RADIUS) ** 2 / 2
        return xp.where((values < self.high) & (values > self.low), values, self.low), terms.sum(axis=1)

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        angles = (values - (self.low + self.high) / 2) * (2 * math.pi / (self.high - self.low))
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(values), self.dim(shape))

    def lift(self, values: Array, shape: Shape, rng: "np.random.Generator") -> Array:
        return np.asarray(
            self.unconstrain(values, shape) * np.repeat(rng.lognormal(0, LOG_RADIUS, values.shape), 2, axis=1)
        )

    def contains(self, values: Array, shape: Shape) -> Array:
        return np.asarray(((values >= self.low) & (values < self.high)).all(axis=1))

    def nudge(self, values: Array, shape: Shape) -> Array:
        return wrapped(values, self.low, self.high)

    def pull_back(self, free: Array, gradient: Array, shape: Shape) -> Array:
        x, y = free[:, 0::2], free[:, 1::2]
        squared, along = x * x + y * y, gradient * ((self.high - self.low) / (2 * math.pi))
        outward = -2 - np.log(squared) / (2 * LOG_RADIUS**2)
        pulled: Array = np.stack([outward * x - along * y, outward * y + along * x], axis=2).reshape(
            free.shape
        ) / np.repeat(squared, 2, axis=1)
        return pulled

    def ranges(self, shape: Shape) -> Array:
        return np.tile([float(self.low), float(self.high)], (math.prod(shape), 1))

    def periodic(self, shape: Shape) -> Array:
        return np.ones(math.prod(shape), dtype=bool)


def wrapped(values: Array, low: Any, high: Any) -> Array:
    """Each value in `[low, high)`; one that is there already is not touched."""
    turned = np.where((values >= low) & (values < high), values, low + np.mod(values - low, high - low))
    return np.where(turned >= high, low, turned)


def circular_mean(values: Array, low: float, high: float) -> tuple[Array, Array]:
    """The mean direction over the first two axes, and the circular deviation (Mardia and Jupp 2000)."""
    scale = (high - low) / (2 * math.pi)
    resultant = np.exp(1j * (values - low) / scale).mean(axis=(0, 1))
    deviation = scale * np.sqrt(np.abs(2 * np.log(np.abs(resultant))))
    return wrapped(low + scale * np.angle(resultant), low, high), deviation
