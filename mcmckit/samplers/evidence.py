"""The evidence of a run whose sampler has no proposal of known density: fit one to half of the draws."""

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.leapfrog import Metric
from mcmckit.samplers.base import Estimate
from mcmckit.warmup.bridge import FEWEST, bridge
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.fitting import Sample, refit
from mcmckit.warmup.mixture import StudentMixture

MOST_POINTS = 4000
MAX_DIM = 1000  # The fit takes dim³ operations, and is too poor beyond this to be of use.


def bridged(evaluator: Evaluator, metric: Metric, values: Array, heights: Array, rng: Generator) -> Estimate | None:
    """From draws, `(chains, draws, size)`, and the user's log-density at them. The fit begins from `metric`."""
    stride = -(-heights.size // (2 * MOST_POINTS)) or 1
    values, heights = values[:, ::stride], heights[:, ::stride]
    (chains, draws), budget = heights.shape, evaluator.budget
    count = chains * (draws // 2)
    if draws < 2 * FEWEST or evaluator.dim > MAX_DIM or budget.evaluations + count > budget.max_evaluations:
        return None
    points = evaluator.space.unconstrain(values.swapaxes(0, 1).reshape(chains * draws, -1), rng)
    log_density = heights.T.ravel() + evaluator.space.constrain(points)[1]
    first = Sample(points[:count], log_density[:count], np.ones(count), worth=0.5)
    if not (spread := first.points.std(axis=0)).all():
        return None
    basis, smooth = np.diag(spread), ~evaluator.space.discrete
    whitened = metric.whiten(first.points[:, smooth]).std(axis=0)
    # The metric's shape, stretched to the draws where that is a matter of each coordinate alone.
    stretch = np.sqrt((whitened**2).mean()) if len(metric.stretch) else whitened
    basis[np.ix_(smooth, smooth)] = metric.forward(np.eye(len(whitened)) * stretch).T
    seed = Mode(first.points.mean(axis=0), basis, 0.0)
    proposal = refit(StudentMixture.around([seed], max(30.0, evaluator.dim), evaluator.space), first)
    candidates = evaluator(proposal.draw(count, rng))
    at_draws = (log_density[count:] - proposal.log_density(points[count:])).reshape(-1, chains)
    found = bridge(at_draws, candidates.log_density - proposal.log_density(candidates.points))
    return found and Estimate(*found)
