"""Hamiltonian Monte Carlo, and its one-step case, the Metropolis-adjusted Langevin algorithm."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.leapfrog import Metric, Phase
from mcmckit.proposals.base import Candidates, History, Proposal, Setting, check_positive, nudged
from mcmckit.warmup.metric import embedded, first_metric, fit_metric, longest_axis

DIVERGENCE = 1000.0  # The energy error that Stan and PyMC call a divergence.
MAX_STEPS, MAX_STEPS_UNFITTED = 512, 32  # The second holds until the metric has been fitted to draws.
LENGTH_JITTER = 0.6  # Lengths vary by this share either way, so that no period of the motion resonates.
STEP_JITTER = 0.25  # Shorter steps now and then free a chain from a tight corner.
SHORTEST_WINDOW = 8


@dataclass(frozen=True, eq=False)
class GradientProposal(Proposal):
    """What HMC and MALA share: a metric fitted to draws and gradients, and a tuned step size."""

    step_size: float | None = None
    target_acceptance: float = 0.8
    _evaluator: Evaluator | None = field(default=None, repr=False, kw_only=True)
    _metric: Metric | None = field(default=None, repr=False, kw_only=True)
    _size: float = field(default=1.0, repr=False, kw_only=True)
    unconstrained = True
    needs_gradient = True

    def __post_init__(self) -> None:
        check_positive(self.step_size, f"{type(self).__name__}'s step_size")
        if not 0 < self.target_acceptance < 1:
            raise InputError(f"target_acceptance is {self.target_acceptance}. Give a rate between 0 and 1.")

    def prepare(self, setting: Setting) -> Self:
        setting.evaluator.require_exact(type(self).__name__)
        setting.evaluator.seek_gradient()
        if setting.evaluator.space.discrete.all():
            raise InputError(
                f"{type(self).__name__} moves continuous parameters, and there are none. Leave sampler out."
            )
        metric = first_metric(setting._guess, ~setting.evaluator.space.discrete)
        return replace(self, _evaluator=setting.evaluator, _metric=metric, _size=setting.dim**-0.25 / 2)

    @property
    def _moving(self) -> Array:
        """Integers have no gradient, and stay as they are."""
        assert self._evaluator is not None, "prepare comes first"
        return ~self._evaluator.space.discrete

    def tune(self, acceptance: float, gain: float) -> Self:
        return replace(self, _size=nudged(self._size, acceptance, self.target_acceptance, gain / 2))

    def adapt(self, history: History) -> Self:
        assert self._metric is not None and history.gradients is not None, "prepare comes first"
        if len(history.points) < SHORTEST_WINDOW:
            return self
        return replace(
            self,
            _metric=fit_metric(history.points[..., self._moving], history.gradients[..., self._moving], self._metric),
        )

    def propose(self, points: Array, rng: Generator) -> Candidates:
        assert self._evaluator is not None, "prepare comes first"
        return self.propose_from(self._evaluator.with_gradient(points), rng)

    def _count(self, size: float, rng: Generator) -> int:
        """The number of leapfrog steps. It never depends on the state, which keeps the proposal reversible."""
        return 1

    @property
    def whole_metric(self) -> Metric:
        """Over every coordinate."""
        assert self._metric is not None, "prepare comes first"
        return embedded(self._metric, self._moving)

    def randomness(self, steps: int, chains: int, rng: Generator) -> tuple[Array, Array, Array]:
        """The momenta, step sizes and counts of leapfrog steps for so many transitions."""
        size = self.step_size or self._size
        counts = np.array([self._count(size, rng) for _ in range(steps)])
        sizes = size * rng.uniform(1 - STEP_JITTER, 1 + STEP_JITTER, (steps, chains))
        return rng.standard_normal((steps, chains, len(self._moving))), sizes, counts

    def propose_from(self, chains: Batch, rng: Generator) -> Candidates:
        assert self._evaluator is not None and chains.gradient is not None
        (momentum,), sizes, counts = self.randomness(1, n := len(chains.points), rng)
        step, count = sizes.T, int(counts[0])
        first = Phase(chains.points, momentum, chains.log_density, chains.gradient, np.full(n, -np.inf))
        last, end = self._evaluator.integrate(first, step, count, self.whole_metric)
        stats = {
            "diverging": last.peak - first.energy > DIVERGENCE,
            "energy": first.energy,
            "n_steps": np.full(n, count),
            "step_size": step[:, 0],
        }
        return Candidates(end.points, (momentum**2 - last.momentum**2).sum(axis=1) / 2, end, stats)


@dataclass(frozen=True, eq=False)
class MALA(GradientProposal):
    """A normal step that drifts up the gradient. `step_size` is in whitened units, and is tuned unless given."""

    target_acceptance: float = 0.574  # Optimal as dim grows (Roberts and Rosenthal 1998).


@dataclass(frozen=True, eq=False)
class HMC(GradientProposal):
    """Follow Hamilton's equations for a jittered time.

    `step_size` and the mean `trajectory_length` are in whitened units, and are tuned unless given. The gradient is
    the target's own, or comes from compiling, or else from finite differences: the draws are exact with any of them.
    """

    trajectory_length: float | None = None
    _length: float | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self.trajectory_length, "HMC's trajectory_length")

    def adapt(self, history: History) -> Self:
        if len(history.points) < SHORTEST_WINDOW:
            return self
        fitted = super().adapt(history)
        assert fitted._metric is not None
        # A quarter of the slowest period makes successive draws uncorrelated along the longest axis.
        return replace(
            fitted, _length=math.pi / 2 * max(longest_axis(history.points[..., self._moving], fitted._metric), 1.0)
        )

    def _count(self, size: float, rng: Generator) -> int:
        length = self.trajectory_length or self._length
        mean = min((length or math.pi / 2) / size, MAX_STEPS if length else MAX_STEPS_UNFITTED)
        return max(1, int(mean * rng.uniform(1 - LENGTH_JITTER, 1 + LENGTH_JITTER) + rng.random()))
