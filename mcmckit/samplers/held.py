"""A block of parameters as a target of its own, with the others held: what a proposal sees inside `Gibbs`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.space import Parameter, Space
from mcmckit.density.target import Target
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.compiler import Compiler
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.proposals import Setting
from mcmckit.warmup.blocks import narrowed
from mcmckit.warmup.importance import Guess


class Block(Target):
    """Some of a target's parameters. A user's function sees one of them bare, and several as a dict."""

    def __init__(self, whole: Target, parameters: Sequence[Parameter]) -> None:
        self.columns = np.r_[tuple(p.free for p in parameters)]
        self.value_columns = np.r_[tuple(p.values for p in parameters)]
        self.label = ", ".join(p.name for p in parameters)
        self._space = Space([(p.name, p.shape, p.support) for p in parameters])
        self._start, self._keywords, self._scalar = whole._start[self.value_columns], True, False

    def named(self, values: Array) -> Any:
        """One row of values as a dict."""
        return super()._present(values)

    def _present(self, values: Any) -> Any:
        named = self.named(values)
        return named if len(named) > 1 else named[self.label]

    def read(self, returned: Any, source: str) -> Array:
        """One row of values, from what a user's function returned."""
        if isinstance(returned, Mapping):
            for name in returned.keys() - {p.name for p in self._space.parameters}:
                raise InputError(f"{source} returned {name!r} too. Return only the parameters of its block.")
        return self._flatten(returned, source)


class Held(Evaluator):
    """Evaluates a block's coordinates, row by row beside the rest of `state`.

    The extras of its batches carry the whole point, so that a step's outcome can be had without evaluating it again.
    """

    def __init__(self, whole: Evaluator, block: Block, rng: Generator) -> None:
        self.whole, self.block, self.state, self.rng = whole, block, whole.start, rng
        self.target, self.space, self.dim = block, block._space, len(block.columns)
        self.budget, self.written = whole.budget, whole.written
        self.compiler = Compiler(whole.written, False)  # Trajectories go step by step, through `with_gradient`.
        self.start = self.narrow(whole.start)

    def narrow(self, batch: Batch) -> Batch:
        columns, packed = self.block.columns, np.hstack([batch.points, batch.values, batch.extras])
        values = batch.values[:, self.block.value_columns]
        gradient = None if batch.gradient is None else batch.gradient[:, columns]
        return Batch(batch.points[:, columns], values, batch.log_density, batch.log_jacobian, packed, gradient)

    def widen(self, batch: Batch) -> Batch:
        points, values, extras = np.split(batch.extras, [self.whole.dim, self.whole.dim + self.whole.space.size], 1)
        return Batch(points, values, batch.log_density, batch.log_jacobian, extras)

    def _beside(self, rest: Array, columns: Array, own: Array) -> Array:
        if len(rest) not in (1, len(own)):
            raise InputError(
                f"The proposal for {self.block.label} evaluated {len(own)} points for {len(rest)} chains. "
                "Inside Gibbs, evaluate one point for each chain at a time."
            )
        rows = np.broadcast_to(rest, (len(own), rest.shape[1])).copy()
        rows[:, columns] = own
        return rows

    def __call__(self, points: Array) -> Batch:
        return self.narrow(self.whole(self._beside(self.state.points, self.block.columns, points)))

    def at_values(self, values: Array, rng: Generator | None = None) -> Batch:
        rows = self._beside(self.state.values, self.block.value_columns, values)
        return self.narrow(self.whole.at_values(rows, rng or self.rng))

    def with_gradient(self, points: Array, columns: Array | slice = slice(None)) -> Batch:
        rows = self._beside(self.state.points, self.block.columns, points)
        return self.narrow(self.whole.with_gradient(rows, self.block.columns[columns]))

    def seek_gradient(self) -> bool:
        return self.whole.seek_gradient()


class HeldSetting(Setting):
    """Gives a block's proposal its share of what the search learned about the whole target."""

    def __init__(self, held: Held, whole: Setting) -> None:
        super().__init__(held, whole._rng)
        self._whole, self._columns = whole, held.block.columns

    @cached_property
    def _guess(self) -> Guess:
        return narrowed(self._whole._guess, self._columns, conditional=False)
