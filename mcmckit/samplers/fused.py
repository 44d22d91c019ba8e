"""HMC on a compiled target, with no Python work for each draw."""

import numpy as np
from numpy.random import Generator

from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.leapfrog import Plan
from mcmckit.proposals.hamiltonian import DIVERGENCE, GradientProposal
from mcmckit.samplers.accept import acceptance_chance
from mcmckit.samplers.base import Steps


def fused_steps(
    evaluator: Evaluator, proposal: GradientProposal, state: Batch, planned: int, wanted: int, rng: Generator
) -> tuple[Steps, Batch]:
    """The first `wanted` of `planned` transitions, and the last state with its gradient."""
    compiled, (chains, dim) = evaluator.compiler.compiled, state.points.shape
    assert compiled is not None
    gradient = evaluator.with_gradient(state.points).gradient if state.gradient is None else state.gradient
    assert gradient is not None
    now, room, batches, stats = (state.points, state.log_density, gradient), compiled.hmc.room, [], []
    for done in range(0, wanted, room):
        steps = min(room, planned - done)
        whole = Plan(*proposal.randomness(steps, chains, rng), -rng.standard_exponential((steps, chains)))
        plan = Plan._make(field[: wanted - done] for field in whole)
        evaluator.budget.reserve(cost := chains * int(plan.counts.sum()))
        evaluator.budget.evaluations += cost
        gradient, run = compiled.transitions(now, plan, proposal.whole_metric)
        now, flat = (run.points[-1], run.log_density[-1], gradient), run.points.reshape(-1, dim)
        batches.append(evaluator._complete(flat, run.log_density.ravel(), flat)._replace(gradient=None))
        stats.append(
            {
                "diverging": run.peak - run.energy > DIVERGENCE,
                "energy": run.energy,
                "n_steps": np.repeat(plan.counts[:, None], chains, axis=1),
                "step_size": plan.sizes,
                "acceptance_rate": acceptance_chance(run.log_ratio),
                "accepted": run.accepted,
            }
        )
    states = concatenate(batches)
    last = states.take(np.arange(-chains, 0))._replace(gradient=gradient)
    return Steps(states, {name: np.concatenate([part[name] for part in stats]) for name in stats[0]}), last
