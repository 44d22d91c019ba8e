"""The Metropolis-Hastings accept step. Every proposal goes through it."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.rule import accepts
from mcmckit.proposals.base import Candidates, Proposal


class Transition(NamedTuple):
    """One step of every chain."""

    state: Batch
    log_ratio: Array
    """The log of the Metropolis-Hastings ratio, `(chains,)`."""
    accepted: Array
    candidates: Candidates

    @property
    def chance(self) -> Array:
        return acceptance_chance(self.log_ratio)


def acceptance_chance(log_ratio: Array) -> Array:
    return np.asarray(np.exp(np.minimum(np.fmax(log_ratio, -np.inf), 0)))


def height(batch: Batch, proposal: Proposal) -> Array:
    """The target's log-density in the coordinates that the proposal moves in."""
    return batch.log_density if proposal.unconstrained else batch.log_density - batch.log_jacobian


def evaluate(evaluator: Evaluator, points: Array, proposal: Proposal, rng: Generator) -> Batch:
    """Evaluate points that are in the proposal's coordinates."""
    return evaluator(points) if proposal.unconstrained else evaluator.at_values(points, rng)


def step(evaluator: Evaluator, proposal: Proposal, state: Batch, log_uniform: Array, rng: Generator) -> Transition:
    """Propose, evaluate, and accept or reject. The current state is never evaluated again."""
    if proposal.needs_gradient and state.gradient is None:
        state = state._replace(gradient=evaluator.with_gradient(state.points).gradient)
    candidates = proposal.propose_from(state, rng)
    _check_shapes(candidates, (state.points if proposal.unconstrained else state.values).shape, proposal)
    new = candidates.evaluated or evaluate(evaluator, np.asarray(candidates.points, dtype=float), proposal, rng)
    log_ratio = height(new, proposal) - height(state, proposal) + candidates.log_ratio
    if not proposal.unconstrained:
        for row in np.flatnonzero(np.isnan(log_ratio) & (new.log_density > -np.inf)):
            raise InputError(
                f"The proposal's log ratio is NaN for the move from {evaluator.space.describe(state.values[row])} to "
                f"{evaluator.space.describe(new.values[row])}. It must be a number, or -inf to refuse the move."
            )
    accepted = accepts(log_ratio, log_uniform)
    return Transition(state.updated(accepted, new) if accepted.any() else state, log_ratio, accepted, candidates)


def scan(weights: list[float], log_uniforms: list[float], current: float) -> list[int]:
    """One chain's run of independence steps, from log importance weights.

    Returns, for each step, the index of the candidate that the chain then holds, or -1 for its first state.
    """
    held, path = -1, []
    for index, weight in enumerate(weights):
        if accepts(weight - current, log_uniforms[index]):
            held, current = index, weight
        path.append(held)
    return path


def _check_shapes(candidates: Candidates, shape: tuple[int, ...], proposal: Proposal) -> None:
    if not isinstance(candidates, Candidates):
        raise InputTypeError(
            f"{type(proposal).__name__}.propose returned a {type(candidates).__name__}. Return "
            "mk.Candidates(points, log_ratio), with a log_ratio of 0.0 for a symmetric proposal."
        )
    if np.shape(candidates.points) != shape or np.shape(candidates.log_ratio) not in ((), shape[:1]):
        raise InputTypeError(
            f"{type(proposal).__name__}.propose returned points of shape {np.shape(candidates.points)} and a log_ratio "
            f"of shape {np.shape(candidates.log_ratio)}. They must be {shape} and {shape[:1]}: a row for each chain."
        )
