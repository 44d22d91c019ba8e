"""Noticing independence proposals that can't reach part of the target. Their chains agree, and are wrong."""

import numpy as np

from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import Independence
from mcmckit.samplers.mixed import Moves
from mcmckit.warmup.importance import Guess
from mcmckit.warmup.mixture import log_sum_exp

OUT_OF_REACH = np.log(1e4)  # A place proposed this much less often than it should be visited is never seen.
TOLERATED = 0.01  # The share of the mass that may lie out of reach.


def uncovered(evaluator: Evaluator, moves: Moves, guess: Guess) -> list[Problem]:
    """A problem if every proposal is an `Independence`, and warm-up found mass that none of them proposes."""
    proposals = [proposal for _, proposal in moves if isinstance(proposal, Independence)]
    if len(proposals) < len(moves) or len(guess.log_weights) == 1:
        return []
    pool = guess.pool.take(guess.log_weights > -np.inf)
    log_weights = guess.log_weights[guess.log_weights > -np.inf]
    log_total = log_sum_exp(log_weights)
    offered = np.max([proposal.log_density(pool.values) for proposal in proposals], axis=0)
    missed = pool.log_density - pool.log_jacobian - log_total - offered > OUT_OF_REACH
    share = np.exp(log_weights[missed] - log_total).sum()
    if share < TOLERATED:
        return []
    example = evaluator.space.describe(pool.values[missed][np.argmax(log_weights[missed])])
    text = (
        f"About {share:.0%} of the target lies where the independence proposal seldom or never goes, such as "
        f"{example}. Choose a wider distribution, or mix in a local proposal."
    )
    return [Problem(text, "coverage")]
