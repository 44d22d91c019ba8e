"""Supports: the sets that parameters live in, each a smooth image of unconstrained space.

Every method works on a batch with each parameter flattened: `free` is `(n, dim)` and `values` is `(n, size)`.
`xp` is `numpy` or `jax.numpy`, so that one formula serves the plain and the compiled path.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcmckit._types import Array, Shape

ROUNDING = 1e-6  # How far a sum or a symmetry may be off and still count: float32 input passes.
NUDGE = 1e-4  # A start on a bound moves inside by this share of the width, or of 1 where there is no width.
DIFFERENCE_STEP = 1e-5  # Near the cube root of the float64 precision, the best step for a central difference.


class Support(ABC):
    """A set of values, and a one-to-one map onto it from unconstrained space."""

    rule: ClassVar[str]
    """What a value must be, to end the sentence "It must be ..."."""

    def fits(self, shape: Shape) -> bool:
        """Whether a parameter of this shape can have this support."""
        return len(shape) >= 1

    def dim(self, shape: Shape) -> int:
        """The number of unconstrained coordinates."""
        return math.prod(shape)

    @abstractmethod
    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        """The values, and the log of the Jacobian determinant, `(n,)`."""

    @abstractmethod
    def unconstrain(self, values: Array, shape: Shape) -> Array:
        """The inverse of `constrain`, for values inside the support."""

    @abstractmethod
    def contains(self, values: Array, shape: Shape) -> Array:
        """Which points lie strictly inside, `(n,)`."""

    def lift(self, values: Array, shape: Shape, rng: "np.random.Generator") -> Array:
        """As `unconstrain`; but where many points give one value, a draw from among them."""
        return self.unconstrain(values, shape)

    def logarithmic(self, shape: Shape) -> Array:
        """The coordinates in which a short way is a long way in the values, `(dim,)`."""
        return np.ones(self.dim(shape), dtype=bool)

    def levels(self, shape: Shape) -> Array:
        """For each coordinate, the number of integers that it stands for; 0 if it is continuous."""
        return np.zeros(self.dim(shape))

    def ranges(self, shape: Shape) -> Array:
        """The low and high end of each value, `(size, 2)`, where the support is such a range."""
        return np.tile([-np.inf, np.inf], (math.prod(shape), 1))

    def whole(self, shape: Shape) -> Array:
        """Which values are integers, `(size,)`."""
        return np.zeros(math.prod(shape), dtype=bool)

    def periodic(self, shape: Shape) -> Array:
        """Which values wrap around their range, `(size,)`."""
        return np.zeros(math.prod(shape), dtype=bool)

    def nudge(self, values: Array, shape: Shape) -> Array:
        """Move points on the edge just inside, and leave all others as they are."""
        return values

    def pull_back(self, free: Array, gradient: Array, shape: Shape) -> Array:
        """Turn a gradient in the values into one in `free`, the Jacobian's own term included."""
        pulled = np.empty_like(free)
        for index, step in enumerate(DIFFERENCE_STEP * np.eye(free.shape[1])):
            (up, up_term), (down, down_term) = self.constrain(free + step, shape), self.constrain(free - step, shape)
            pulled[:, index] = ((up - down) * gradient).sum(axis=1) + up_term - down_term
        return pulled / (2 * DIFFERENCE_STEP)


