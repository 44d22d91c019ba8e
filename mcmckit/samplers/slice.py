"""`Slice`: slice sampling by stepping out and shrinking (Neal 2003)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals.base import History, Setting
from mcmckit.proposals.random_walk import TunedWalk
from mcmckit.samplers.base import Kernel, Remarks, Sampler, Steps
from mcmckit.samplers.tuning import worth
from mcmckit.samplers.updates import Update, UpdateKernel
from mcmckit.warmup.blocks import narrowed

WARMUP = 200  # Sweeps. Each is nearly an independent draw once the shape is right.
WIDTH = 4.0  # A bracket, in mean jumps. A normal's mean jump is about a deviation, and its slices are three wide.
MAX_WIDTHS = 64  # Stepping out stops at this, which only slows the far tails.
MAX_SHRINKS = 100  # By then the bracket is below rounding, and the chain stays.
WIDE, WIDE_SHARE = 30.0, 0.5  # A discrete coordinate's bracket is often this much wider, to pass over unlikely values.


@dataclass(frozen=True)
class Slice(Sampler):
    """Slice sampling along each direction of the learned shape in turn. It takes no gradient and has no settings."""

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        evaluator.require_exact("Slice")
        setting = Setting(evaluator, rng)
        return UpdateKernel.warmed(setting, Sweep(setting, np.arange(evaluator.dim)), chains, warmup, rng)


class Sweep(Update):
    """A slice step along each direction in the coordinates `columns`. A discrete coordinate is its own direction."""

    warmup = WARMUP

    def __init__(self, setting: Setting, columns: Array) -> None:
        self.evaluator, discrete = setting.evaluator, setting.evaluator.space.discrete[columns]
        self.smooth, stepped = columns[~discrete], columns[discrete]
        self.directions = np.zeros((len(columns), setting.dim))
        """Each is one bracket long."""
        if count := len(self.smooth):
            basis = narrowed(setting._guess, self.smooth, conditional=True).mixture.basis
            self.directions[:count, self.smooth] = WIDTH * basis.T
        spreads = np.linalg.norm(setting.mixture.basis[stepped], axis=1)
        self.directions[np.arange(count, len(columns)), stepped] = WIDTH * spreads
        self._seen: list[Array] = []

    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        before, chains = state.points, len(state.points)
        for index, direction in enumerate(self.directions):
            widths = np.ones(chains) if index < len(self.smooth) else np.where(rng.random(chains) < WIDE_SHARE, WIDE, 1)
            state, moves = slice_step(self.evaluator, state, widths[:, None] * direction, rng)
            if gain:
                direction *= np.exp(gain * min(WIDTH * np.abs(moves * widths).mean() - 1, 2))
        if gain:
            # A block's shape is its spread with the rest held, which is what the change over a step shows.
            whole = len(self.smooth) == self.evaluator.dim
            self._seen.append((state.points if whole else state.points - before)[:, self.smooth])
        return Steps(state, {})

    def adapt(self, fit: bool) -> None:
        points, self._seen, count = np.array(self._seen), [], len(self.smooth)
        if fit and count > 1 and len(points) > 1:
            history = History(points, np.zeros(points.shape[:2]), None, worth(points))
            walk = TunedWalk(self.directions[:count, self.smooth].T, 1.0).adapt(history)
            assert isinstance(walk, TunedWalk)
            self.directions[:count, self.smooth] = walk.basis.T

    def remarks(self) -> Remarks:
        return Remarks("Slice sampling")


def slice_step(evaluator: Evaluator, state: Batch, directions: Array, rng: Generator) -> tuple[Batch, Array]:
    """A reversible step of each chain along its row of `directions`. Also returns how many of those each went."""
    origin, chains = state.points, len(state.points)
    level = state.log_density - rng.standard_exponential(chains)
    ends = np.array([[0.0], [1.0]]) - rng.random(chains)
    # The limit is split between the sides at random, so that any point of the bracket could have found the same one.
    below = rng.integers(MAX_WIDTHS, size=chains)
    room = np.array([below, MAX_WIDTHS - 1 - below])
    sides, rows = np.nonzero(room)
    while len(rows):
        inside = evaluator(origin[rows] + ends[sides, rows][:, None] * directions[rows]).log_density > level[rows]
        ends[sides, rows] += inside * (2 * sides - 1)
        room[sides, rows] -= 1
        going = inside & (room[sides, rows] > 0)
        sides, rows = sides[going], rows[going]
    fields = [field.copy() for field in state[:5] if field is not None]
    moves, rows = np.zeros(chains), np.arange(chains)
    for _ in range(MAX_SHRINKS):
        tried = ends[0, rows] + rng.random(len(rows)) * (ends[1, rows] - ends[0, rows])
        batch = evaluator(origin[rows] + tried[:, None] * directions[rows])
        inside = batch.log_density > level[rows]
        for field, new in zip(fields, batch.take(inside), strict=False):
            field[rows[inside]] = new
        moves[rows[inside]] = tried[inside]
        ends[(tried > 0).astype(int), rows] = tried
        if not len(rows := rows[~inside]):
            break
    return Batch(*fields), moves
