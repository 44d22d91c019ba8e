"""The default sampler: it learns the target, and picks the method that the evidence favours."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import HMC, History, IntegerStep, LearnedMixture, Setting
from mcmckit.samplers.base import Kernel, Remarks, Sampler, Steps
from mcmckit.samplers.evidence import bridged
from mcmckit.samplers.metropolis import HMC_WARMUP
from mcmckit.samplers.mixed import MixedKernel, Moves
from mcmckit.samplers.population import Crowd, crowd_size, learn, patched
from mcmckit.samplers.rescue import RescuedKernel, stuck_above
from mcmckit.samplers.tuning import tune, worth
from mcmckit.warmup import metric
from mcmckit.warmup.importance import GOOD_FIT, NOISE_COST
from mcmckit.warmup.search import GRADIENT_DIM

POOR_FIT = 80.0  # Evaluations for each effective draw. Above it, local moves are made everywhere, or HMC takes over.
PATIENCE = 4000  # Times that cost: the draws after which a run that hasn't finished is a disappointment.
RESCUE_COST = 3.0  # A local move is slow, being alone in its batch. Where all states last long, it can come less often.
BURN_IN = 32  # Steps. The chains begin at importance-weighted draws, so few are needed.
LEARNING = 20_000  # Evaluations for each dimension that a crowd may spend.
CROWD_WORK = 500  # Times dim²: about the evaluations that a target which needs a crowd goes on to take.
JUMPS = 0.2  # Proposals from the mixture for each HMC step, where there are several modes.
CAUTION = (0.85, 0.95, 0.99)  # Acceptance rates for HMC: the next is tried after divergences.


class Automatic(Sampler):
    """A learned independence proposal with local moves; or HMC, in many dimensions or where the mixture fits badly."""

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        setting = Setting(evaluator, rng)
        guess = setting._guess
        hard = not guess.survey.problems and (guess.cost > GOOD_FIT or evaluator.space.discrete.any())
        if hard and _many_dimensions(evaluator):
            return _Hamiltonian(setting, HMC(), guess.spread(chains, rng), warmup, CAUTION, rng)
        crowd = Crowd.gather(setting, guess.spread(max(chains, crowd_size(evaluator.dim)), rng))
        if hard:
            evaluator.compiler.foresee(CROWD_WORK * evaluator.dim**2)
            crowd = learn(evaluator, crowd, LEARNING * evaluator.dim, rng)
        return _after_learning(setting, crowd, chains, warmup, rng)


def _many_dimensions(evaluator: Evaluator) -> bool:
    return bool((~evaluator.space.discrete).sum() > GRADIENT_DIM) and not evaluator.written.noisy


def _after_learning(setting: Setting, crowd: Crowd, chains: int, warmup: int | None, rng: Generator) -> Kernel:
    evaluator, learned = setting.evaluator, _Learned(setting, crowd, chains, warmup, rng)
    smooth = not (evaluator.space.discrete.any() or evaluator.written.noisy or setting._guess.survey.problems)
    if crowd.cost > POOR_FIT and smooth and evaluator.budget.affords(LEARNING) and evaluator.seek_gradient():
        return _Hamiltonian(setting, HMC(), learned.inner.state, warmup, CAUTION, rng, learned)
    return learned


class _Chosen(Kernel):
    """One of the default's methods, which can say when another should take over."""

    def __init__(self, setting: Setting, inner: MixedKernel) -> None:
        self.setting, self.evaluator, self.guess, self.inner = setting, setting.evaluator, setting._guess, inner

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        return self.inner.advance(planned, wanted, rng)

    def remarks(self) -> Remarks:
        return self.inner.remarks()

    def move_to(self, state: Batch) -> bool:
        return self.inner.move_to(state)


