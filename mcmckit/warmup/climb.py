"""Climbing to the modes of a density, from many points in step, by Newton's method.

Each climber keeps a basis in which the curvature is near 1, and takes its finite differences along it. So neither
the scale of the parameters nor their correlation matters, and the last basis is the Laplace approximation.
"""

import math
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.widths import limits

MAX_STEPS = 60
DIFFERENCE_STEP = 0.17  # In widths: long enough to ride over the noise of an ODE solver.
FLATTEST = 1e-2  # Curvature is taken to be at least this, so a basis grows at most tenfold in a step.
LOG_STRIDE = 2.0  # The longest basis vector in a logarithmic coordinate; a step is at most twice this.
SETTLED = 0.02  # A gain in log-density that is too small to matter.
UNBOUNDED = 1e15  # No proper log-density is this high.
SAME_MODE, CLOSE_BY = 1.0, 4.0  # In widths.
PLAIN_INVERSE_FROM = 100  # Dimensions. A pseudo-inverse copes with any basis, but takes five times as long.
STRIDES = (np.array([3.1, 1.0, 0.37]), np.array([0.11, 0.023]), np.array([3e-3, 1e-4, 1e-6]))


@dataclass(frozen=True)
class Mode:
    """A place where the density is locally high, and its shape there, in unconstrained space."""

    point: Array
    basis: Array
    """A square root of the local covariance: its columns are one width long."""
    log_density: float

    @cached_property
    def log_mass(self) -> float:
        """Laplace's estimate of the log of the integral around the mode."""
        return float(self.log_density + self.log_volume(slice(None)) + len(self.point) * math.log(2 * math.pi) / 2)

    def log_volume(self, coordinates: Array | slice) -> float:
        """The log determinant of the basis, over coordinates that it doesn't tie to the others."""
        block = (self.basis / self.scales[:, None])[coordinates][:, coordinates]
        return float(np.linalg.slogdet(block)[1] + np.log(self.scales[coordinates]).sum())

    @cached_property
    def scales(self) -> Array:
        return np.asarray(np.sqrt((self.basis**2).sum(axis=1)))

    @cached_property
    def inverse(self) -> Array:
        scaled = self.basis / self.scales[:, None]
        if len(scaled) > PLAIN_INVERSE_FROM:
            with suppress(np.linalg.LinAlgError):
                return np.asarray(np.linalg.inv(scaled) / self.scales)
        return np.asarray(np.linalg.pinv(scaled, rcond=1e-15) / self.scales)

    def distance(self, points: Array) -> Array:
        """How many widths each point is from the mode."""
        return np.asarray(np.sqrt((((points - self.point) @ self.inverse.T) ** 2).sum(axis=-1)))


@dataclass(frozen=True)
class Summit:
    """The end of a climb."""

    mode: Mode
    shoulder: Mode
    """The place on the way with the most mass around it. In a funnel, the mode is a spike that holds none."""


# A climber yields points, and whether it wants gradients; it is sent their log-densities or gradients.
Request: TypeAlias = tuple[Array, bool]


def climb(
    evaluator: Evaluator, starts: Sequence[Mode], known: Sequence[Mode], use_gradient: bool, steps: int = MAX_STEPS
) -> list[Summit]:
    """Climb from every start, with one batch for all at each stage. Climbs that reach a known mode are left out."""
    reached = list(known)
    climbers = [_climber(evaluator, start, reached, use_gradient, steps) for start in starts]
    summits: list[Summit] = []
    requests = {climber: next(climber) for climber in climbers}
    while requests:
        for wants_gradient in (True, False):
            asking = [climber for climber, request in requests.items() if request[1] == wants_gradient]
            if not asking:
                continue
            points = [requests[climber][0] for climber in asking]
            batch = (evaluator.with_gradient if wants_gradient else evaluator)(np.concatenate(points))
            answers = batch.log_density
            if batch.gradient is not None:
                answers = np.where(answers[:, None] > -np.inf, batch.gradient, np.nan)
            for climber, (first, last) in zip(asking, pairwise(accumulate(map(len, points), initial=0)), strict=True):
                try:
                    requests[climber] = climber.send(answers[first:last])
                except StopIteration as end:
                    del requests[climber]
                    if end.value is not None:
                        summits.append(end.value)
                        reached.append(end.value.mode)
    return summits


