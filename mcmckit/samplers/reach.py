"""Holding the draws against what warm-up saw of the target. Chains that all miss the same part agree, and are wrong."""

from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import Setting
from mcmckit.samplers.base import Estimate
from mcmckit.warmup.importance import Guess, truncated
from mcmckit.warmup.mixture import log_sum_exp

MISSED = 0.02  # The share of the mass that is worth a verdict.
EVIDENCE = 8.0  # The effective number of warm-up's points, and of expected visits, that must vouch for it.


def unvisited(
    evaluator: Evaluator, guess: Guess, values: Array, distinct: float, evidence: Estimate | None
) -> Iterator[Problem]:
    """Mass beyond the whole range of the draws, `(n, size)`, of which about `distinct` are independent."""
    weights = truncated(guess.log_weights)
    if len(weights) == 1 or not len(values):
        return
    pool, weights = guess.pool.values[weights > 0], weights[weights > 0] / weights.sum()
    if evidence is not None:  # In many dimensions, all that warm-up saw may hold less mass than the chains found.
        weights = weights * np.exp(min(0.0, float(log_sum_exp(guess.log_weights)) - evidence.value))
    for side, beyond in (("below", pool < values.min(axis=0)), ("above", pool > values.max(axis=0))):
        shares = weights @ beyond
        vouched = (shares**2 > EVIDENCE * (weights**2 @ beyond)) & (shares > max(MISSED, EVIDENCE / distinct))
        if vouched.any():
            column = int(np.argmax(shares * vouched))
            name, end = evaluator.space.value_labels()[column], values[:, column]
            yield Problem(
                f"The chains never went {side} {name} = {end.min() if side == 'below' else end.max():.4g}, but about "
                f"{shares[column]:.0%} of the density lies there. If it shouldn't, give bounds; if it should, leave "
                "sampler out, or use a proposal that can get there.",
                "coverage",
                name,
            )
            return


def survey_aside(setting: Setting, visited: Array) -> Guess | None:
    """The search, for the report alone, where a user's own proposal has shown the parameters to be continuous.

    `visited` is `(steps, chains, size)`. The function wasn't written for the search's points, so nothing that it does
    there counts against the run.
    """
    evaluator = setting.evaluator
    arrivals = [np.round(column[1:][column[1:] != column[:-1]], 9) for column in np.moveaxis(visited, 2, 0)]
    if any(len(new) < 20 or len(np.unique(new)) < 0.98 * len(new) for new in arrivals):
        return None
    counted = evaluator.nan_count, evaluator.nan_example, evaluator.best
    try:
        return setting._guess
    except (AssertionError, LookupError, TypeError, ValueError):
        return None
    finally:
        evaluator.nan_count, evaluator.nan_example, evaluator.best = counted
