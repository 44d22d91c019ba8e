"""What a proposal is, and what it is told during warm-up."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.importance import Guess, refine
from mcmckit.warmup.mixture import StudentMixture
from mcmckit.warmup.search import search


class Candidates(NamedTuple):
    """One candidate for each chain."""

    points: Array
    """`(chains, dim)`"""
    log_ratio: Array | float
    """log q(point | candidate) - log q(candidate | point), `(chains,)`. It is 0 for a symmetric proposal."""
    evaluated: Batch | None = None
    """The candidates' evaluation, where the proposal has made it already."""
    stats: Mapping[str, Array] | None = None
    """Entries for `sample_stats`, each `(chains,)`."""


class History(NamedTuple):
    """The states of the chains over the latest window of warm-up, in the proposal's coordinates."""

    points: Array
    """`(steps, chains, dim)`"""
    log_density: Array
    """`(steps, chains)`"""
    gradients: Array | None = None
    """Shaped like `points`, if a proposal `needs_gradient`."""
    worth: float = 1.0
    """The share of an independent draw that each state is worth."""


class Setting:
    """What a proposal may learn about the target before the first step."""

    def __init__(self, evaluator: Evaluator, rng: Generator) -> None:
        self.evaluator = evaluator
        """Evaluates unconstrained points: `evaluator(points)` and `evaluator.with_gradient(points)`."""
        self.dim = evaluator.dim
        self._rng = rng

    @cached_property
    def _guess(self) -> Guess:
        return refine(self.evaluator, search(self.evaluator, self._rng), self._rng)

    @property
    def _surveyed(self) -> bool:
        return "_guess" in self.__dict__

    @property
    def mixture(self) -> StudentMixture:
        """An approximation to the target in unconstrained space. Asking for it starts the search for modes."""
        return self._guess.mixture

    def _require_full_dimension(self, who: str) -> None:
        if self.evaluator.space.thin:
            raise InputError(
                f"{who} moves in your own coordinates, so it would never land on a simplex or a correlation matrix. "
                "Use an adaptive proposal, such as RandomWalk() with no scale."
            )


class Proposal(ABC):
    """Suggests a candidate for each chain in a batch.

    Only `propose` is required. The three warm-up methods each return the proposal to use from then on, which may be
    a new object; none is called once the kept draws begin.
    """

    @property
    def unconstrained(self) -> bool:
        """Whether points are in unconstrained space. If not, they are the user's own values, laid end to end."""
        return False

    @property
    def needs_gradient(self) -> bool:
        """Whether `propose_from` and `adapt` are given gradients."""
        return False

    @abstractmethod
    def propose(self, points: Array, rng: Generator) -> Candidates:
        """Candidates for the points, `(chains, dim)`. Take all randomness from `rng`."""

    def propose_from(self, chains: Batch, rng: Generator) -> Candidates:
        """As `propose`, for a proposal that uses the chains' log-density or gradient too."""
        return self.propose(chains.points if self.unconstrained else chains.values.copy(), rng)

    def prepare(self, setting: Setting) -> "Proposal":
        """Called once, before the first step."""
        return self

    def tune(self, acceptance: float, gain: float) -> "Proposal":
        """Called after each of its warm-up steps, with the mean chance of acceptance and a gain that dwindles."""
        return self

    def adapt(self, history: History) -> "Proposal":
        """Called at the end of each window of warm-up. Each window is twice as long as the last."""
        return self


class IndependentProposal(Proposal):
    """A proposal that ignores the current point, so that the candidates for many steps go into one batch."""

    @abstractmethod
    def draw(self, count: int, rng: Generator) -> Array:
        """Independent points, `(count, dim)`."""

    @abstractmethod
    def log_density(self, points: Array) -> Array:
        """The log-density of `draw`, up to a constant, `(count,)`."""

    def propose(self, points: Array, rng: Generator) -> Candidates:
        candidates = self.draw(len(points), rng)
        return Candidates(candidates, self.log_density(points) - self.log_density(candidates))


def nudged(size: float, acceptance: float, aim: float, gain: float, most: float = 1e6) -> float:
    """A step size moved towards the one that gives the acceptance rate `aim` (Robbins and Monro 1951)."""
    return float(np.clip(size * np.exp(gain * (acceptance - aim) / np.sqrt(aim * (1 - aim))), 1e-12, most))


def check_positive(value: float | None, what: str) -> None:
    if value is not None and not (isinstance(value, int | float | np.number) and 0 < value < np.inf):
        raise InputError(f"{what} is {value!r}. Give a positive number, or leave it out to have it tuned.")
