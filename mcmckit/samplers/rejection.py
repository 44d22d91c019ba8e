"""Rejection sampling: independent, exact draws."""

import math
import numbers
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.external import External
from mcmckit.diagnostics import Problem
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.budget import BudgetEnded
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.samplers.base import Estimate, Kernel, Remarks, Sampler, StartOver, Steps
from mcmckit.warmup.envelope_cover import MIN_ACCEPTANCE, Cover
from mcmckit.warmup.envelope_ratio import Ratio

MAX_DIM = 10  # Beyond this a fitted envelope accepts too little to rival a Markov chain, even for a normal.
RESTARTS = 8  # A bound that is broken more often than this is not settling.
PATIENCE = 30  # Acceptances overdue, at the least rate allowed, before giving up: bad luck has odds of e^-30.
BATCH = 1024  # Candidates at a time: enough to spread NumPy's overhead, too few to waste much at the end.
SMALLEST_BATCH, LARGEST_BATCH = 64, 65_536
BATCH_YIELD = 64  # Where acceptance is rare, a batch grows until it should give this many draws.


@dataclass(frozen=True)
class Rejection(Sampler):
    """Rejection sampling, for exact and independent draws in a few dimensions.

    Args:
        proposal: A scipy.stats distribution, a list of univariate ones, or an object with `rvs` and `logpdf` or
            `pdf`. None builds an envelope, for a target of up to 10 dimensions.
        log_bound: A number with `log_density(x) <= log_bound + proposal.logpdf(x)` for all x. None finds the least.
    """

    proposal: Any = None
    log_bound: float | None = None

    def __post_init__(self) -> None:
        if self.log_bound is None:
            return
        if self.proposal is None:
            raise InputError("log_bound means nothing without its proposal. Give both, or leave log_bound out.")
        if not isinstance(np.asarray(self.log_bound)[()], numbers.Real):
            raise InputTypeError(f"log_bound must be one number or None, not {self.log_bound!r}.")
        if not math.isfinite(self.log_bound):
            raise InputError(f"log_bound must be finite, not {self.log_bound}. Leave it out to have it found.")

    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        evaluator.require_exact("Rejection")
        if self.proposal is None and evaluator.dim > MAX_DIM:
            raise InputError(
                f"Rejection builds an envelope for up to {MAX_DIM} dimensions, and this target has {evaluator.dim}: "
                "almost every candidate would be rejected. Leave sampler out, or give Rejection a close proposal."
            )
        proposal = None if self.proposal is None else External(self.proposal, evaluator.space.size)
        if proposal is not None:
            proposal.check_integers(evaluator.space.whole, evaluator.space.value_labels())
        return _RejectionKernel(Cover(evaluator, proposal, self.log_bound, rng), chains)


class _RejectionKernel(Kernel):
    """Deals accepted candidates out to the chains, in order."""

    def __init__(self, cover: Cover, chains: int) -> None:
        self._cover, self._chains, self._restarts = cover, chains, 0
        self._forget()

    def _forget(self) -> None:
        self._surplus = self._cover.ratio.evaluator.start.take(slice(0))
        self._candidates = self._accepted = 0
        self._sum = self._sum_of_squares = 0.0
        """Of the candidates' chances of acceptance."""

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        count, waiting = wanted * self._chains, len(self._surplus.points)
        batches = [self._surplus]
        try:
            while waiting < count:
                if self._cover.problems:
                    raise BudgetEnded("sampler")
                scored = self._cover.ratio.draw(self._batch_size(planned * self._chains - waiting), rng)
                if self._cover.raise_bound(scored, rng):
                    batches = []
                    self._start_over()
                batches.append(scored.batch.take(self._accept(scored.log_ratio, rng)))
                waiting += len(batches[-1].points)
        finally:
            if batches:
                self._surplus = concatenate(batches)
        states, self._surplus = self._surplus.take(slice(count)), self._surplus.take(slice(count, None))
        return Steps(states, {})

    def _batch_size(self, missing: int) -> int:
        rate = (self._accepted + 1) / (self._candidates + 1)
        return int(np.clip(min(missing / rate, max(BATCH, BATCH_YIELD / rate)), SMALLEST_BATCH, LARGEST_BATCH))

    def _accept(self, log_ratio: Array, rng: Generator) -> Array:
        chances = np.exp(log_ratio - self._cover.log_bound)
        accepted: Array = rng.random(len(chances)) < chances
        self._candidates += len(chances)
        self._accepted += int(accepted.sum())
        self._sum += float(chances.sum())
        self._sum_of_squares += float(chances @ chances)
        if self._candidates * MIN_ACCEPTANCE > 2 * self._accepted + PATIENCE:
            self._cover.problems.append(
                Problem(
                    f"Rejection sampling accepted {self._accepted:,} of {self._candidates:,} candidates, too few to go "
                    "on. Use a proposal that is closer to the target, or leave sampler out.",
                    "acceptance",
                )
            )
        return accepted

    def _start_over(self) -> None:
        self._forget()
        self._restarts += 1
        if self._restarts > RESTARTS and not self._cover.problems:
            self._cover.problems.append(
                Problem(
                    f"Candidates broke the bound {self._restarts} times, so the ratio of the target to the proposal "
                    "may have none. Use a proposal with heavier tails, and check that log_density is not random.",
                    "bound",
                )
            )
        raise StartOver

    def remarks(self) -> Remarks:
        cover = self._cover
        remarks = Remarks(cover.method, list(cover.problems), list(cover.notes))
        if math.isfinite(cover.log_bound):
            remarks.tuning["log_bound"] = cover.log_bound
            remarks.log_envelope = partial(_log_envelope, cover.ratio, cover.log_bound)
        if self._restarts:
            remarks.notes.append("A candidate broke the bound, so it was raised and the earlier draws were discarded.")
        if self._candidates:
            remarks.acceptance_rate = self._accepted / self._candidates
        if self._sum and not cover.problems:
            # The mean chance has the acceptance rate's expectation, without the noise of the uniforms.
            mean = self._sum / self._candidates
            variance = max(self._sum_of_squares / self._candidates - mean**2, 0) / (self._candidates - 1)
            remarks.log_evidence = Estimate(cover.log_bound + math.log(mean), math.sqrt(variance) / mean)
        return remarks


def _log_envelope(ratio: Ratio, log_bound: float, values: Array) -> Array:
    """The bound times the proposal, in the user's coordinates."""
    space = ratio.evaluator.space
    points = space.unconstrain(values)
    log_jacobian = space.constrain(points)[1]
    unevaluated = Batch(points, values, np.zeros(len(values)), log_jacobian, np.empty((len(values), 0)))
    return np.asarray(log_bound + ratio._log_proposal(unevaluated) - log_jacobian)
