"""Moves that keep reference^(1 - beta) target^beta invariant, for walkers at any number of temperatures at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.rule import accepts
from mcmckit.proposals import CrankNicolson, Proposal
from mcmckit.proposals.base import nudged
from mcmckit.proposals.random_walk import BEST_STEP
from mcmckit.samplers.tempering_reference import Reference
from mcmckit.warmup.fitting import Sample, improve
from mcmckit.warmup.mixture import StudentMixture

KNOWN_SHARE = 0.15  # Of jumps, go to the modes that the search found, however narrow.
ARCHIVE = 256  # Points kept at each temperature, whose differences are the random walk's steps.
WALK_RATE = 0.25
WALK_SPREAD = 0.8  # The deviation of the log of a step's length: modes of other widths get steps that suit them.
GAIN = 0.7  # Many walkers measure an acceptance rate well, so the gain needn't dwindle.


class Walkers(NamedTuple):
    """Points, evaluated at both ends of the path."""

    batch: Batch
    log_reference: Array

    @property
    def log_ratio(self) -> Array:
        """Of the target to the reference. For a prior, it is the log-likelihood."""
        ratio = self.batch.log_density - self.log_reference
        return np.where(np.isfinite(ratio), ratio, -np.inf)

    def height(self, beta: Array) -> Array:
        """The tempered log-density, for beta above 0."""
        return np.asarray(self.log_reference + beta * self.log_ratio)

    def take(self, rows: Array | slice) -> "Walkers":
        return Walkers(self.batch.take(rows), self.log_reference[rows])


def join(groups: Sequence[Walkers]) -> Walkers:
    return Walkers(concatenate([group.batch for group in groups]), np.concatenate([g.log_reference for g in groups]))


@dataclass(frozen=True, eq=False)
class Rung:
    """A temperature, and the proposals that have been learned for it."""

    beta: float
    mixture: StudentMixture
    archive: Array
    """`(ARCHIVE, dim)`"""
    glide: Proposal
    stride: float
    """The walk's typical multiple of a difference."""

    @classmethod
    def first(cls, mixture: StudentMixture) -> "Rung":
        """Something to refit."""
        return cls(0.0, mixture, np.empty(0), CrankNicolson(), BEST_STEP / np.sqrt(2 * max(mixture.dim, 1)))

    def refitted(self, beta: float, walkers: Walkers, weights: Array, worth: float, rng: Generator) -> "Rung":
        """The rung for `beta`, from walkers with these weights. Relatives must be neighbours."""
        rows = np.flatnonzero(weights > 1e-6 * weights.max())
        points, heights = walkers.batch.points[rows], walkers.height(np.array(beta))[rows]
        held_out = np.arange(len(rows)) >= 0.75 * len(rows)
        mixture = improve(self.mixture, Sample(points, heights, weights[rows], worth), held_out)
        archive = rng.choice(points, ARCHIVE, p=weights[rows] / weights[rows].sum())
        assert isinstance(self.glide, CrankNicolson)
        return Rung(beta, mixture, archive, replace(self.glide, _mixture=mixture), self.stride)

    def tuned(self, glided: bool, acceptance: float) -> "Rung":
        if glided:
            return replace(self, glide=self.glide.tune(acceptance, GAIN))
        return replace(self, stride=nudged(self.stride, acceptance, WALK_RATE, GAIN, most=2.0))


@dataclass(frozen=True)
class Path:
    """From a reference to the target. Its moves take the walkers of each rung in turn, equally many of each."""

    evaluator: Evaluator
    reference: Reference
    known: StudentMixture
    """What the search made of the target."""

    def __call__(self, points: Array) -> Walkers:
        return Walkers(self.evaluator(points), self.reference.log_density(points))

    def draw_jumps(self, rung: Rung, count: int, rng: Generator) -> Array:
        """Candidates that don't depend on the state."""
        points, known = rung.mixture.draw(count, rng), rng.random(count) < KNOWN_SHARE * rung.beta
        if known.any():
            points[known] = self.known.draw(int(known.sum()), rng)
        return points

    def log_jump(self, rungs: Sequence[Rung], points: Array) -> Array:
        """The log-density of `draw_jumps`."""
        groups = points.reshape(len(rungs), -1, points.shape[1])
        own = np.concatenate([rung.mixture.log_density(group) for rung, group in zip(rungs, groups, strict=True)])
        share = KNOWN_SHARE * betas(rungs, len(points))
        return np.asarray(np.logaddexp(np.log1p(-share) + own, np.log(share) + self.known.log_density(points)))

    def jump(
        self, rungs: Sequence[Rung], walkers: Walkers, new: Walkers, log_new: Array, rng: Generator
    ) -> tuple[Walkers, Array]:
        """An independence step to candidates from `draw_jumps`, whose `log_jump` is `log_new`."""
        return _settle(rungs, walkers, new, self.log_jump(rungs, walkers.batch.points) - log_new, rng)

    def local(self, rungs: Sequence[Rung], walkers: Walkers, glide: bool, rng: Generator) -> tuple[Walkers, Array]:
        """A Crank-Nicolson step, or else a step along the difference of two archived points."""
        groups = walkers.batch.points.reshape(len(rungs), -1, self.evaluator.dim)
        if glide:
            moves = [rung.glide.propose(group, rng) for rung, group in zip(rungs, groups, strict=True)]
            new = self(np.concatenate([move.points for move in moves]))
            return _settle(rungs, walkers, new, np.concatenate([np.ravel(move.log_ratio) for move in moves]), rng)
        pairs = rng.integers(ARCHIVE, size=(len(rungs), 2, groups.shape[1]))
        ends = np.array([rung.stride * rung.archive[pair] for rung, pair in zip(rungs, pairs, strict=True)])
        steps = (ends[:, 0] - ends[:, 1]) * rng.lognormal(0, WALK_SPREAD, (*groups.shape[:2], 1))
        return _settle(rungs, walkers, self((groups + steps).reshape(-1, groups.shape[2])), 0.0, rng)


def betas(rungs: Sequence[Rung], count: int) -> Array:
    """For each of `count` walkers."""
    return np.repeat([rung.beta for rung in rungs], count // len(rungs))


def _settle(
    rungs: Sequence[Rung], old: Walkers, new: Walkers, hastings: Array | float, rng: Generator
) -> tuple[Walkers, Array]:
    """The walkers after the accept step, and which of them moved."""
    beta = betas(rungs, len(old.log_reference))
    moved = accepts(new.height(beta) - old.height(beta) + hastings, -rng.standard_exponential(len(beta)))
    return Walkers(old.batch.updated(moved, new.batch), np.where(moved, new.log_reference, old.log_reference)), moved
