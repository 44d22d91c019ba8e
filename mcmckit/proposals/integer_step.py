"""A symmetric move of one or two integer parameters."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.proposals.base import Candidates, Proposal, Setting

LONGEST = 1000.0
PAIRS = 0.25  # The share of steps that move two at once, as swapping one indicator for another takes.


@dataclass(frozen=True, eq=False)
class IntegerStep(Proposal):
    """Change one integer parameter, or sometimes two, by a step of any size; a finite range wraps around.

    It leaves the other parameters alone, so mix it with a proposal that moves them.
    """

    _columns: Array | None = field(default=None, repr=False, kw_only=True)
    _ranges: Array | None = field(default=None, repr=False, kw_only=True)

    def prepare(self, setting: Setting) -> Proposal:
        space = setting.evaluator.space
        if not space.whole.any():
            raise InputError("IntegerStep found no integer parameter. Give one the bounds mk.Integer(low, high).")
        return replace(self, _columns=np.flatnonzero(space.whole), _ranges=space.ranges)

    def propose(self, points: Array, rng: Generator) -> Candidates:
        assert self._columns is not None and self._ranges is not None, "prepare comes first"
        candidates = points.copy()
        for rows in (
            np.arange(len(points)),
            np.flatnonzero(rng.random(len(points)) < PAIRS * (len(self._columns) > 1)),
        ):
            columns = self._columns[rng.integers(len(self._columns), size=len(rows))]
            low, high = self._ranges[columns].T
            count = high - low + 1
            sizes = np.floor(np.clip(count, 2, LONGEST) ** rng.random(len(rows)))
            moved = candidates[rows, columns] + sizes * (2 * rng.integers(2, size=len(rows)) - 1)
            candidates[rows, columns] = np.where(count < np.inf, low + np.mod(moved - low, count), moved)
        return Candidates(candidates, 0.0)
