"""Independent candidates from a distribution that the user chooses."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.external import External
from mcmckit.errors import InputError
from mcmckit.proposals.base import IndependentProposal, Proposal, Setting


@dataclass(frozen=True, eq=False)
class Independence(IndependentProposal):
    """Draw each candidate afresh from a scipy.stats distribution, or an object like one, in your own coordinates.

    It must be positive wherever the target is, and its tails should be at least as heavy.
    """

    distribution: Any
    _law: External | None = field(default=None, repr=False, kw_only=True)

    def prepare(self, setting: Setting) -> Proposal:
        setting._require_full_dimension("An independence proposal")
        law = External(self.distribution, setting.evaluator.space.size)
        law.check_integers(setting.evaluator.space.whole, setting.evaluator.space.value_labels())
        start = setting.evaluator.start.values
        if law.log_density(start)[0] == -np.inf:
            raise InputError(
                f"The independence proposal has zero density at the start "
                f"({setting.evaluator.space.describe(start[0])}), where the target has not. Choose a distribution "
                "that covers the whole target."
            )
        return replace(self, _law=law)

    def draw(self, count: int, rng: Generator) -> Array:
        assert self._law is not None, "prepare comes first"
        return self._law.draw(count, rng)

    def log_density(self, points: Array) -> Array:
        assert self._law is not None, "prepare comes first"
        return self._law.log_density(points)

    @property
    def is_continuous(self) -> bool:
        """Whether the prepared proposal has a density in every coordinate."""
        return self._law is not None and not self._law.discrete.any()
