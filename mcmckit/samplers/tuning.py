"""Warming up proposals: step sizes after every step, shapes at the end of each window."""

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputTypeError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals.base import History, Proposal
from mcmckit.samplers.accept import height, step
from mcmckit.samplers.mixed import Moves, choose

FIRST_WINDOW = 20
LAST_SHARE = 0.25  # The end of warm-up tunes step sizes alone, for shapes that no longer change.
GAIN_DECAY = 0.7  # Between 1/2 and 1, as stochastic approximation needs.


def windows(steps: int) -> list[int]:
    """The lengths of the windows: doubling, and then the last, after which no shape is fitted."""
    left, lengths, length = int((1 - LAST_SHARE) * steps), [], FIRST_WINDOW
    while left >= length:
        lengths.append(length if left >= 3 * length else left)
        left, length = left - lengths[-1], 2 * length
    return [*lengths, steps - sum(lengths)]


def gain(count: int) -> float:
    return float((count + 1) ** -GAIN_DECAY)


def worth(points: Array) -> float:
    """The share of an independent draw that each state is worth, from the mean squared jump of a typical coordinate."""
    if len(points) < 2:
        return 1.0
    jumps = np.nan_to_num((np.diff(points, axis=0) ** 2).mean(axis=(0, 1)) / points.var(axis=(0, 1)))
    return float(np.clip(np.median(jumps / np.maximum(4 - jumps, 1)), 1 / len(points), 1))


def tune(evaluator: Evaluator, moves: Moves, state: Batch, steps: int, rng: Generator) -> tuple[Moves, Batch]:
    """Run the chains for `steps` steps while the proposals adapt. Returns the frozen proposals and the last state."""
    weights, proposals = [weight for weight, _ in moves], [proposal for _, proposal in moves]
    with_gradient = any(proposal.needs_gradient for proposal in proposals)
    lengths = windows(steps)
    for number, length in enumerate(lengths):
        # Later windows begin with a smaller gain, since their step sizes begin nearly right.
        counts, visited = [2 * number] * len(moves), []
        for index in choose(moves, length, rng):
            if not evaluator.budget.affords():
                return list(zip(weights, proposals, strict=True)), state
            move = step(evaluator, proposals[index], state, -rng.standard_exponential(len(state.points)), rng)
            state = move.state
            if with_gradient and state.gradient is None:
                state = state._replace(gradient=evaluator.with_gradient(state.points).gradient)
            proposals[index] = checked(proposals[index].tune(float(move.chance.mean()), gain(counts[index])))
            counts[index] += 1
            visited.append(state)
        if number < len(lengths) - 1:
            settled = visited[length // 2 if number == 0 else 0 :]
            proposals = [checked(proposal.adapt(history(settled, proposal))) for proposal in proposals]
    return list(zip(weights, proposals, strict=True)), state


def history(visited: list[Batch], proposal: Proposal) -> History:
    points = np.array([state.points if proposal.unconstrained else state.values for state in visited])
    gradients = np.array([state.gradient for state in visited]) if proposal.needs_gradient else None
    return History(points, np.array([height(state, proposal) for state in visited]), gradients, worth(points))


def checked(proposal: Proposal) -> Proposal:
    if not isinstance(proposal, Proposal):
        raise InputTypeError(
            f"A proposal's prepare, tune or adapt returned {proposal!r}. Each must return the proposal to use from "
            "then on: a new one, or self."
        )
    return proposal
