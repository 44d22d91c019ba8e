"""What NUTS, Slice and Gibbs share: updates of some or all of the coordinates, their warm-up and their kernel."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.evaluation.budget import BudgetEnded
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import Setting
from mcmckit.samplers.base import Kernel, Remarks, Steps
from mcmckit.samplers.tuning import gain, windows
from mcmckit.warmup.importance import Guess


class Update(ABC):
    """A move that keeps the target invariant, with the tuning of one run."""

    warmup = 0
    """The steps that it needs to tune itself."""

    @abstractmethod
    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        """One step of every chain. In warm-up `gain` is positive: the update tunes itself, and remembers the step."""

    def run(self, state: Batch, planned: int, wanted: int, rng: Generator) -> Iterator[Steps]:
        """The first `wanted` steps of `planned`, in pieces."""
        for _ in range(wanted):
            steps = self.step(state, rng)
            state = steps.states
            yield steps

    @abstractmethod
    def adapt(self, fit: bool) -> None:
        """End a window of warm-up: fit a shape to the remembered steps if asked to, and forget them."""

    @abstractmethod
    def remarks(self) -> Remarks:
        """What it is, as tuned so far."""

    def take_care(self) -> bool:
        """Aim for smaller steps, after divergences. False if it can't."""
        return False


class UpdateKernel(Kernel):
    """Repeats one update."""

    def __init__(self, evaluator: Evaluator, guess: Guess, update: Update, state: Batch) -> None:
        self.evaluator, self.guess, self.update, self.state = evaluator, guess, update, state
        self._remarks = update.remarks()
        self._remarks.problems[:0] = guess.survey.problems
        self._rates: list[Array] = []
        self._ended: BudgetEnded | None = None

    @classmethod
    def warmed(
        cls, setting: Setting, update: Update, chains: int, warmup: int | None, rng: Generator
    ) -> "UpdateKernel":
        guess = setting._guess
        steps = 0 if guess.survey.problems else update.warmup if warmup is None else warmup
        state = _tune(setting.evaluator, update, guess.spread(chains, rng), steps, rng)
        return cls(setting.evaluator, guess, update, state)

    def remarks(self) -> Remarks:
        rate = float(np.concatenate(self._rates, axis=None).mean()) if self._rates else None
        return replace(self._remarks, acceptance_rate=rate, notes=self.update.remarks().notes)

    def move_to(self, state: Batch) -> bool:
        self.state = state._replace(gradient=None)
        return True

    def advance(self, planned: int, wanted: int, rng: Generator) -> Steps:
        if self._ended is not None:
            raise self._ended
        pieces = []
        try:
            for piece in self.update.run(self.state, planned, wanted, rng):
                pieces.append(piece)
        except BudgetEnded as ended:  # A step's cost can't be foreseen, so the steps before it are handed over first.
            if not pieces:
                raise
            self._ended = ended
        self.state = pieces[-1].states.take(slice(-len(self.state.points), None))
        stats = {name: np.concatenate([piece.stats[name] for piece in pieces]) for name in pieces[0].stats}
        if "acceptance_rate" in stats:
            self._rates.append(stats["acceptance_rate"])
        return Steps(concatenate([piece.states._replace(gradient=None) for piece in pieces]), stats)

    def revised(self, values: Array, stats: dict[str, Array], ess: float, rng: Generator) -> Kernel | None:
        assert self.guess is not None
        if not np.any(stats.get("diverging", False)) or not self.update.take_care():
            return None
        state = _tune(self.evaluator, self.update, self.state, self.update.warmup // 2, rng)
        return UpdateKernel(self.evaluator, self.guess, self.update, state)


def _tune(evaluator: Evaluator, update: Update, state: Batch, steps: int, rng: Generator) -> Batch:
    lengths = windows(steps)
    for number, length in enumerate(lengths):
        for count in range(length):
            if not evaluator.budget.affords():
                return state
            state = update.step(state, rng, gain(2 * number + count)).states
        update.adapt(fit=number < len(lengths) - 1)
    return state
