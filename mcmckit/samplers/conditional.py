"""A block of `Gibbs` that is drawn from its exact conditional, and a test of that conditional."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit.diagnostics import Problem
from mcmckit.errors import InputError
from mcmckit.evaluation.batch import Batch, concatenate
from mcmckit.proposals import Setting
from mcmckit.samplers.base import Remarks, Steps
from mcmckit.samplers.held import Block
from mcmckit.samplers.slice import WIDE, Sweep, slice_step
from mcmckit.samplers.updates import Update

TRIALS = 1500  # Enough to see, in one dimension, a mean that is off by a fifth of a deviation, or a deviation by 20%.
TRIAL_COST = 10  # Evaluations, generously.
FALSE_ALARM = 1e-5


class Conditional(Update):
    """Calls `function(point, rng)` for each chain."""

    warmup = 100  # It has nothing to tune, but the chains must forget their starts.

    def __init__(self, function: Callable[..., Any], setting: Setting, block: Block) -> None:
        self.function, self.evaluator, self.block = function, setting.evaluator, block
        self._whole = Block(self.evaluator.target, self.evaluator.space.parameters)
        self._source = f"The conditional of {block.label}"
        self._tested = not setting._guess.survey.problems and self.evaluator.budget.affords(TRIALS * TRIAL_COST)
        self._problems = self._test(setting) if self._tested else []

    def step(self, state: Batch, rng: Generator, gain: float = 0.0) -> Steps:
        values, describe = state.values.copy(), self.evaluator.space.describe
        for row, point in zip(values, state.values.copy(), strict=True):
            try:
                drawn = self.function(self._whole.named(point), rng)
            except Exception as error:
                error.add_note(f"{self._source} was called as f(point, rng), at {describe(row)}.")
                raise
            row[self.block.value_columns] = self.block.read(drawn, self._source)
        batch = self.evaluator.at_values(values, rng)
        for row in values[batch.log_density == -np.inf]:
            raise InputError(
                f"{self._source} drew a point where the density is zero: {describe(row)}. Check it against "
                "log_density and the bounds. If it only rounded onto a bound, clip it to just inside."
            )
        return Steps(batch, {})

    def _test(self, setting: Setting) -> list[Problem]:
        """Follow draws by a reversible step that knows only the density. If they are right, no change has a drift.

        Each change is then symmetric about zero wherever the other parameters are, so Hoeffding's bound holds exactly.
        """
        rng, columns = setting._rng, self.block.columns
        drawn = self.step(setting._guess.resample(TRIALS, rng), rng).states
        sweep = Sweep(setting, columns)
        sweep.directions[len(sweep.smooth) :] *= WIDE
        moved = slice_step(self.evaluator, drawn, rng.choice(sweep.directions, TRIALS), rng)[0]
        ends = concatenate([drawn, moved])
        own = ends.values[:, self.block.value_columns]
        table = np.column_stack([own, np.abs(own - np.median(own, axis=0)), ends.log_density - ends.log_jacobian])
        changes = table[TRIALS:] - table[:TRIALS]
        scores = np.nan_to_num(changes.sum(axis=0) / np.linalg.norm(changes, axis=0))
        if np.abs(scores).max() < np.sqrt(2 * np.log(2 * len(scores) / FALSE_ALARM)):
            return []
        text = (
            f"{self._source} disagrees with log_density, by {np.abs(scores).max():.0f} standard errors. Check both "
            "formulas (a variance for a deviation? a rate for a scale?), or give that block mk.Slice()."
        )
        return [Problem(text, "conditional", self.block._space.parameters[0].name)]

    def adapt(self, fit: bool) -> None:
        """It has no shape to fit."""

    def remarks(self) -> Remarks:
        notes = [] if self._tested else [f"{self._source} was not tested against log_density."]
        return Remarks("exact conditional", list(self._problems), notes)
