"""The hot end of a tempered path: a proper density with exact draws."""

import math
from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.model.bound import Model
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.importance import Guess
from mcmckit.warmup.mixture import log_student

WIDTH = 10.0  # The reference's scale, in the target's deviations. The cost grows only as its logarithm.
DF = 4.0
TRIAL = 400  # Draws that show whether a reference lands where the target is positive.
LEAST_LIVE = 0.03  # The share of them that must.
NARROWINGS = 12


class Reference(ABC):
    """A normalized density in unconstrained space."""

    name: str

    @abstractmethod
    def draw(self, count: int, rng: Generator) -> Array:
        """Independent points, `(count, dim)`."""

    @abstractmethod
    def log_density(self, points: Array) -> Array:
        """`(count,)`"""


class ModelPrior(Reference):
    """It has an evaluator of its own, so that it is compiled like the target, and is not counted as it."""

    name = "the prior"

    def __init__(self, model: Model, evaluator: Evaluator) -> None:
        self._prior = model._prior()
        self._evaluator = Evaluator(self._prior, compile="auto" if evaluator.compiler._mode else False)

    def draw(self, count: int, rng: Generator) -> Array:
        values, space = self._prior.draw(count, rng), self._prior._space
        # A draw that rounds onto a bound has no point. NaN stands for it, and has zero density.
        inside = space.contains(values)[:, None]
        return np.where(inside, space.unconstrain(np.where(inside, values, self._prior._start), rng), np.nan)

    def log_density(self, points: Array) -> Array:
        return self._evaluator(points).log_density


class Wide(Reference):
    """Independent Student-t coordinates; but logistic ones where a Student-t's tail would overflow the values."""

    name = "a wide reference"

    def __init__(self, centre: Array, scale: Array, logistic: Array) -> None:
        self.centre, self.scale, self.logistic = centre, scale, logistic

    def draw(self, count: int, rng: Generator) -> Array:
        shape = (count, len(self.centre))
        standard = np.where(self.logistic, rng.logistic(size=shape), rng.standard_t(DF, shape))
        return np.asarray(self.centre + self.scale * standard)

    def log_density(self, points: Array) -> Array:
        distance = np.abs(points - self.centre) / self.scale
        terms = np.where(self.logistic, -distance - 2 * np.log1p(np.exp(-distance)), log_student(distance**2, DF, 1))
        return np.asarray(terms.sum(axis=1) - np.log(self.scale).sum())


def choose_reference(evaluator: Evaluator, guess: Guess, width: float, rng: Generator) -> Reference:
    """A model's prior, if it has draws; or else a density far wider than all that the search found."""

    def lands(reference: Reference) -> bool:
        if not evaluator.budget.affords(TRIAL):
            return bool(len(reference.draw(1, rng)))
        return bool(np.isfinite(evaluator(reference.draw(TRIAL, rng)).log_density).mean() >= LEAST_LIVE)

    if isinstance(evaluator.target, Model):
        prior = ModelPrior(evaluator.target, evaluator)
        drawable = False
        with suppress(ValueError):  # An improper prior has no draws.
            drawable = bool(len(prior.draw(1, rng)))
        if drawable and lands(prior):
            return prior
    low, centre, high = np.quantile(guess.mixture.draw(2000, rng), [0.16, 0.5, 0.84], axis=0)
    deviation, logistic = (high - low) / 2, evaluator.space.logarithmic
    known = np.array([evaluator.start.points[0], *(mode.point for mode in guess.survey.modes)])
    # At scale 1, a logistic coordinate between two bounds spans them.
    scale = np.where(logistic, np.maximum(deviation, math.sqrt(width / WIDTH)), width * deviation)
    scale = np.maximum(scale, np.abs(known - centre).max(axis=0) / np.where(logistic, 3, 1))
    for share in np.linspace(0, 1, NARROWINGS):  # Walls that the bounds don't declare may leave no room to be wide.
        wide = Wide(centre, scale ** (1 - share) * (deviation / 4) ** share, logistic)
        if lands(wide):
            break
    if share:
        wide.name = "a reference narrowed to where the density is positive"
    return wide
