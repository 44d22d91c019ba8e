"""The default sampler: it learns the target, and picks the method that the evidence favours."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import HMC, History, IntegerStep, LearnedMixture, Setting
from mcmckit.proposals.mode_shift import ModeShift
from mcmckit.samplers.base import Kernel, Remarks, Sampler, Steps
from mcmckit.samplers.evidence import bridged
from mcmckit.samplers.metropolis import HMC_WARMUP
from mcmckit.samplers.mixed import MixedKernel, Moves
from mcmckit.samplers.population import DEEP_FUNNEL, Crowd, crowd_size, independent_proposal, learn, patched
from mcmckit.samplers.rescue import RescuedKernel, stuck_above
from mcmckit.samplers.tuning import tune, worth
from mcmckit.warmup import metric
from mcmckit.warmup.importance import GOOD_FIT, NOISE_COST
from mcmckit.warmup.scouts import scout_count
from mcmckit.warmup.search import GRADIENT_DIM

POOR_FIT = 80.0  # Evaluations for each effective draw. Above it, local moves are made everywhere, or HMC takes over.
PATIENCE = 4000  # Times that cost: the draws after which a run that hasn't finished is a disappointment.
RESCUE_COST = 3.0  # A local move is slow, being alone in its batch. Where all states last long, it can come less often.
BURN_IN = 32  # Steps. The chains begin at importance-weighted draws, so few are needed.
LEARNING = 20_000  # Evaluations for each dimension that a crowd may spend.
CROWD_WORK = 500  # Times dim²: about the evaluations that a target which needs a crowd goes on to take.
JUMPS, SHIFTS = 0.2, 2.0  # Proposals from the mixture and from mode to mode, for each HMC step, given several modes.
LEAST_WORK, CLIMB_WORK = 5500, 20  # Beside its scouts, a run takes the first and dim² times the second, at least.
ACCEPTANCE = 0.85  # For HMC. A higher rate can't be tuned to reliably, so caution takes a share of this one's step:
CAUTION = (1.0, 0.4, 0.15)  # the next after divergences.
# Where gradients cost next to nothing, HMC takes over from a much better mixture. It is judged after so many rounds.
QUICK_POOR_FIT, FIRST_ROUNDS = 15.0, 2
WALLED = 0.02  # With this share of its candidates at zero density, a target has walls, which gradients don't show.
TRIAL = 200  # Steps that HMC must take without a divergence, to be preferred to a mixture that works.
SLOW_HMC = 400  # Steps for each effective draw. With more, it would not finish within the default budget.

Fallback = Callable[[Generator], Kernel]


class Automatic(Sampler):
    """A learned independence proposal with local moves; or HMC, in many dimensions or where the mixture fits badly."""

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        dim, setting = evaluator.dim, Setting(evaluator, rng)
        evaluator.compiler.foresee(scout_count(dim) + LEAST_WORK + CLIMB_WORK * min(dim, GRADIENT_DIM) ** 2)
        guess = setting._guess
        hard = not guess.survey.problems and (guess.cost > GOOD_FIT or evaluator.space.discrete.any())
        if hard and _many_dimensions(evaluator):
            return _Hamiltonian(setting, HMC(), guess.spread(chains, rng), warmup, CAUTION, rng)
        crowd = Crowd.gather(setting, guess.spread(max(chains, crowd_size(dim)), rng))
        if hard:
            evaluator.compiler.foresee(CROWD_WORK * dim**2)
        rounds = learn(evaluator, crowd, LEARNING * dim if hard else 0, rng)

        def learned(rng: Generator) -> _Learned:
            return _Learned(setting, [crowd, *rounds][-1], chains, warmup, rng)

        for done, crowd in enumerate(rounds):
            if done >= FIRST_ROUNDS and _suits_quick_gradients(setting, crowd):
                return _on_trial(setting, crowd.state.take(np.arange(chains)), warmup, rng, learned)
        mixture = learned(rng)
        if crowd.cost > POOR_FIT and _is_smooth(setting) and evaluator.seek_gradient():
            return _Hamiltonian(setting, HMC(), mixture.inner.state, warmup, CAUTION, rng, lambda _: mixture)
        return mixture


def _many_dimensions(evaluator: Evaluator) -> bool:
    return bool((~evaluator.space.discrete).sum() > GRADIENT_DIM) and not evaluator.written.noisy


def _is_smooth(setting: Setting) -> bool:
    """Whether HMC could serve, and there is the budget to try."""
    evaluator = setting.evaluator
    rough = evaluator.space.discrete.any() or evaluator.written.noisy or setting._guess.survey.problems
    return not rough and evaluator.budget.affords(LEARNING)


def _suits_quick_gradients(setting: Setting, crowd: Crowd) -> bool:
    """Several modes, a deep funnel and walls are all better left to the mixture and its local moves."""
    guess = setting._guess
    walled = np.isinf(guess.pool.log_density).mean() > WALLED
    plain = len(guess.survey.modes) == 1 and crowd.funnel_depth < DEEP_FUNNEL and not walled
    return crowd.cost > QUICK_POOR_FIT and plain and setting.evaluator.compiler.is_quick and _is_smooth(setting)


def _on_trial(setting: Setting, state: Batch, warmup: int | None, rng: Generator, fallback: Fallback) -> Kernel:
    """HMC with the longest of its cautious steps that doesn't diverge; or else the fallback."""
    kernel: Kernel = _Hamiltonian(setting, HMC(), state, warmup, CAUTION[1:], rng, fallback)
    while isinstance(kernel, _Hamiltonian) and kernel.advance(TRIAL, TRIAL, rng).stats["diverging"].any():
        kernel = kernel.warier(rng) or fallback(rng)
    return kernel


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
        moves = crowd.moves(independent := independent_proposal(evaluator, crowd))
        method = f"Metropolis-Hastings with a learned Student-t mixture (components: {len(crowd.mixture.weights)})"
        remarks = Remarks(f"{method} and local moves", list(setting._guess.survey.problems))
        inner = MixedKernel(evaluator, moves, state, remarks)
        if crowd.cost <= POOR_FIT:
            threshold = stuck_above(crowd.state.log_density - independent.log_density(crowd.state.points))
            inner = RescuedKernel(
                evaluator, moves, state, remarks, threshold, int(np.clip(crowd.cost / RESCUE_COST, 1, 4))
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
        *_, crowd = learn(evaluator, replace(crowd, state=state), LEARNING * evaluator.dim, rng)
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
        fallback: Fallback | None = None,
    ) -> None:
        evaluator, self.caution, self.fallback = setting.evaluator, caution[1:], fallback
        hmc = replace(hmc if hmc._metric is not None else hmc.prepare(setting), target_acceptance=ACCEPTANCE)
        moves: Moves = [(1.0, hmc)]
        if integers := int(evaluator.space.discrete.sum()):
            moves = [(1.0, hmc), (integers, IntegerStep().prepare(setting))]
        moves, state = tune(evaluator, moves, state, HMC_WARMUP * (1 + integers) if warmup is None else warmup, rng)
        tuned = moves[0][1]
        assert isinstance(tuned, HMC) and tuned._metric is not None
        self.hmc, self.metric = tuned, tuned._metric
        tuned = replace(tuned, _size=caution[0] * tuned._size)
        moves = [(1.0, tuned), *moves[1:]]
        remarks = Remarks(f"HMC with a {metric.describe(self.metric)} metric", tuning={"step_size": tuned._size})
        if not evaluator.seek_gradient():
            remarks.notes.append(
                f"Each gradient took {evaluator.dim + 1} evaluations, by finite differences. A function that compiles, "
                "or mk.Target(..., gradient=...), would be many times faster."
            )
        if len(setting._guess.survey.modes) > 1:
            moves = [*moves, (JUMPS, LearnedMixture().prepare(setting))]
            if not (integers or evaluator.space.hides):
                moves = [*moves, (SHIFTS, ModeShift(setting._guess.survey.modes))]
            remarks.method += " and jumps between modes"
        super().__init__(setting, MixedKernel(evaluator, moves, state, remarks))

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        return replace(
            self.remarks(),
            log_evidence=None if rng is None else bridged(self.evaluator, self.metric, values, heights, rng),
        )

    def revised(self, values: Array, stats: dict[str, Array], ess: float, rng: Generator) -> Kernel | None:
        diverged, slow = np.any(stats.get("diverging", False)), stats["lp"].size > SLOW_HMC * max(ess, 200)
        if self.fallback is not None and slow:
            return self.fallback(rng)
        return self.warier(rng) if diverged else None

    def warier(self, rng: Generator) -> Kernel | None:
        if not self.caution:
            return self.fallback and self.fallback(rng)
        return _Hamiltonian(self.setting, self.hmc, self.inner.state, HMC_WARMUP // 2, self.caution, rng, self.fallback)
