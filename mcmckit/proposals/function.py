"""A user's plain function of one point, as a proposal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import InputTypeError
from mcmckit.proposals.base import Candidates, Proposal, Setting


@dataclass(frozen=True)
class FunctionProposal(Proposal):
    """Calls `function(x, rng)` for each chain, with x in the form of the target's start."""

    function: Callable[[Any, Generator], tuple[Any, float]]
    target: Target | None = None

    def prepare(self, setting: Setting) -> Proposal:
        return replace(self, target=setting.evaluator.target)

    def propose(self, points: Array, rng: Generator) -> Candidates:
        assert self.target is not None
        candidates, log_ratio = np.empty_like(points), np.empty(len(points))
        for chain, point in enumerate(points):
            returned = self.function(self.target._present(point), rng)
            if not isinstance(returned, tuple | list) or len(returned) != 2 or np.size(returned[1]) != 1:
                raise InputTypeError(
                    f"The proposal returned {returned!r}. It must return (candidate, log_ratio), where log_ratio is "
                    "one number, log q(x | candidate) - log q(candidate | x): 0.0 for a symmetric proposal."
                )
            candidates[chain] = self.target._flatten(returned[0], "The proposal")
            log_ratio[chain] = np.asarray(returned[1], dtype=float).item()
        return Candidates(candidates, log_ratio)
