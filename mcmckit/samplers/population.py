"""Learning a hard target with a crowd of walkers.

Importance weights can't see where the mixture never goes. Walkers that make local moves can get there, and the
mixture is refitted to where they have been, round after round.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import (
    CrankNicolson,
    DifferentialEvolution,
    History,
    IndependentProposal,
    IntegerStep,
    LearnedMixture,
    Proposal,
    Setting,
)
from mcmckit.proposals.funnel import FunnelStep, find_funnel
from mcmckit.proposals.learned import MAX_TRAINING, relearn
from mcmckit.proposals.neck import with_neck
from mcmckit.proposals.random_walk import BEST_STEP, TunedWalk
from mcmckit.samplers.accept import step
from mcmckit.samplers.mixed import Moves
from mcmckit.warmup.frontier import extend
from mcmckit.warmup.importance import LIKELY_GAIN, TYPICAL_DRAWS
from mcmckit.warmup.mixture import StudentMixture

FIRST_ROUND, LONGEST_ROUND = 8, 64  # Sweeps; a sweep is an independent step and a local one.
SETTLED = 3.0  # In standard errors: the crowd has arrived once it shifts by less than this in a round.
LEAST_SHARE = 0.1  # Of the local moves, each keeps about this share, so that its progress can still be measured.
FUNNEL_SHARE = 0.5  # Its worth lies in the few states deep in the neck, which a mean jump doesn't show.
DEEP_FUNNEL = 3.0  # Twenty times the volume in one deviation. HMC can miss such a neck without a divergence.
GAIN = 0.7  # A crowd measures an acceptance rate well, so the gain needn't dwindle.


def crowd_size(dim: int) -> int:
    return int(np.clip(24 * dim, 128, 512))


@dataclass(frozen=True)
class Crowd:
    """The walkers, and all that they have learned."""

    state: Batch
    mixture: StudentMixture
    local: Moves
    cost: float
    """Evaluations for each effective draw, as last measured."""
    smooth: Array
    """The coordinates that don't stand for integers."""

    @classmethod
    def gather(cls, setting: Setting, state: Batch) -> "Crowd":
        proposals = (
            CrankNicolson().prepare(setting),
            DifferentialEvolution().prepare(setting),
            TunedWalk(setting.mixture.basis, BEST_STEP / np.sqrt(setting.dim)),
        )
        local: Moves = list(zip((0.6, 0.2, 0.2), proposals, strict=True))
        if setting.evaluator.space.discrete.any():
            smooth = [(share / 2, proposal) for share, proposal in local] if setting.mixture.dim else []
            local = [*smooth, (0.5 if smooth else 1.0, IntegerStep().prepare(setting))]
        return cls(state, setting.mixture, local, setting._guess.cost, ~setting.evaluator.space.discrete)

    def moves(self, independent: IndependentProposal) -> Moves:
        """The frozen kernel. Local moves free a chain from where the fit is thin, so a worse fit gets more."""
        local = float(np.clip(0.03 * self.cost, 0.05, 0.5))
        return [(1 - local, independent), *((local * share, proposal) for share, proposal in self.local)]

    @property
    def funnel_depth(self) -> float:
        return max((proposal.depth for _, proposal in self.local if isinstance(proposal, FunnelStep)), default=0.0)

    def using(self, mixture: StudentMixture) -> "Crowd":
        local = [
            (share, replace(p, _mixture=mixture) if isinstance(p, CrankNicolson) else p) for share, p in self.local
        ]
        return replace(self, mixture=mixture, local=local)

    def taught(self, history: History) -> "Crowd":
        """With the mixture and the local moves refitted."""
        local = [
            (share, p if isinstance(p, CrankNicolson) else p.adapt(history))
            for share, p in self.local
            if not isinstance(p, FunnelStep)
        ]
        points = history.points.reshape(-1, history.points.shape[2])
        funnel = find_funnel(points[:: -(-len(points) // MAX_TRAINING)], self.smooth)
        rest = (1 - FUNNEL_SHARE * (funnel is not None)) / sum(share for share, _ in local)
        local = [(share * rest, p) for share, p in local] + ([(FUNNEL_SHARE, funnel)] if funnel else [])
        return replace(self, local=local).using(relearn(self.mixture, history))


def learn(evaluator: Evaluator, crowd: Crowd, allowance: float, rng: Generator) -> Iterator[Crowd]:
    """Run rounds until the crowd has settled and a better fit would not pay, or `allowance` evaluations are spent.

    Yields the crowd as it is at first, and after each round.
    """
    sweeps, walkers, spent = FIRST_ROUND, len(crowd.state.points), 0
    yield crowd
    while spent < allowance and evaluator.budget.affords(2 * sweeps * walkers):
        before = crowd.state
        crowd, paths = run_round(evaluator, crowd, sweeps, rng)
        spent += 2 * sweeps * walkers
        time = _autocorrelation_time(paths)
        crowd = replace(
            crowd.taught(History(paths[..., :-1], paths[..., -1], None, 1 / min(time, sweeps))), cost=2 * time
        )
        yield crowd
        resolved = time < sweeps / 3 and _shift(before, crowd.state) < SETTLED
        sweeps = min(int(1.4 * sweeps), LONGEST_ROUND)
        if resolved and LIKELY_GAIN * (crowd.cost - 2) * TYPICAL_DRAWS < 2 * sweeps * walkers:
            break


def patched(evaluator: Evaluator, crowd: Crowd, seen: Batch, rng: Generator) -> Crowd:
    """With the mixture extended to where it is too thin. This comes last, since a refit would undo it."""
    if evaluator.written.noisy or not crowd.smooth.all() or crowd.cost == np.inf or len(crowd.mixture.weights) == 1:
        return crowd
    log_total = float(np.median(crowd.state.log_density - crowd.mixture.log_density(crowd.state.points)))
    return crowd.using(extend(evaluator, crowd.mixture, concatenate([crowd.state, seen]), log_total, rng))


def independent_proposal(evaluator: Evaluator, crowd: Crowd) -> IndependentProposal:
    """The crowd's mixture, with the neck of a deep funnel."""
    funnel, necked = crowd.local[-1][1], None
    if (
        isinstance(funnel, FunnelStep)
        and funnel.depth > DEEP_FUNNEL
        and crowd.smooth.all()
        and not evaluator.written.noisy
    ):
        necked = with_neck(evaluator, crowd.mixture, funnel, crowd.state.points)
    return necked or LearnedMixture(_mixture=crowd.mixture)


def run_round(evaluator: Evaluator, crowd: Crowd, sweeps: int, rng: Generator) -> tuple[Crowd, Array]:
    """Move the walkers and reweigh the local moves. The paths, `(sweeps, walkers, dim + 1)`, end in the log-density."""
    state, independent = crowd.state, LearnedMixture(_mixture=crowd.mixture)
    shares = np.array([share for share, _ in crowd.local])
    proposals: list[Proposal] = [proposal for _, proposal in crowd.local]
    order = np.r_[np.arange(len(shares)), rng.choice(len(shares), sweeps, p=shares)][:sweeps]
    jumps, paths = np.zeros((len(shares), evaluator.dim)), []
    for index in order:
        middle = step(evaluator, independent, state, -rng.standard_exponential(len(state.points)), rng).state
        move = step(evaluator, proposals[index], middle, -rng.standard_exponential(len(state.points)), rng)
        state, proposals[index] = move.state, proposals[index].tune(float(move.chance.mean()), GAIN)
        jumps[index] += ((state.points - middle.points) ** 2).mean(axis=0) / (order == index).sum()
        paths.append(np.column_stack([state.points, state.log_density]))
    # Progress is the mean squared jump, for one evaluation, in the coordinate that moves least.
    progress = np.nan_to_num(jumps / state.points.var(axis=0), posinf=0).min(axis=1) + 1e-100
    if not evaluator.space.discrete.any():  # No one move serves both integers and the rest.
        shares = progress**2 / (progress**2).sum() + LEAST_SHARE
    local = list(zip((shares / shares.sum()).tolist(), proposals, strict=True))
    return replace(crowd, state=state, local=local), np.array(paths)


def _scores(array: Array) -> Array:
    """Ranks along the first axis, standardised, and beside them the same for distance from the median."""
    ranks = np.argsort(np.argsort(array, axis=0, kind="stable"), axis=0) / (len(array) - 1) - 0.5
    return np.hstack([ranks * 12**0.5, (ranks**2 - 1 / 12) * 180**0.5])


def _autocorrelation_time(paths: Array) -> float:
    """In sweeps, for the slowest coordinate, from how much the walkers' own means differ."""
    sweeps, walkers, width = paths.shape
    means = _scores(paths.reshape(-1, width)).reshape(sweeps, walkers, -1).mean(axis=0)
    share = min(float(means.var(axis=0).max()), 0.99)
    return max(1.0, sweeps * share / (1 - share))


def _shift(before: Batch, after: Batch) -> float:
    """The largest change in the crowd's place or spread, in standard errors."""
    both = np.vstack([np.column_stack([state.points, state.log_density]) for state in (before, after)])
    first, last = _scores(both).reshape(2, len(before.points), -1).mean(axis=1)
    return float(np.abs(last - first).max() * np.sqrt(len(before.points) / 2))
