"""Distributions from scipy.stats, and objects like them, behind one interface."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.errors import InputError, InputTypeError

NEEDS = (
    "Give a scipy.stats distribution with its parameters, such as scipy.stats.norm(0, 2), or an object with the "
    "methods rvs(size, random_state) and logpdf(x)."
)


class External:
    """A distribution over rows of `size` values, in the user's coordinates.

    `distribution` is one of scipy.stats, old style or new; an object with `rvs` and `logpdf` or `pdf`; or a list of
    univariate ones, one for each value. A single univariate one serves every value independently.
    """

    def __init__(self, distribution: Any, size: int) -> None:
        if isinstance(distribution, list | tuple):
            if len(distribution) != size:
                raise _mismatch(len(distribution), size)
            self._parts = [_Part(each, 1) for each in distribution]
        else:
            self._parts = [_Part(distribution, size)]
        self.size = size
        self.discrete = np.concatenate([np.full(part.size, part.discrete) for part in self._parts])
        """Which values have a mass function and not a density, `(size,)`."""

    def check_integers(self, whole: Array, labels: list[str]) -> None:
        """Refuse a continuous distribution for a value that must be an integer."""
        for index in np.flatnonzero(whole & ~self.discrete):
            raise InputError(
                f"{labels[index]} is an integer, on which a continuous proposal never lands. Give a discrete "
                "distribution, such as scipy.stats.poisson(5), or a list with one for each value."
            )

    def draw(self, n: int, rng: Generator) -> Array:
        """Independent draws, `(n, size)`."""
        return np.hstack([part.draw(n, rng) for part in self._parts])

    def log_density(self, values: Array) -> Array:
        """The normalized log-density of each row, `(n,)`. It is -inf outside the support, and never NaN."""
        if not len(values):
            return np.empty(0)
        columns = np.split(values, len(self._parts), axis=1)
        with np.errstate(all="ignore"):
            total = sum(part.log_density(own) for part, own in zip(self._parts, columns, strict=True))
        return np.where(np.isnan(total), -np.inf, total)


class _Part:
    """One distribution, whose shapes are learnt from a trial draw."""

    def __init__(self, distribution: Any, size: int) -> None:
        self.size = size
        kinds = {kind.__name__ for kind in type(distribution).__mro__}
        self._sample = _sampler(distribution)
        self.discrete, self._score = _scorer(distribution, "DiscreteDistribution" in kinds)
        # These take their batch on the last axis, though they draw it on the first.
        self._batch_last = bool(kinds & {"dirichlet_frozen", "wishart_frozen", "invwishart_frozen"})
        count = size + 1  # Unlike `size`, so that the two axes can't be confused.
        try:
            self._parameters: Shape = np.shape(distribution.support()[0]) if "rv_frozen" in kinds else ()
            trial = self._raw(count, np.random.default_rng(0))
        except (TypeError, ValueError) as error:
            raise InputError(f"The proposal {distribution!r} can't draw: {error} {NEEDS}") from error
        if trial.shape[:1] != (count,):
            raise InputError(f"Asked for {count} draws, the proposal gave shape {trial.shape}. Give one row a draw.")
        if np.isnan(trial).any():
            raise InputError(f"The proposal {distribution!r} draws NaN. Check its parameters.")
        if not np.array_equal(trial, self._raw(count, np.random.default_rng(0))):
            raise InputError("The proposal ignores the generator it is given. Draw with random_state, to obey seed.")
        self._event = trial.shape[1:]
        if math.prod(self._event) not in (1, size):
            raise _mismatch(math.prod(self._event), size)
        self._repeats = size // math.prod(self._event)
        shape = np.shape(self._scores(trial))
        if shape[:1] != (count,) or math.prod(shape[1:]) not in (1, size):
            raise InputError(f"For {count} points the proposal's density has shape {shape}. Give one number a point.")

    def _raw(self, n: int, rng: Generator) -> Array:
        return np.asarray(self._sample((n, *self._parameters) if self._parameters else n, rng), dtype=float)

    def _scores(self, events: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._score(np.moveaxis(events, 0, -1) if self._batch_last else events), dtype=float)

    def draw(self, n: int, rng: Generator) -> Array:
        return self._raw(n * self._repeats, rng).reshape(n, self.size) if n else np.empty((0, self.size))

    def log_density(self, values: Array) -> Array:
        try:
            scores = self._scores(values.reshape(-1, *self._event).copy())
        except ValueError:
            if not self._batch_last:
                raise
            # These raise outside their support, so narrow the batch down to the points that are.
            if len(values) == 1:
                return np.array([-np.inf])
            return np.concatenate([self.log_density(half) for half in np.array_split(values, 2)])
        return np.asarray(scores.reshape(len(values), -1).sum(axis=1))


def _sampler(distribution: Any) -> Callable[[Any, Generator], Any]:
    if isinstance(distribution, type):
        raise InputTypeError(f"The proposal is the class {distribution.__name__}. Call it with its parameters.")
    if hasattr(distribution, "rvs"):
        keyword = "rng" if "rng" in inspect.signature(distribution.rvs).parameters else "random_state"
        return lambda size, rng: distribution.rvs(size=size, **{keyword: rng})
    if hasattr(distribution, "sample"):
        return lambda size, rng: distribution.sample(size, rng=rng)
    raise InputTypeError(f"The proposal {distribution!r} has no method rvs. {NEEDS}")


def _scorer(distribution: Any, known_discrete: bool) -> tuple[bool, Callable[[Array], Any]]:
    """Whether the distribution is discrete, and its log-density or log-mass function."""
    # Each style of scipy.stats has all four methods on some objects that mean only two of them.
    family = getattr(distribution, "dist", distribution)
    for name in ("logpmf",) if known_discrete else ("logpdf", "pdf", "logpmf", "pmf"):
        if hasattr(distribution, name) and (hasattr(family, name) or not hasattr(family, "rvs")):
            method = getattr(distribution, name)
            return name.endswith("pmf"), method if name.startswith("log") else _log_of(method)
    raise InputTypeError(f"The proposal {distribution!r} has no method logpdf or pdf. {NEEDS}")


def _log_of(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    return lambda values: np.log(function(values))


def _mismatch(has: int, size: int) -> InputError:
    return InputError(
        f"The proposal has {has} dimensions and the target has {size}. Give one distribution of {size} dimensions, "
        f"a list of {size} univariate ones, or one univariate one to serve every coordinate."
    )
