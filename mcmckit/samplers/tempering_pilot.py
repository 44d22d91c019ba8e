"""The warm-up that tempering and SMC share: one adaptive pass from the reference to the target."""

import math
import numbers
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.errors import InputError
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import LearnedMixture, Setting
from mcmckit.samplers.base import Estimate, Kernel, Remarks, Sampler
from mcmckit.samplers.mixed import MixedKernel
from mcmckit.samplers.population import SETTLED, _shift
from mcmckit.samplers.tempering_modes import with_new_modes
from mcmckit.samplers.tempering_moves import Path, Rung, Walkers
from mcmckit.samplers.tempering_reference import WIDTH, choose_reference
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.importance import Guess, truncated
from mcmckit.warmup.mixture import StudentMixture
from mcmckit.warmup.tables import categorical

KEPT = 0.6  # The effective share of the particles that each rise in beta leaves. Swaps then succeed about 60%.
FORGOTTEN = 0.3  # Particles are moved until their rank correlation with where they were is below this.
MAX_SWEEPS = 16
MAX_ROUNDS = 8  # Of refitting and moving, at one temperature.
LAST_PATIENCE = 3  # At the target, the particles must stay put over this many rounds, which shows a slower drift.
MAX_RUNGS = 300
PILOTS = 3  # At most; each costs as much as the first.
FEWEST, USUAL, MOST, PER_DIM = 100, 2000, 6000, 150  # Particles.
USUAL_COST = 200  # Evaluations that a limit must allow for each particle.
FLOOR_DRAWS = 8000
CONTRADICTED = 3.5  # Standard errors by which importance sampling's evidence must exceed that of tempering,
NOTABLE = 0.1  # and the least difference in the log that is worth a verdict.


class Stage(NamedTuple):
    """What the pilot learned at one temperature."""

    rung: Rung
    sweeps: int
    """How many it took the particles to forget where they were."""
    walkers: Walkers


class Unreached(Exception):
    """The pilot didn't get to the target. The message says why."""