class Box(Support):
    """A `(low, high)` pair for each element: a log map for one finite end, a logistic map for two."""

    rule = "between its bounds"

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        self.bounded = has_low | has_high
        self._one, self._two = has_low ^ has_high, has_low & has_high
        self._any_one, self._any_two = bool(self._one.any()), bool(self._two.any())
        self._end = np.where(has_low, low, np.where(has_high, high, 0.0))
        self._sign = np.where(has_low, 1.0, -1.0)
        self._low, self._high = np.where(self._two, low, -1.0), np.where(self._two, high, 1.0)
        self._middle, self._half = self._low / 2 + self._high / 2, self._high / 2 - self._low / 2

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        values, log_jacobian = free, xp.zeros(len(free))
        if self._any_one:
            exponent = xp.where(self._one, free, 0.0)
            values = xp.where(self._one, self._end + self._sign * xp.exp(exponent), values)
            log_jacobian = log_jacobian + exponent.sum(axis=1)
        if self._any_two:
            logit = xp.where(self._two, free, 0.0)
            far = xp.abs(logit)
            log_share = -far - xp.log1p(xp.exp(-far))
            gap = self._half * (2 * xp.exp(log_share))
            # Measure from the nearest of the two ends and the middle, so that wide bounds cost no digits.
            near_end = xp.where(logit < 0, self._low + gap, self._high - gap)
            inside = xp.where(far < 1, self._middle + self._half * xp.tanh(logit / 2), near_end)
            values = xp.where(self._two, inside, values)
            terms = np.log(self._half) + math.log(2) + 2 * log_share + far
            log_jacobian = log_jacobian + xp.where(self._two, terms, 0.0).sum(axis=1)
        return values, log_jacobian

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        with np.errstate(all="ignore"):
            free = np.where(self._one, np.log(self._sign * (values - self._end)), values)
            if self._any_two:
                centred = (values - self._middle) / self._half
                near_end = np.log(values - self._low) - np.log(self._high - values)
                free = np.where(self._two, np.where(np.abs(centred) < 0.5, 2 * np.arctanh(centred), near_end), free)
        return free

    def contains(self, values: Array, shape: Shape) -> Array:
        return np.asarray(((values > self.low) & (values < self.high)).all(axis=1))

    def logarithmic(self, shape: Shape) -> Array:
        return np.asarray(self.bounded)

    def ranges(self, shape: Shape) -> Array:
        return np.column_stack([self.low, self.high])

    def nudge(self, values: Array, shape: Shape) -> Array:
        step = NUDGE * np.where(self._two, 2 * self._half, np.maximum(1, NUDGE * np.abs(self._end)))
        return np.where(values == self.low, values + step, np.where(values == self.high, values - step, values))

    def pull_back(self, free: Array, gradient: Array, shape: Shape) -> Array:
        pulled = np.where(self._one, gradient * self._sign * np.exp(np.where(self._one, free, 0.0)) + 1, gradient)
        tilt = np.tanh(free / 2)
        return np.where(self._two, gradient * self._half * (1 - tilt**2) / 2 - tilt, pulled)


@dataclass(frozen=True)
class Simplex(Support):
    """Positive numbers that sum to 1 along the last axis. The density is that of all but the last of them."""

    rule = "a vector of two or more positive numbers that sum to 1"

    def fits(self, shape: Shape) -> bool:
        return len(shape) >= 1 and shape[-1] >= 2

    def dim(self, shape: Shape) -> int:
        return math.prod(shape[:-1]) * (shape[-1] - 1)

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        logits = free.reshape(len(free), math.prod(shape[:-1]), shape[-1] - 1) @ _contrasts(shape[-1])
        logits = logits - logits.max(axis=2, keepdims=True)
        logs = (logits - xp.log(xp.exp(logits).sum(axis=2, keepdims=True))).reshape(len(free), math.prod(shape))
        return xp.exp(logs), logs.sum(axis=1) + math.prod(shape[:-1]) * math.log(shape[-1]) / 2

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        free = np.log(values.reshape(-1, shape[-1])) @ _contrasts(shape[-1]).T
        return np.reshape(free, (len(values), self.dim(shape)))

    def contains(self, values: Array, shape: Shape) -> Array:
        sums = values.reshape(len(values), math.prod(shape[:-1]), shape[-1]).sum(axis=2)
        return np.asarray((values > 0).all(axis=1) & (np.abs(sums - 1) < ROUNDING).all(axis=1))

    def nudge(self, values: Array, shape: Shape) -> Array:
        return (1 - NUDGE) * values + NUDGE / shape[-1] if values.min() == 0 else values


