"""The stop rule, and the budget that a run has when the user gives none."""

import math
from dataclasses import dataclass

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._check import RHAT_LIMIT
from mcmckit.diagnostics._steering import rough_ess, rough_rhat

# For every 1,000 effective draws asked for:
STEPS = 400_000  # Of all the chains together.
MAX_STORED = 2**28  # Numbers: 2 GB.
SHORTEST = 100  # Draws in a chain, below which R-hat and ESS are too noisy to stop by.
WATCHED = 12
MARGIN = 1.02  # The rough ESS must clear the goal by this, so that ArviZ nearly always confirms it.


def default_draws(ess: float, chains: int, thin: int, width: int) -> int:
    """The most draws that a chain keeps."""
    return int(max(10 * SHORTEST, min(max(1, ess / 1000) * STEPS / thin, MAX_STORED / width) // chains))


@dataclass
class StopRule:
    """Decides when it is worth asking ArviZ for the verdict."""

    goal: float
    next_look: int
    """The number of draws at which to look next. Each look costs time, and is a chance to stop on a lucky reading."""
    ess: float = 0.0
    watched: Array | None = None
    """The scalars that were worst. Until they pass, the others need no look."""

    @classmethod
    def aiming_at(cls, goal: float, chains: int) -> "StopRule":
        return cls(goal, max(SHORTEST, math.ceil(goal / chains)))

    def looks_done(self, values: Array) -> bool:
        """Estimate the ESS and R-hat of `(chains, draws, size)`, and plan the next look."""
        shortfall = 0.0 if self.watched is None else self._shortfall(values[..., self.watched])[0]
        if shortfall <= 1:
            shortfall, each = self._shortfall(values)
            if len(each) > 2 * WATCHED:
                self.watched = np.argsort(-each)[:WATCHED]
        self.next_look = math.ceil(values.shape[1] * np.clip(1.03 * shortfall, 1.1, 2))
        return shortfall <= 1

    def _shortfall(self, values: Array) -> tuple[float, Array]:
        """How many times as long the run must be, in all and for each scalar."""
        ess = rough_ess(values)
        self.ess, each = float(ess.min()), MARGIN * self.goal / np.maximum(ess, 1)
        if each.max() <= 1:  # R-hat's excess over 1 falls about as one over the length.
            each = np.maximum(each, (rough_rhat(values) - 1) / (RHAT_LIMIT - 1))
        return float(each.max()), each