@dataclass(frozen=True, kw_only=True)
class Tempered(Sampler):
    """A sampler that goes by a path from a reference to the target."""

    width: float = WIDTH

    def __post_init__(self) -> None:
        if not (isinstance(self.width, numbers.Real) and 1 <= self.width < math.inf):
            raise InputError(f"width is {self.width!r}. Give a number of the target's deviations, 1 or more.")

    @abstractmethod
    def _kernel(self, path: Path, stages: list[Stage], chains: int, warmup: int | None, rng: Generator) -> Kernel:
        """Finish warming up, from the pilot's stages."""

    def _explore(self, evaluator: Evaluator, guess: Guess, rng: Generator) -> tuple[Guess, Path, list[Stage]]:
        """Run the pilot; and again, for as long as scouts at its temperatures lead to new modes."""
        for left in reversed(range(PILOTS)):
            path = Path(evaluator, choose_reference(evaluator, guess, self.width, rng), guess.mixture)
            stages = pilot(path, rng)
            hot = [stage.rung.mixture for stage in stages[: len(stages) // 2 + 1]]
            if not left or (better := with_new_modes(evaluator, guess, hot, rng)) is None:
                break
            guess = better
        return guess, path, stages

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        evaluator.require_exact(type(self).__name__)
        guess = Setting(evaluator, rng)._guess
        problems = list(guess.survey.problems)
        if not problems:
            try:
                guess, path, stages = self._explore(evaluator, guess, rng)
                kernel = self._kernel(path, stages, chains, warmup, rng)
            except Unreached as why:
                problems = [Problem(f"Tempering didn't reach the target: {why}", "tempering")]
            else:
                kernel.guess = guess
                return kernel
        remarks = Remarks("Metropolis-Hastings with a learned mixture, since tempering could not begin", problems)
        return MixedKernel(evaluator, [(1, LearnedMixture(_mixture=guess.mixture))], guess.spread(chains, rng), remarks)


def pilot(path: Path, rng: Generator) -> list[Stage]:
    """Raise beta as fast as the weights allow, and learn proposals at each stop."""
    budget, dim = path.evaluator.budget, path.evaluator.dim
    count = int(max(FEWEST, min(np.clip(PER_DIM * dim, USUAL, MOST), budget.max_evaluations / USUAL_COST)))

    def require(evaluations: int) -> None:
        if not budget.affords(evaluations):
            raise Unreached("warm-up's share of the limit ran out. Raise max_evaluations or max_time.")

    require(count)
    walkers = path(path.reference.draw(count, rng))
    live = walkers.batch.points[walkers.log_ratio > -np.inf]
    if len(live) < 3:
        raise Unreached(f"the density is zero at nearly all draws from {path.reference.name}. Give bounds.")
    low, centre, high = np.quantile(live, [0.16, 0.5, 0.84], axis=0)
    widths = np.where(categorical(path.evaluator.space), 1.0, (high - low) / 2)
    rung = Rung.first(StudentMixture.around([Mode(centre, np.diag(widths), 0.0)], 8.0, path.evaluator.space))
    stages: list[Stage] = []
    while rung.beta < 1:
        if len(stages) == MAX_RUNGS:
            raise Unreached(f"{MAX_RUNGS} temperatures were too few. Leave sampler out.")
        beta = _next_beta(walkers.log_ratio, rung.beta)
        weights = np.exp((beta - rung.beta) * (walkers.log_ratio - walkers.log_ratio.max()))
        rung = rung.refitted(beta, walkers, weights, 1 - FORGOTTEN, rng)
        walkers = walkers.take(resample(weights, count, rng))
        seen, sweeps, patience = [walkers.batch], 0, LAST_PATIENCE if beta == 1 else 1
        # Particles that still drift are behind the temperature, and so is a mixture that was fitted to them.
        for round_ in range(MAX_ROUNDS):
            if round_:
                rung = rung.refitted(beta, walkers, np.ones(count), 1 - FORGOTTEN, rng)
            before = _ranks(walkers)
            for _ in range(MAX_SWEEPS):
                require(2 * count)
                walkers, moved = sweep(path, rung, walkers, sweeps, rng)
                rung, sweeps = rung.tuned(glides(sweeps), float(moved.mean())), sweeps + 1
                if (before * _ranks(walkers)).mean(axis=0).max() < FORGOTTEN:
                    break
            else:
                break  # The particles hardly move, and more rounds would only cost more.
            seen.append(walkers.batch)
            if len(seen) > patience and _shift(seen[-1 - patience], seen[-1]) < SETTLED:
                break
        stages.append(Stage(rung, sweeps, walkers))
    return stages


def glides(index: int) -> bool:
    """Whether a sweep's local step is Crank-Nicolson's."""
    return index % 3 != 0


def sweep(path: Path, rung: Rung, walkers: Walkers, index: int, rng: Generator) -> tuple[Walkers, Array]:
    """A jump and a local step; and who took the local one."""
    points = path.draw_jumps(rung, len(walkers.log_reference), rng)
    walkers, _ = path.jump([rung], walkers, path(points), path.log_jump([rung], points), rng)
    return path.local([rung], walkers, glides(index), rng)


def resample(weights: Array, count: int, rng: Generator) -> Array:
    """Systematic resampling. It keeps the order, so relatives stay neighbours."""
    total = np.cumsum(weights)
    return np.asarray(np.searchsorted(total, (np.arange(1, count + 1) - rng.random()) / max(count, 1) * total[-1]))


def _next_beta(log_ratio: Array, beta: float) -> float:
    """Particles of zero density are lost at any beta, so they have no say."""
    live = log_ratio[log_ratio > -np.inf] - log_ratio.max()

    def allowed(rise: float) -> bool:
        weights = np.exp(rise * live)
        return bool(weights.sum() ** 2 >= KEPT * len(live) * (weights @ weights))

    if allowed(1 - beta):
        return 1.0
    low, high = -700.0, math.log(1 - beta)
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if allowed(math.exp(middle)) else (low, middle)
    return beta + math.exp(low)


def _ranks(walkers: Walkers) -> Array:
    """Of each coordinate and of the log-density, standardised."""
    table = np.column_stack([walkers.batch.points, walkers.batch.log_density])
    return np.asarray((np.argsort(np.argsort(table, axis=0), axis=0) / len(table) - 0.5) * math.sqrt(12))


def evidence_floor(path: Path, rung: Rung, rng: Generator) -> Estimate:
    """The log evidence by importance sampling at the last rung. It can miss mass, but can't invent it."""
    count = FLOOR_DRAWS
    while count > FEWEST and not path.evaluator.budget.affords(count):
        count //= 2
    points = path.draw_jumps(rung, count, rng)
    log_weights = path.evaluator(points).log_density - path.log_jump([rung], points)
    weights = truncated(log_weights)
    if not weights.any():
        return Estimate(-math.inf, 0.0)
    log_mean = np.logaddexp.reduce(log_weights) - math.log(count)
    return Estimate(float(log_mean + np.log(weights.mean())), float(weights.std() / weights.mean() / math.sqrt(count)))


def contradicted(floor: Estimate, evidence: Estimate) -> list[Problem]:
    """A problem if tempering has lost mass that is known to be there."""
    if floor.value - evidence.value < max(NOTABLE, CONTRADICTED * math.hypot(floor.error, evidence.error)):
        return []
    text = (
        f"Tempering gives a log evidence of {evidence.value:.2f}, but it is at least {floor.value:.2f}: it has lost a "
        "narrow mode or a funnel's neck, which holds little mass until the last temperatures. Leave sampler out."
    )
    return [Problem(text, "evidence")]
