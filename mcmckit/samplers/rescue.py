"""An independence sampler that makes local moves only where it would otherwise be stuck.

A chain sticks where the importance weight is high. So each independent step is followed by a local one that is
confined to the points whose weight is over a fixed threshold; elsewhere it does nothing, and costs nothing. A move
confined to a set leaves the target invariant, so the two in turn do too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.rule import accepts
from mcmckit.proposals import Candidates, IndependentProposal, Proposal
from mcmckit.samplers.accept import acceptance_chance, evaluate, step
from mcmckit.samplers.base import Remarks, Steps
from mcmckit.samplers.mixed import MixedKernel, Moves, choose

STUCK = np.log(5.0)  # A state this much heavier than the median one is held about that many times as long.
STUCK_SHARE = 0.07  # But no more of the states than this count as stuck.


def stuck_above(log_weights: Array) -> float:
    """The threshold, from the log weights of states that are spread like the target."""
    return float(max(np.median(log_weights) + STUCK, np.quantile(log_weights, 1 - STUCK_SHARE)))


@dataclass
class _Confined(Proposal):
    """A local proposal whose candidates are refused unless their weight is over the threshold."""

    local: Proposal
    kernel: "RescuedKernel"
    weights: Array | None = None
    """Those of the latest candidates."""

    @property
    def unconstrained(self) -> bool:
        return self.local.unconstrained

    def propose(self, points: Array, rng: Generator) -> Candidates:
        candidates = self.local.propose(points, rng)
        new = evaluate(self.kernel.evaluator, candidates.points, self.local, rng)
        self.weights = self.kernel.weigh(new)
        return Candidates(
            candidates.points, np.where(self.weights > self.kernel.threshold, candidates.log_ratio, -np.inf), new
        )


class _Chain:
    """One chain's way through a block. It runs on by itself until it needs a local move."""

    def __init__(self, row: int, weight: float, rows: range, weights: list[float], log_uniforms: list[float]) -> None:
        self.row, self.weight = row, weight
        self._steps = zip(rows, weights, log_uniforms, strict=True)
        self.rows: list[int] = []
        """Of the state after each step."""
        self.before: list[float] = []
        """The weight of the state before each step."""

    def run(self, threshold: float, period: int) -> bool:
        """Take independent steps, and say whether it stopped for being stuck."""
        row, current, note_row, note_weight = self.row, self.weight, self.rows.append, self.before.append
        stuck = False
        for candidate, weight, log_uniform in self._steps:
            note_weight(current)
            if accepts(weight - current, log_uniform):
                row, current = candidate, weight
            note_row(row)
            if stuck := current > threshold and not len(self.rows) % period:
                break
        self.row, self.weight = row, current
        return stuck


class RescuedKernel(MixedKernel):
    """`moves` is an independent proposal in unconstrained space, followed by the local ones.

    A local move is due after every `period`-th step.
    """

    def __init__(
        self, evaluator: Evaluator, moves: Moves, state: Batch, remarks: Remarks, threshold: float, period: int = 1
    ) -> None:
        super().__init__(evaluator, moves, state, remarks)
        independent = moves[0][1]
        assert isinstance(independent, IndependentProposal)
        self.independent, self.threshold, self.period = independent, threshold, period

    def weigh(self, batch: Batch) -> Array:
        weights = batch.log_density - self.independent.log_density(batch.points)
        return np.where(np.isfinite(weights), weights, -np.inf)

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        count, budget = len(self.state.points), self.evaluator.budget
        # Stuck chains move together, so each one's steps depend on the length of the block: it is always run whole.
        whole = wanted == planned or budget.evaluations + 2 * planned * count <= budget.max_evaluations
        steps = planned if whole else max(wanted // 2, 1)
        candidates = self.evaluator(self.independent.draw(steps * count, rng))
        weights = self.weigh(candidates).reshape(steps, count)
        log_uniform = -rng.standard_exponential((steps, count))
        # Rows: the first states, the candidates, and room for the outcome of a local move after each of them.
        table = concatenate([self.state._replace(gradient=None), candidates, candidates])
        columns = zip(self.weigh(self.state).tolist(), weights.T.tolist(), log_uniform.T.tolist(), strict=True)
        chains = [
            _Chain(i, w, range(count + i, count * (steps + 1), count), *rest) for i, (w, *rest) in enumerate(columns)
        ]
        waiting = list(enumerate(chains))
        while waiting := [(index, chain) for index, chain in waiting if chain.run(self.threshold, self.period)]:
            self._rescue(table, waiting, count * steps, rng)
        rows, before = (np.array([getattr(chain, name) for chain in chains]).T for name in ("rows", "before"))
        self.weight_log.add(candidates.values, weights.ravel(), before)
        states = table.take(rows[:wanted].ravel())
        self.state = states.take(np.arange(-count, 0))
        moved = rows != np.vstack([np.arange(count), rows[:-1]])
        return Steps(
            states, {"acceptance_rate": acceptance_chance(weights - before)[:wanted], "accepted": moved[:wanted]}
        )

    def _rescue(self, table: Batch, stuck: list[tuple[int, _Chain]], offset: int, rng: Generator) -> None:
        confined = _Confined(self.moves[1 + choose(self.moves[1:], 1, rng)[0]][1], self)
        state = table.take(np.array([chain.row for _, chain in stuck]))
        move = step(self.evaluator, confined, state, -rng.standard_exponential(len(stuck)), rng)
        assert confined.weights is not None
        for place in np.flatnonzero(move.accepted):
            index, chain = stuck[place]
            chain.row = chain.rows[-1] = offset + len(chain.rows) * len(self.state.points) + index
            chain.weight = float(confined.weights[place])
            for column, new in zip(table, move.state, strict=True):
                if column is not None and new is not None:
                    column[chain.row] = new[place]
