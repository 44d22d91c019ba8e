"""The ratio of a target to the proposal of a rejection sampler, whether the user's or a fitted envelope."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.external import External
from mcmckit.errors import DensityError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.envelope_mixture import Envelope


class Scored(NamedTuple):
    """Points with the log of target over proposal: -inf where the target is zero, +inf where only the proposal is."""

    batch: Batch
    log_ratio: Array


class Ratio(ABC):
    """A target over a normalized proposal."""

    evaluator: Evaluator

    @abstractmethod
    def draw(self, n: int, rng: Generator) -> Scored:
        """Candidates from the proposal."""

    @abstractmethod
    def _log_proposal(self, batch: Batch) -> Array:
        """The proposal's log-density in unconstrained space."""

    def evaluate(self, points: Array) -> Batch:
        """The target at unconstrained points, or at the nearest that the proposal could give."""
        return self.evaluator(points)

    def score(self, batch: Batch) -> Scored:
        """The ratio at points that have been evaluated."""
        log_ratio, live = np.full(len(batch.points), -np.inf), batch.log_density > -np.inf
        log_ratio[live] = batch.log_density[live] - self._log_proposal(batch.take(live))
        return Scored(batch, log_ratio)


@dataclass(frozen=True)
class EnvelopeRatio(Ratio):
    """For an envelope, which lives in unconstrained space."""

    evaluator: Evaluator
    envelope: Envelope

    def draw(self, n: int, rng: Generator) -> Scored:
        return self.score(self.evaluator(self.envelope.draw(n, rng)))

    def _log_proposal(self, batch: Batch) -> Array:
        return self.envelope.log_density(batch.points)


@dataclass(frozen=True)
class ExternalRatio(Ratio):
    """For the user's proposal, which lives in the user's coordinates."""

    evaluator: Evaluator
    proposal: External

    def draw(self, n: int, rng: Generator) -> Scored:
        scored = self.score(self.evaluator.at_values(self.proposal.draw(n, rng)))
        for value in scored.batch.values[scored.log_ratio == np.inf]:
            raise DensityError(
                f"The proposal drew {self.evaluator.space.describe(value)}, where its own density is zero. Its rvs "
                "and its logpdf must describe the same distribution."
            )
        return scored

    def evaluate(self, points: Array) -> Batch:
        if not self.proposal.discrete.any():
            return self.evaluator(points)
        values = self.evaluator.space.constrain(points)[0]
        return self.evaluator.at_values(np.where(self.proposal.discrete, np.round(values), values))

    def _log_proposal(self, batch: Batch) -> Array:
        return np.asarray(self.proposal.log_density(batch.values) + batch.log_jacobian)
