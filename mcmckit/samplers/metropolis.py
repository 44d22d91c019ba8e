"""`MetropolisHastings`: the sampler for proposals that the user chooses."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed
from mcmckit.density.target import Target
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import HMC, Independence, Proposal, RandomWalk, Setting
from mcmckit.proposals.function import FunctionProposal
from mcmckit.proposals.random_walk import TunedWalk
from mcmckit.samplers.accept import step
from mcmckit.samplers.base import Kernel, Remarks, Sampler
from mcmckit.samplers.coverage import uncovered
from mcmckit.samplers.mixed import MixedKernel, Moves, choose
from mcmckit.samplers.reach import survey_aside
from mcmckit.samplers.tuning import checked, tune

WARMUP, HMC_WARMUP = 1000, 400  # Steps. An HMC step is nearly an independent draw, so it takes fewer.
WALK_WARMUP = 5  # Times dim², for a random walk to learn a covariance; up to `MAX_WARMUP`.
MAX_WARMUP = 20_000
WATCHED = 100  # The last steps of warm-up, which show whether a user's proposal keeps to a lattice.


class Replay(NamedTuple):
    """A single chain, step by step."""

    states: Array
    """The start and the state after each step."""
    ratios: Array
    """The Metropolis-Hastings ratio of each step."""


class MetropolisHastings(Sampler):
    """Metropolis-Hastings with the given proposal, or a weighted mixture `[(0.8, a), (0.2, b)]`.

    A proposal is a `Proposal`, or a function `propose(x, rng) -> (candidate, log_ratio)` of one point in your own
    coordinates, where `log_ratio` is log q(x | candidate) - log q(candidate | x). The default is an adaptive
    random walk.
    """

    def __init__(self, proposal: Proposal | Callable[..., Any] | Sequence[Any] | None = None) -> None:
        self.proposal = proposal
        entries = proposal if isinstance(proposal, list | tuple) else [RandomWalk() if proposal is None else proposal]
        moves = [_read_move(entry) for entry in entries]
        self._moves: Moves = [(weight, each) for weight, each in moves if weight > 0]
        if not self._moves:
            raise InputError("MetropolisHastings needs at least one proposal with a positive weight.")

    def __repr__(self) -> str:
        return f"MetropolisHastings({self.proposal!r})"

    def _prepare(self, setting: Setting) -> Moves:
        # A copy, so that a proposal which adapts in place leaves the user's own as it was.
        return [(weight, checked(_copied(proposal).prepare(setting))) for weight, proposal in self._moves]

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        setting = Setting(evaluator, rng)
        moves = self._prepare(setting)
        names = (
            getattr(p.function, "__name__", "a function") if isinstance(p, FunctionProposal) else type(p).__name__
            for _, p in self._moves
        )
        remarks = Remarks(f"Metropolis-Hastings with {', '.join(names)}")
        # The search visits any point within the bounds. A user's own proposal may be meant to keep to a lattice.
        continuous = all(
            isinstance(p, RandomWalk) or (isinstance(p, Independence) and p.is_continuous) for _, p in moves
        )
        if setting._surveyed or (continuous and warmup != 0):
            remarks.problems += setting._guess.survey.problems or uncovered(evaluator, moves, setting._guess)
            state = setting._guess.spread(chains, rng)
        elif evaluator.written.noisy:
            state = setting._guess.spread(chains, rng)  # The search is what tunes the particles.
        else:
            state = evaluator.start.take(np.zeros(chains, dtype=int))
        if warmup is None:
            warmup = 0 if remarks.problems else _default_warmup(moves, evaluator.dim)
        watched = 0 if setting._surveyed else min(warmup // 4, WATCHED)
        moves, state = tune(evaluator, moves, state, warmup - watched, rng)
        kernel = MixedKernel(evaluator, moves, state, remarks)
        if setting._surveyed:
            kernel.guess = setting._guess
        elif watched and evaluator.budget.affords(watched * chains):
            visited = kernel.advance(watched, watched, rng).states.values
            kernel.guess = survey_aside(setting, visited.reshape(watched, chains, -1))
        return kernel

    def replay(self, target: Any, start: Any = None, *, uniforms: Sequence[float], seed: Seed = None) -> Replay:
        """Run one chain with no warm-up, accepting step i when `uniforms[i]` is below its ratio.

        `target` is a `Target`, or a log-density with its `start`. This is for following a worked example.
        """
        given = np.asarray(uniforms, dtype=float)
        if given.ndim != 1 or not np.all((given >= 0) & (given <= 1)):
            raise InputError(f"uniforms is {uniforms!r}. Give one number from 0 to 1 for each step.")
        rng = np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            evaluator = Evaluator(target if isinstance(target, Target) else Target(target, start))
            moves = self._prepare(Setting(evaluator, rng))
            states, ratios = [evaluator.start], []
            for index, uniform in zip(choose(moves, len(given), rng), given, strict=True):
                move = step(evaluator, moves[index][1], states[-1], np.log([uniform]), rng)
                states.append(move.state)
                ratios.append(np.exp(move.log_ratio[0]))
        values = np.vstack([state.values for state in states])
        return Replay(values[:, 0] if evaluator.target._scalar else values, np.array(ratios))


def _copied(proposal: Proposal) -> Proposal:
    adapts = any(getattr(type(proposal), name) is not getattr(Proposal, name) for name in ("tune", "adapt"))
    return copy.deepcopy(proposal) if adapts else proposal


def _default_warmup(moves: Moves, dim: int) -> int:
    if all(isinstance(proposal, HMC) for _, proposal in moves):
        return HMC_WARMUP
    if any(isinstance(proposal, TunedWalk) for _, proposal in moves):
        return int(np.clip(WALK_WARMUP * dim**2, WARMUP, MAX_WARMUP))
    return WARMUP


def _read_move(entry: Any) -> tuple[float, Proposal]:
    weight, proposal = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (1.0, entry)
    if not isinstance(weight, int | float | np.number) or not 0 <= weight < np.inf:
        raise InputError(
            f"A proposal has the weight {weight!r}. Write each as (weight, proposal), the weight positive."
        )
    if isinstance(proposal, type):
        raise InputTypeError(f"The proposal {proposal.__name__} is a class. Call it: {proposal.__name__}().")
    if isinstance(proposal, Proposal):
        return float(weight), proposal
    if callable(proposal) and not hasattr(proposal, "rvs"):
        return float(weight), FunctionProposal(proposal)
    raise InputTypeError(
        f"{proposal!r} is not a proposal. Give a function propose(x, rng), a mk.Proposal, or a distribution wrapped "
        "in mk.proposals.Independence."
    )
