"""The frozen Metropolis-Hastings kernel: a fixed, weighted choice of proposals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals.base import IndependentProposal, Proposal
from mcmckit.proposals.hamiltonian import GradientProposal
from mcmckit.samplers.accept import acceptance_chance, evaluate, height, scan, step
from mcmckit.samplers.base import Kernel, Remarks, Steps, blank
from mcmckit.samplers.fused import fused_steps
from mcmckit.samplers.weight_log import WeightLog

Moves = Sequence[tuple[float, Proposal]]


def choose(moves: Moves, count: int, rng: Generator) -> Array:
    """Which proposal makes each of `count` steps."""
    weights = np.array([weight for weight, _ in moves])
    return np.asarray(np.searchsorted(np.cumsum(weights[:-1]), weights.sum() * rng.random(count), side="right"))


class MixedKernel(Kernel):
    """Each step is made by a proposal drawn at random, whatever the state, so the mixture is invariant too."""

    def __init__(self, evaluator: Evaluator, moves: Moves, state: Batch, remarks: Remarks) -> None:
        self.evaluator, self.moves, self.state, self._remarks = evaluator, moves, state, remarks
        self.weight_log = WeightLog()

    def remarks(self) -> Remarks:
        return self._remarks

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        weights = self.weight_log.weights(values, self.evaluator.space.value_labels(), alone=len(self.moves) == 1)
        return replace(self._remarks, weights=weights)

    def move_to(self, state: Batch) -> bool:
        self.state = state
        return True

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        chains, only = len(self.state.points), self.moves[0][1]
        if len(self.moves) == 1 and isinstance(only, GradientProposal) and self.evaluator.compiler.compiled:
            steps, self.state = fused_steps(self.evaluator, only, self.state, planned, wanted, rng)
            return steps
        schedule = choose(self.moves, planned, rng)
        log_uniform = -rng.standard_exponential((planned, chains))
        # Independent candidates don't wait for the state, so all of a block's are evaluated in one batch.
        queues = {}
        for index, (_, proposal) in enumerate(self.moves):
            if isinstance(proposal, IndependentProposal) and (mine := schedule == index).any():
                points = proposal.draw(chains * int(mine.sum()), rng)[: chains * int(mine[:wanted].sum())]
                hidden = rng.spawn(1)[0] if self.evaluator.space.hides else rng  # Its use grows with `wanted`.
                if len(points):
                    queues[index] = _Queue(proposal, points, evaluate(self.evaluator, points, proposal, hidden))
        schedule = schedule[:wanted]
        starts = np.flatnonzero(np.r_[True, (schedule[1:] != schedule[:-1]) | ~np.isin(schedule[1:], list(queues))])
        state, states = self.state, []
        log_ratio, accepted = np.empty((wanted, chains)), np.empty((wanted, chains), dtype=bool)
        stats: dict[str, Array] = {}
        for first, end in pairwise([*starts.tolist(), wanted]):
            if queue := queues.get(schedule[first]):
                run, log_ratio[first:end], accepted[first:end] = queue.run(state, log_uniform[first:end])
                state = run.take(slice(-chains, None))
                states.append(run)
                continue
            move = step(self.evaluator, self.moves[schedule[first]][1], state, log_uniform[first], rng)
            state, log_ratio[first], accepted[first] = move.state, move.log_ratio, move.accepted
            states.append(state)
            for name, stat in (move.candidates.stats or {}).items():
                if name not in stats:
                    stats[name] = blank(np.asarray(stat).dtype, (wanted, chains))
                stats[name][first] = stat
        self.state = state
        if queues and sum(isinstance(proposal, IndependentProposal) for _, proposal in self.moves) == 1:
            (used,) = queues.values()
            self.weight_log.add(used.candidates.values, used.weights, np.vstack(used.at_states))
        stats |= {"acceptance_rate": acceptance_chance(log_ratio), "accepted": accepted}
        if len(self.moves) > 1:
            stats["proposal"] = np.repeat(schedule[:, None], chains, axis=1)
        return Steps(concatenate([batch._replace(gradient=None) for batch in states]), stats)


class _Queue:
    """An independent proposal's evaluated candidates, used up in order."""

    def __init__(self, proposal: IndependentProposal, points: Array, candidates: Batch) -> None:
        self.proposal, self.candidates, self.used = proposal, candidates, 0
        self.at_states: list[Array] = []
        weights = height(candidates, proposal) - proposal.log_density(points)
        self.weights = np.where(np.isfinite(weights), weights, -np.inf)

    def run(self, state: Batch, log_uniform: Array) -> tuple[Batch, Array, Array]:
        """The states, log ratios and verdicts of consecutive steps; `log_uniform` is `(steps, chains)`."""
        (steps, chains), proposal = log_uniform.shape, self.proposal
        rows = slice(self.used, self.used + steps * chains)
        self.used = rows.stop
        current = height(state, proposal) - proposal.log_density(
            state.points if proposal.unconstrained else state.values
        )
        weights = self.weights[rows].reshape(steps, chains)
        paths = np.array(list(map(scan, weights.T.tolist(), log_uniform.T.tolist(), current.tolist()))).T
        held = (paths + 1) * chains + np.arange(chains)  # Rows of the first state followed by the candidates.
        before = np.r_[current, self.weights[rows]][np.vstack([np.arange(chains), held[:-1]])]
        self.at_states.append(before)
        states = concatenate([state, self.candidates.take(rows)]).take(held.ravel())
        return states, weights - before, paths == np.arange(steps)[:, None]