class _Learned(_Chosen):
    def __init__(self, setting: Setting, crowd: Crowd, chains: int, warmup: int | None, rng: Generator) -> None:
        evaluator, state, self.crowd = setting.evaluator, crowd.state.take(np.arange(chains)), crowd
        crowd = patched(evaluator, crowd, setting._guess.pool, rng)
        method = f"Metropolis-Hastings with a learned Student-t mixture (components: {len(crowd.mixture.weights)})"
        remarks = Remarks(f"{method} and local moves", list(setting._guess.survey.problems))
        inner = MixedKernel(evaluator, crowd.moves(), state, remarks)
        if crowd.cost <= POOR_FIT:
            threshold = stuck_above(crowd.state.log_density - crowd.mixture.log_density(crowd.state.points))
            inner = RescuedKernel(
                evaluator, crowd.moves(), state, remarks, threshold, int(np.clip(crowd.cost / RESCUE_COST, 1, 4))
            )
        super().__init__(setting, inner)
        steps = BURN_IN if warmup is None else warmup
        if steps and evaluator.budget.affords(2 * steps * chains):
            inner.advance(steps, steps, rng)

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        return replace(self.inner.review(values, heights, rng), log_evidence=self.inner.weight_log.evidence())

    def revised(self, values: Array, stats: dict[str, Array], ess: float, rng: Generator) -> Kernel | None:
        """The chains have found places that the mixture misses: let a crowd that starts from them learn those."""
        evaluator, (chains, draws, size) = self.evaluator, values.shape
        cost = self.crowd.cost * (NOISE_COST if evaluator.written.noisy else 1)
        if draws * chains < PATIENCE * cost * (1 + size / 50) * max(1, ess / 1000):
            return None
        if _many_dimensions(evaluator):
            return _Hamiltonian(self.setting, HMC(), self.inner.state, None, CAUTION, rng)
        flat = evaluator.space.unconstrain(values.swapaxes(0, 1).reshape(-1, size), rng)
        log_density = stats["lp"].T + evaluator.space.constrain(flat)[1].reshape(draws, chains)
        points = flat.reshape(draws, chains, -1)
        crowd = self.crowd.taught(History(points, log_density, None, worth(points)))
        walkers = evaluator(rng.choice(flat, crowd_size(evaluator.dim)))
        state = concatenate([self.inner.state, walkers.take(walkers.log_density > -np.inf)])
        crowd = learn(evaluator, replace(crowd, state=state), LEARNING * evaluator.dim, rng)
        return _Learned(self.setting, crowd, chains, None, rng)


class _Hamiltonian(_Chosen):
    def __init__(
        self,
        setting: Setting,
        hmc: HMC,
        state: Batch,
        warmup: int | None,
        caution: tuple[float, ...],
        rng: Generator,
        fallback: Kernel | None = None,
    ) -> None:
        evaluator, self.caution, self.fallback = setting.evaluator, caution[1:], fallback
        hmc = replace(hmc if hmc._metric is not None else hmc.prepare(setting), target_acceptance=caution[0])
        moves: Moves = [(1.0, hmc)]
        if integers := int(evaluator.space.discrete.sum()):
            moves = [(1.0, hmc), (integers, IntegerStep().prepare(setting))]
        moves, state = tune(evaluator, moves, state, HMC_WARMUP * (1 + integers) if warmup is None else warmup, rng)
        tuned = moves[0][1]
        assert isinstance(tuned, HMC) and tuned._metric is not None
        self.hmc, self.metric = tuned, tuned._metric
        remarks = Remarks(f"HMC with a {metric.describe(self.metric)} metric", tuning={"step_size": tuned._size})
        if not evaluator.seek_gradient():
            remarks.notes.append(
                f"Each gradient took {evaluator.dim + 1} evaluations, by finite differences. A function that compiles, "
                "or mk.Target(..., gradient=...), would be many times faster."
            )
        if len(setting._guess.survey.modes) > 1:
            moves = [*moves, (JUMPS, LearnedMixture().prepare(setting))]
            remarks.method += " and jumps between modes"
        super().__init__(setting, MixedKernel(evaluator, moves, state, remarks))

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        return replace(
            self.remarks(),
            log_evidence=None if rng is None else bridged(self.evaluator, self.metric, values, heights, rng),
        )

    def revised(self, values: Array, stats: dict[str, Array], ess: float, rng: Generator) -> Kernel | None:
        if not np.any(stats.get("diverging", False)):
            return None
        if not self.caution:
            return self.fallback
        return _Hamiltonian(self.setting, self.hmc, self.inner.state, HMC_WARMUP // 2, self.caution, rng, self.fallback)
