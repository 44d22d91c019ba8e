"""No-U-turn transitions of evaluated chains: compiled where the target is, and counted against the budget."""

from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.leapfrog import Phase
from mcmckit.evaluation.tree import Dynamics, Grower, Outcome

STATS = ("diverging", "energy", "tree_depth", "n_steps", "acceptance_rate")
UNLIMITED = 2**60


def transitions(
    evaluator: Evaluator, state: Batch, momenta: Array, keys: Array, dynamics: Dynamics, max_depth: int
) -> Iterator[tuple[Batch, dict[str, Array]]]:
    """A transition for each of `momenta`, `(steps, chains, dim)`, and `keys`, which are random 64-bit integers.

    Yields runs of consecutive states, with their statistics, each `(run, chains)`.
    """
    budget, (steps, chains, dim), columns = evaluator.budget, momenta.shape, np.flatnonzero(dynamics.metric.scales)
    if state.gradient is None:
        state = state._replace(gradient=evaluator.with_gradient(state.points, columns).gradient)
    assert state.gradient is not None

    def evaluate(points: Array, needed: Array) -> tuple[Array, Array]:
        batch = evaluator.with_gradient(points[needed], columns)
        log_density, gradient = np.full(chains, -np.inf), np.zeros_like(points)
        log_density[needed], gradient[needed] = batch.log_density, batch.gradient
        return log_density, gradient

    done, now = 0, (state.points, state.log_density, state.gradient)
    while done < steps:
        if (compiled := evaluator.compiler.compiled) is None:
            start = Phase(now[0], momenta[done], now[1], now[2], np.zeros(chains))
            run = Outcome._make(field[None] for field in Grower(evaluate, dynamics, max_depth)(start, keys[done]))
        else:
            for_extras = (steps - done) * chains * bool(evaluator.written.extras.width)
            budget.reserve(for_extras + 1)
            most = int(min(budget.max_evaluations - budget.evaluations - for_extras, UNLIMITED))
            run, spent = compiled.trees(now, momenta[done:], keys[done:], dynamics, max_depth, most)
            budget.evaluations += spent
            if not len(run.points):
                budget.reserve(UNLIMITED)
            if len(strays := run.stray[np.isfinite(run.stray).all(axis=2)]) and spent + len(strays) <= most:
                evaluator(strays)  # Counts a NaN for the report, and refuses +inf.
        done, now = done + len(run.points), (run.points[-1], run.log_density[-1], run.gradient[-1])
        states = evaluator._complete(
            run.points.reshape(-1, dim), run.log_density.ravel(), run.gradient.reshape(-1, dim)
        )
        yield states, {name: getattr(run, name) for name in STATS}
        if compiled is not None and spent >= most:
            budget.reserve(UNLIMITED)