def _climber(
    evaluator: Evaluator, here: Mode, known: list[Mode], use_gradient: bool, steps: int
) -> Generator[Request, Array, Summit | None]:
    shoulder, idle, dim = None, 0, evaluator.dim
    for _ in range(steps):
        slope, curvature = yield from (_by_gradient if use_gradient else _by_differences)(here)
        bends, axes = np.linalg.eigh(curvature)
        # Taking the size of each curvature walks away from saddles (Dauphin and others 2014).
        turn = axes / np.sqrt(np.maximum(np.abs(bends), FLATTEST))
        turn = turn * np.minimum(1, limits(evaluator, (here.basis @ turn).T, LOG_STRIDE))
        here, step = Mode(here.point, here.basis @ turn, here.log_density), turn.T @ slope
        if shoulder is None or here.log_mass > shoulder.log_mass:
            shoulder = here
        calibrated = bends[0] > 0.2 and bends[-1] < 5
        if (calibrated and step @ step < SETTLED * dim) or here.log_mass < shoulder.log_mass - 10 - 2 * dim:
            break
        before, here = here, (yield from _line_search(evaluator, here, here.basis @ step))
        if any(_on_its_slope(here, mode) for mode in known):
            return None
        idle = idle + 1 if here.log_density - before.log_density < SETTLED else 0
        if idle > 2 or here.log_density > UNBOUNDED or not evaluator.budget.affords(dim * dim):
            break
    assert shoulder is not None
    return Summit(here, shoulder)


def _on_its_slope(here: Mode, mode: Mode) -> bool:
    """Whether a climb can only end at this mode: it is there already, or close by and just as high as it should be."""
    distance, fall = float(mode.distance(here.point)), mode.log_density - here.log_density
    if distance < SAME_MODE:
        return fall > -SETTLED * len(here.point)
    return distance < CLOSE_BY + len(here.point) ** 0.5 and abs(fall / (distance**2 / 2) - 1) < 0.2


def _line_search(evaluator: Evaluator, here: Mode, step: Array) -> Generator[Request, Array, Mode]:
    if not step.any():
        return here
    step = step * min(1, limits(evaluator, step[None], 2 * LOG_STRIDE / STRIDES[0][0])[0])
    for strides in STRIDES:
        points = here.point + strides[:, None] * step
        heights = yield points, False
        best = int(heights.argmax())
        if heights[best] > here.log_density:
            return Mode(points[best], here.basis, float(heights[best]))
    return here


@lru_cache(maxsize=4)
def _pairs(dim: int) -> tuple[Array, Array]:
    return np.tril_indices(dim, -1)


def _by_differences(here: Mode) -> Generator[Request, Array, tuple[Array, Array]]:
    """The gradient and minus the Hessian, in the climber's basis."""
    dim, size = len(here.point), max(DIFFERENCE_STEP, 1e-6 * abs(here.log_density) ** 0.5)
    shifts = size * here.basis.T
    rows, columns = _pairs(dim)
    rises = (
        yield here.point + np.concatenate([shifts, -shifts, shifts[rows] + shifts[columns]]), False
    ) - here.log_density
    if walled := not rises.min() >= -1e150:
        rises[rises < -1e150] = -np.inf  # Stand-ins for zero density, such as -1e300, are walls too.
    up, down, both = rises[:dim], rises[dim : 2 * dim], rises[2 * dim :]
    curvature = np.diag(-(up + down))
    curvature[rows, columns] = curvature[columns, rows] = up[rows] + up[columns] - both
    if not walled:
        return (up - down) / (2 * size), curvature / size**2
    # Beside a wall, move only away from it, and look closer next time.
    away = np.where(np.isfinite(up), np.maximum(up, 0), np.where(np.isfinite(down), -np.maximum(down, 0), 0))
    slope = np.where(np.isfinite(up + down), (up - down) / 2, away) / size
    return slope, _without_walls(curvature / size**2)


def _by_gradient(here: Mode) -> Generator[Request, Array, tuple[Array, Array]]:
    size = max(DIFFERENCE_STEP / 10, 1e-10 * abs(here.log_density) ** 0.5)
    slopes = (yield np.vstack([here.point, here.point + size * here.basis.T]), True) @ here.basis
    curvature = (slopes[0] - slopes[1:]) / size
    return np.nan_to_num(slopes[0]), _without_walls((curvature + curvature.T) / 2)


def _without_walls(curvature: Array) -> Array:
    return np.where(np.isfinite(curvature), curvature, 4 * np.eye(len(curvature)))
