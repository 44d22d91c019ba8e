"""Sequential Monte Carlo: independent runs along a schedule that a pilot run has adapted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import concatenate
from mcmckit.evaluation.budget import BudgetEnded
from mcmckit.samplers.base import Estimate, Kernel, Remarks, Steps
from mcmckit.samplers.tempering_moves import Path, Walkers
from mcmckit.samplers.tempering_pilot import Stage, Tempered, contradicted, evidence_floor, resample, sweep

FEWEST, USUAL = 50, 500  # Particles in a run.
PER_STAGE = 150  # Or this many for each temperature, which holds the error of four runs' log evidence near 0.035.
ROUNDS = 2.2  # A limit on evaluations must leave room for this many runs of each chain.
THIN = 10  # Where the target is less than this times the jumps' density, a few sweeps are enough.
STRANDED = 0.002  # With this share of the particles in thinner places, many more belong there.
DISAGREEMENT = 1.0  # Beyond this deviation of the runs' log evidences, their mean is ruled by runs not yet seen.


@dataclass(frozen=True)
class SMC(Tempered):
    """Sequential Monte Carlo with adaptive tempering, for several modes and for the evidence.

    It starts from a model's prior, or else from a wide reference. Each chain is a series of independent runs.

    Args:
        particles: In each run. None chooses by the number of temperatures.
        width: The scale of the reference, in the target's deviations, where there is no prior to start from.
    """

    particles: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.particles is not None and not (
            isinstance(self.particles, int | np.integer) and self.particles >= FEWEST
        ):
            raise InputError(f"particles is {self.particles!r}. Give a whole number from {FEWEST} up, or leave it out.")

    def _kernel(self, path: Path, stages: list[Stage], chains: int, warmup: int | None, rng: Generator) -> Kernel:
        floor = evidence_floor(path, stages[-1].rung, rng)
        budget, cost = path.evaluator.budget, 1 + 2 * sum(stage.sweeps for stage in stages)
        affordable = (budget.max_evaluations - budget.evaluations) / (ROUNDS * chains * cost)
        particles = self.particles or max(FEWEST, min(max(USUAL, PER_STAGE * len(stages)), affordable))
        return _Runs(path, stages, chains, int(particles), floor)


class _Runs(Kernel):
    """Each chain hands out the particles of its runs, with relatives side by side so that ESS sees their likeness.

    The schedule is frozen, so a run's evidence is unbiased. A run gives draws in proportion to its evidence, which
    makes the bias of a finite run vanish as runs are added.
    """

    def __init__(self, path: Path, stages: list[Stage], chains: int, particles: int, floor: Estimate) -> None:
        self._path, self._particles, self._floor = path, particles, floor
        self._schedule = [(stage.rung, stage.sweeps) for stage in stages]
        self._waiting = [path.evaluator.start.take(slice(0))] * chains
        self._log_evidences, self._variances = np.empty(0), np.empty(0)
        self._rates: list[float] = []
        self._stranded: list[float] = []
        self._extinct = False

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        chains = len(self._waiting)
        while min(lengths := [len(queue.points) for queue in self._waiting]) < wanted:
            # Those that will soon run dry share the batch. Who they are must not depend on `wanted`.
            self._refill(
                [chain for chain in range(chains) if lengths[chain] <= min(lengths) + self._particles / 2], rng
            )
        states = concatenate([queue.take(slice(wanted)) for queue in self._waiting])
        self._waiting = [queue.take(slice(wanted, None)) for queue in self._waiting]
        return Steps(states.take(np.arange(chains * wanted).reshape(chains, wanted).T.ravel()), {})

    def _refill(self, chains: list[int], rng: Generator) -> None:
        """One more run for each of these chains, all in the same batches."""
        path, runs, size = self._path, len(chains), self._particles
        walkers = path(path.reference.draw(runs * size, rng))
        founders, log_evidence, beta = np.arange(runs * size), np.zeros(runs), 0.0
        for rung, sweeps in self._schedule:
            log_weights = (rung.beta - beta) * walkers.log_ratio.reshape(runs, size)
            top, beta = log_weights.max(axis=1), rung.beta
            # A run with no live particle counts as an evidence of zero, and gives no draws.
            weights = np.where(top[:, None] > -np.inf, np.exp(log_weights - top[:, None]), 1.0)
            log_evidence += top + np.log(weights.mean(axis=1))
            families = np.bincount(founders, (weights / weights.sum(axis=1, keepdims=True)).ravel(), runs * size)
            rows = np.concatenate([run * size + resample(weights[run], size, rng) for run in range(runs)])
            walkers, founders = walkers.take(rows), founders[rows]
            for index in range(sweeps):
                walkers, moved = sweep(path, rung, walkers, index, rng)
        self._note_stranded(walkers, log_evidence > -np.inf)
        self._rates.append(float(moved.mean()))
        self._log_evidences = np.r_[self._log_evidences, log_evidence]
        # The families of the first particles are nearly independent (Chan and Lai 2013).
        self._variances = np.r_[self._variances, ((families.reshape(runs, size) - 1 / size) ** 2).sum(axis=1)]
        if self._log_evidences.max() == -np.inf:
            self._extinct = True
            raise BudgetEnded("sampler")
        for run, (chain, share) in enumerate(zip(chains, self._shares()[-runs:], strict=True)):
            rows = run * size + resample(np.ones(size), int(size * share + rng.random()), rng)
            self._waiting[chain] = concatenate([self._waiting[chain], walkers.batch.take(rows)])

    def _note_stranded(self, walkers: Walkers, alive: Array) -> None:
        """A place where the target is w times the jumps' density takes about w sweeps to fill."""
        (rung, sweeps), batch = self._schedule[-1], walkers.batch.take(np.repeat(alive, self._particles))
        if alive.any():
            log_weights = batch.log_density - self._path.log_jump([rung], batch.points) - self._floor.value
            self._stranded.append(float(np.mean(log_weights > math.log(max(sweeps, THIN)))))

    def _shares(self) -> Array:
        """Each run's evidence over the mean of all."""
        evidences = np.exp(self._log_evidences - self._log_evidences.max())
        return np.asarray(evidences / evidences.mean())

    def remarks(self) -> Remarks:
        runs = len(self._log_evidences)
        tuning: dict[str, float] = {"temperatures": len(self._schedule) + 1, "particles": self._particles, "runs": runs}
        remarks = Remarks(f"SMC from {self._path.reference.name}", tuning=tuning)
        more = f"Give more particles than {self._particles:,}: mk.SMC(particles=...)."
        if self._extinct:
            remarks.problems.append(Problem(f"The density was zero at every particle. {more}", "particles"))
        if self._extinct or not runs:
            return remarks
        shares = self._shares()
        # Few runs measure their own spread badly, and few families theirs, so the larger of the two stands.
        variance = max(float(np.mean(shares**2 * self._variances)), float(shares.var(ddof=1)) if runs > 1 else 0.0)
        evidence = Estimate(float(self._log_evidences.max() - math.log(shares.max())), math.sqrt(variance / runs))
        remarks.log_evidence, remarks.acceptance_rate = evidence, float(np.mean(self._rates))
        remarks.problems += contradicted(self._floor, evidence)
        if (stranded := np.mean(self._stranded)) > STRANDED:
            text = (
                f"{stranded:.1%} of the particles ended where their moves seldom lead, as in the neck of a funnel, so "
                "such places have too few. Write a funnel's parameters as standard normals times their scale, or "
                "leave sampler out."
            )
            remarks.problems.append(Problem(text, "coverage"))
        if (spread := self._log_evidences[shares > 0].std()) > DISAGREEMENT:
            text = f"The independent runs disagree about the log evidence by {spread:.1f}, so each misses mass. {more}"
            remarks.problems.append(Problem(text, "particles"))
        return remarks
