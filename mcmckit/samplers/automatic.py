"""The default sampler: it learns the target, and picks the method that the evidence favours."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import HMC, History, IntegerStep, LearnedMixture, Setting
from mcmckit.samplers.base import Estimate, Kernel, Remarks, Sampler
from mcmckit.samplers.evidence import bridged
from mcmckit.samplers.metropolis import HMC_WARMUP
from mcmckit.samplers.mixed import MixedKernel, Moves
from mcmckit.samplers.population import Crowd, crowd_size, learn
from mcmckit.samplers.tuning import tune, worth
from mcmckit.warmup import metric
from mcmckit.warmup.bridge import bridge
from mcmckit.warmup.importance import NOISE_COST
from mcmckit.warmup.search import GRADIENT_DIM

GOOD_FIT = 6.0  # Evaluations for each effective draw at which the first mixture is used as it is.
POOR_FIT = 40.0  # Above this after learning, gradients are tried.
BURN_IN = 40  # Steps. The chains begin at importance-weighted draws, so this only tunes the local moves.
LEARNING = 20_000  # Evaluations for each dimension that a crowd may spend.
JUMPS = 0.2  # Proposals from the mixture for each HMC step, where there are several modes.
CAUTION = (0.85, 0.95, 0.99)  # Acceptance rates for HMC: the next is tried after divergences.


class Automatic(Sampler):
    """A learned independence proposal with local moves; or HMC, in many dimensions or where the mixture fits badly."""

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        setting = Setting(evaluator, rng)
        guess = setting._guess
        if _suits_gradients(evaluator) and guess.cost > GOOD_FIT and not guess.survey.problems:
            return _Hamiltonian.warmed(setting, HMC(), guess.spread(chains, rng), warmup, CAUTION, rng)
        crowd = Crowd.gather(setting, guess.spread(chains, rng))
        if (guess.cost > GOOD_FIT or evaluator.space.discrete.any()) and not guess.survey.problems:
            crowd = replace(crowd, state=guess.resample(max(chains, crowd_size(evaluator.dim)), rng))
            crowd = learn(evaluator, crowd, LEARNING * evaluator.dim, rng)
        return _Learned.warmed(setting, crowd, chains, warmup, rng)


def _suits_gradients(evaluator: Evaluator) -> bool:
    return bool((~evaluator.space.discrete).sum() > GRADIENT_DIM) and not evaluator.written.noisy


class _Learned(MixedKernel):
    setting: Setting
    crowd: Crowd

    @classmethod
    def warmed(cls, setting: Setting, crowd: Crowd, chains: int, warmup: int | None, rng: Generator) -> "_Learned":
        components = len(crowd.mixture.weights)
        remarks = Remarks(
            f"Metropolis-Hastings with a learned Student-t mixture (components: {components}) and local moves",
            list(setting._guess.survey.problems),
        )
        kernel = cls(setting.evaluator, crowd.moves(), crowd.state.take(slice(chains)), remarks)
        kernel.setting, kernel.guess, kernel.crowd = setting, setting._guess, crowd
        steps = BURN_IN if warmup is None else warmup
        if steps and setting.evaluator.budget.affords(steps * chains):
            kernel.advance(steps, steps, rng)
        return kernel

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        remarks, log = super().review(values, heights, rng), self._log
        found = bridge(np.vstack(log.at_states), np.concatenate(log.at_candidates)) if log.count else None
        return replace(remarks, log_evidence=Estimate(*found) if found and not remarks.problems else None)

    def revised(self, values: Array, stats: dict[str, Array], rng: Generator) -> Kernel | None:
        """The chains have found places that the mixture misses: let a crowd that starts from them learn those."""
        evaluator, (chains, draws, size) = self.evaluator, values.shape
        if _suits_gradients(evaluator):
            return _Hamiltonian.warmed(self.setting, HMC(), self.state, None, CAUTION, rng)
        if draws * chains < 5000 * self.crowd.cost * (NOISE_COST if evaluator.written.noisy else 1):
            return None
        flat = evaluator.space.unconstrain(values.swapaxes(0, 1).reshape(-1, size), rng)
        log_density = stats["lp"].T + evaluator.space.constrain(flat)[1].reshape(draws, chains)
        points = flat.reshape(draws, chains, -1)
        crowd = self.crowd.taught(History(points, log_density, None, worth(points)))
        walkers = evaluator(rng.choice(flat, crowd_size(evaluator.dim)))
        state = concatenate([self.state, walkers.take(walkers.log_density > -np.inf)])
        crowd = learn(evaluator, replace(crowd, state=state), LEARNING * evaluator.dim, rng)
        return self.warmed(self.setting, crowd, chains, None, rng)


class _Hamiltonian(MixedKernel):
    setting: Setting
    caution: tuple[float, ...]

    @classmethod
    def warmed(
        cls, setting: Setting, hmc: HMC, state: Batch, warmup: int | None, caution: tuple[float, ...], rng: Generator
    ) -> "_Hamiltonian":
        evaluator = setting.evaluator
        hmc = replace(hmc if hmc._metric is not None else hmc.prepare(setting), target_acceptance=caution[0])
        moves: Moves = [(1.0, hmc)]
        if integers := int(evaluator.space.discrete.sum()):
            moves = [(1.0, hmc), (integers, IntegerStep().prepare(setting))]
        moves, state = tune(evaluator, moves, state, HMC_WARMUP * (1 + integers) if warmup is None else warmup, rng)
        tuned = moves[0][1]
        assert isinstance(tuned, HMC) and tuned._metric is not None
        remarks = Remarks(f"HMC with a {metric.describe(tuned._metric)} metric", tuning={"step_size": tuned._size})
        if not evaluator.seek_gradient():
            remarks.notes.append(
                f"Each gradient took {evaluator.dim + 1} evaluations, by finite differences. A function that compiles, "
                "or mk.Target(..., gradient=...), would be many times faster."
            )
        if len(setting._guess.survey.modes) > 1:
            moves = [*moves, (JUMPS, LearnedMixture().prepare(setting))]
            remarks.method += " and jumps between modes"
        kernel = cls(evaluator, moves, state, remarks)
        kernel.setting, kernel.guess, kernel.caution = setting, setting._guess, caution[1:]
        return kernel

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        return replace(self._remarks, log_evidence=rng and bridged(self.evaluator, values, heights, rng))

    def revised(self, values: Array, stats: dict[str, Array], rng: Generator) -> Kernel | None:
        hmc = self.moves[0][1]
        assert isinstance(hmc, HMC)
        if not self.caution or not np.any(stats.get("diverging", False)):
            return None
        return self.warmed(self.setting, hmc, self.state, HMC_WARMUP // 2, self.caution, rng)
