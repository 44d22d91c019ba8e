"""What the run loop asks of every sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.importance import Guess


class StartOver(Exception):
    """Raised by `Kernel.advance` when the kernel has mended itself and the draws so far must be discarded."""


class Estimate(NamedTuple):
    """A Monte Carlo estimate and its standard error."""

    value: float
    error: float


class Weights(NamedTuple):
    """The importance weights of an independence proposal's candidates."""

    logs: Array
    worst: str
    """The parameter that is most extreme in the heaviest candidate."""
    alone: bool
    """Whether no other kind of proposal was mixed in."""


class Steps(NamedTuple):
    """Consecutive states of all the chains."""

    states: Batch
    """`steps * chains` rows: every chain's first state, then every chain's second, and so on."""
    stats: dict[str, Array]
    """Under ArviZ's names for `sample_stats`, each `(steps, chains)`."""


def blank(dtype: "np.dtype[Any]", shape: Shape) -> Array:
    """A statistic for steps that don't have it: NaN, zero or false."""
    return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)


@dataclass
class Remarks:
    """What a sampler has to say about a run, beyond its draws."""

    method: str
    """What made the draws, in a few words."""
    problems: list[Problem] = field(default_factory=list)
    """Reasons not to trust the draws, which more draws would not remove."""
    notes: list[str] = field(default_factory=list)
    log_evidence: Estimate | None = None
    acceptance_rate: float | None = None
    """Given where it is not the mean of the statistic "accepted"."""
    tuning: dict[str, float] = field(default_factory=dict)
    """Numbers that warm-up settled on."""
    weights: Weights | None = field(default=None, compare=False, repr=False)
    log_envelope: Callable[[Array], Array] | None = field(default=None, compare=False, repr=False)
    """A rejection sampler's bound times its proposal, at values `(n, size)`. For plots; it is not stored."""


class Kernel(ABC):
    """A sampler that has been warmed up and frozen, with the state of its chains."""

    guess: Guess | None = None
    """What the search for modes saw, if there was one. The report holds the draws against it."""

    @abstractmethod
    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        """Take the first `wanted` steps of a block of `planned`.

        Those steps must not depend on `wanted`, so that a shorter run is the beginning of a longer one. `rng` is
        new for each block.
        """

    @abstractmethod
    def remarks(self) -> Remarks:
        """What there is to say so far."""

    def review(self, values: Array, heights: Array, rng: Generator | None) -> Remarks:
        """The remarks on the kept draws, `(chains, draws, size)`, whose log-densities are `heights`.

        With `rng` it may evaluate the target. Without, the run was cut short, and it must not.
        """
        return self.remarks()

    def move_to(self, state: Batch) -> bool:
        """Put any number of chains at these points, to test invariance. False if that isn't all of its state."""
        return False

    def revised(self, values: Array, stats: dict[str, Array], ess: float, rng: Generator) -> "Kernel | None":
        """A better kernel, where the draws so far, `(chains, draws, size)`, worth `ess`, have disappointed.

        The run loop then discards those draws as warm-up. None keeps this kernel.
        """
        return None


class Sampler(ABC):
    """An algorithm and its settings. It holds no state, so one instance serves any number of runs."""

    @abstractmethod
    def _warm_up(self, evaluator: Evaluator, chains: int, warmup: int | None, rng: Generator) -> Kernel:
        """Adapt to the target, and freeze. `warmup` is the number of steps for each chain, where the user set it."""
