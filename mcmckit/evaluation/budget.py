"""The limits on a run's evaluations and time."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

WARMUP_SHARE = 0.5  # Warm-up stops refining once this much of a limit is gone, so that draws can follow.
EVALUATIONS, EVALUATIONS_PER_DIM = 2_000_000, 200_000  # The default, for every 1,000 effective draws asked for.


class BudgetEnded(Exception):
    """A limit was reached. The run loop catches this and returns what there is."""


@dataclass
class Budget:
    """Counts evaluations against a limit, and watches the clock."""

    max_evaluations: float = math.inf
    max_time: float = math.inf
    on_spend: Callable[[], None] | None = None
    dim: int = 1
    resumable: bool = False
    """Whether the run can go on after `max_time`, so that warm-up need not hurry."""
    evaluations: int = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def deadline(self) -> float:
        """The reading of `time.monotonic` at which the run ends."""
        return self.began + self.max_time

    def limit(self, max_evaluations: int | None, ess: float, draws: int | None) -> None:
        """Set the user's limit, or else the default: none for a fixed number of draws."""
        default = max(1, ess / 1000) * max(EVALUATIONS, EVALUATIONS_PER_DIM * self.dim) if draws is None else math.inf
        self.max_evaluations = max_evaluations or default

    def affords(self, count: float = 0) -> bool:
        """Whether warm-up can spend `count` more evaluations and still leave the kept draws their share."""
        in_time = self.resumable or time.monotonic() - self.began < WARMUP_SHARE * self.max_time
        return in_time and self.evaluations + count <= WARMUP_SHARE * self.max_evaluations

    def reserve(self, count: int) -> None:
        """Raise `BudgetEnded` unless `count` more evaluations are allowed."""
        if self.evaluations + count > self.max_evaluations:
            raise BudgetEnded("evaluations")
        if self.evaluations and time.monotonic() > self.deadline:
            raise BudgetEnded("time")
        if self.on_spend is not None:
            self.on_spend()