@dataclass(frozen=True)
class Ordered(Support):
    """Numbers that rise along the last axis."""

    rule = "a vector of rising numbers"

    def logarithmic(self, shape: Shape) -> Array:
        return np.broadcast_to(np.arange(shape[-1]) > 0, shape).ravel()

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        rows = free.reshape(len(free), math.prod(shape[:-1]), shape[-1])
        steps = xp.concatenate([rows[..., :1], xp.exp(rows[..., 1:])], axis=2)
        return xp.cumsum(steps, axis=2).reshape(free.shape), rows[..., 1:].sum(axis=(1, 2))

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        rows = values.reshape(-1, shape[-1])
        return np.hstack([rows[:, :1], np.log(np.diff(rows))]).reshape(values.shape)

    def contains(self, values: Array, shape: Shape) -> Array:
        gaps = np.diff(values.reshape(len(values), math.prod(shape[:-1]), shape[-1]))
        return np.asarray((gaps > 0).all(axis=(1, 2)) & np.isfinite(values).all(axis=1))

    def nudge(self, values: Array, shape: Shape) -> Array:
        rows = values.reshape(-1, shape[-1])
        if np.diff(rows).min(initial=1) != 0:
            return values
        return np.reshape(rows + NUDGE * max(1, NUDGE * np.abs(rows).max()) * np.arange(shape[-1]), values.shape)


@dataclass(frozen=True)
class Correlation(Support):
    """A correlation matrix. The density is that of the entries below the diagonal."""

    rule = "a symmetric, positive definite matrix with ones on its diagonal, such as np.eye(k)"

    def fits(self, shape: Shape) -> bool:
        return len(shape) == 2 and shape[0] == shape[1] >= 2

    def dim(self, shape: Shape) -> int:
        return shape[0] * (shape[0] - 1) // 2

    def constrain(self, free: Array, shape: Shape, xp: Any = np) -> tuple[Array, Array]:
        # tanh(free) are the partial correlations of a C-vine (Lewandowski, Kurowicka and Joe 2009).
        k = shape[0]
        rows, columns = np.tril_indices(k, -1)
        place = np.zeros(shape, dtype=int)
        place[rows, columns] = np.arange(len(rows))
        below, eye = np.tri(k, k, -1), np.eye(k)
        log_rest = 2 * (math.log(2) - xp.logaddexp(free, -free))  # log(1 - tanh²)
        spread = log_rest[:, place] * below
        factor = (xp.tanh(free)[:, place] * below + eye) * xp.exp((xp.cumsum(spread, axis=2) - spread) / 2)
        lower = (factor @ xp.swapaxes(factor, 1, 2)) * below
        matrix = lower + xp.swapaxes(lower, 1, 2) + eye
        return matrix.reshape(len(free), k * k), log_rest @ ((k - columns) / 2)

    def unconstrain(self, values: Array, shape: Shape) -> Array:
        factor = np.linalg.cholesky(values.reshape(-1, *shape))
        rest = np.cumsum(factor[..., ::-1] ** 2, axis=2)[..., ::-1]
        rows, columns = np.tril_indices(shape[0], -1)
        return np.asarray(np.arctanh(factor[:, rows, columns] / np.sqrt(rest[:, rows, columns])))

    def contains(self, values: Array, shape: Shape) -> Array:
        matrices = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0.0).reshape(-1, *shape)
        symmetric = (np.abs(matrices - matrices.swapaxes(1, 2)) < ROUNDING).all(axis=(1, 2))
        unit = (np.abs(np.diagonal(matrices, axis1=1, axis2=2) - 1) < ROUNDING).all(axis=1)
        # The margin keeps the user's own Cholesky factor clear of rounding.
        return np.asarray(symmetric & unit & (np.linalg.eigvalsh(matrices)[:, 0] > 1e-14 * shape[0]))


def _contrasts(k: int) -> Array:
    """Helmert's orthonormal basis of the vectors that sum to zero, `(k - 1, k)`."""
    order = np.arange(1, k)[:, None]
    return np.asarray((np.tri(k - 1, k) - order * np.eye(k - 1, k, 1)) / np.sqrt(order * (order + 1)))
