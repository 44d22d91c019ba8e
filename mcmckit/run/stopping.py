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

    @classmethod
    def aiming_at(cls, goal: float, chains: int) -> "StopRule":
        return cls(goal, max(SHORTEST, math.ceil(goal / chains)))

    def looks_done(self, values: Array) -> bool:
        """Estimate the ESS and R-hat of `(chains, draws, size)`, and plan the next look."""
        self.ess = float(np.min(rough_ess(values)))
        shortfall = MARGIN * self.goal / max(self.ess, 1)
        if shortfall <= 1:  # R-hat's excess over 1 falls about as one over the length.
            shortfall = (float(np.max(rough_rhat(values))) - 1) / (RHAT_LIMIT - 1)
        self.next_look = math.ceil(values.shape[1] * np.clip(1.03 * shortfall, 1.1, 2))
        return shortfall <= 1
