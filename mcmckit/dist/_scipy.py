"""Distributions from scipy.stats, old style and new, as our own."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.density.supports import ROUNDING, Simplex
from mcmckit.dist._base import Distribution
from mcmckit.dist._family import first_failure, is_count
from mcmckit.errors import InputError, InputTypeError

_EXAMPLES = "such as mk.dist.Normal(0, 1) or scipy.stats.norm(0, 1)"
_UNBOUNDED = ("multivariate_normal", "multivariate_t", "matrix_normal", "matrix_t")
_COUNTS = ("multinomial", "dirichlet_multinomial", "multivariate_hypergeom", "random_table")


def as_distribution(given: Any) -> Distribution:
    """One of ours as it is, or one of scipy.stats wrapped."""
    if Distribution in type(given).__mro__:  # An abstract class's isinstance is slow.
        return given  # type: ignore[no-any-return]
    if isinstance(given, type):
        raise InputTypeError(f"{given.__name__} is a class. Call it with its parameters, {_EXAMPLES}.")
    kinds = {kind.__name__ for kind in type(given).__mro__}
    if "rv_frozen" in kinds:
        return _OldStyle(given, hasattr(given.dist, "logpmf"))
    if kinds & {"rv_sample", "rv_histogram"}:  # These are complete without a call.
        return _OldStyle(given, hasattr(given, "logpmf"))
    if "_ProbabilityDistribution" in kinds:
        return _NewStyle(given, "DiscreteDistribution" in kinds)
    if "multi_rv_frozen" in kinds:
        return _Multivariate(given)
    if kinds & {"rv_generic", "multi_rv_generic"}:
        name = getattr(given, "name", None) or type(given).__name__.removesuffix("_gen")
        raise InputTypeError(f"{name} is a family of distributions. Call it with its parameters, {_EXAMPLES}.")
    raise InputTypeError(f"{given!r:.80} is not a distribution. Give one {_EXAMPLES}.")


class _Univariate(Distribution):
    _movable = True

    def __init__(self, inner: Any, discrete: bool) -> None:
        self._inner, self.discrete = inner, discrete

    @property
    def shape(self) -> Shape:
        parameters = (*getattr(self._inner, "args", ()), *getattr(self._inner, "kwds", {}).values())
        if getattr(getattr(self._inner, "dist", None), "name", None) == "poisson_binom":
            parameters = ()  # The last axis of its parameter counts trials.
        return np.broadcast_shapes(*map(np.shape, (*self.support, *parameters)))

    @property
    def support(self) -> Any:
        return tuple(self._inner.support())

    def _valid(self) -> Any:
        return ~np.isnan(self.support[0])

    def _check(self) -> None:
        try:
            valid = self._valid()
        except ValueError as error:
            raise InputError(f"The parameters of {self} can't be used: {error}") from error
        if not np.all(valid):
            where = f" at {list(first_failure(valid))}" if np.ndim(valid) else ""
            raise InputError(f"The parameters of {self} are not valid{where}. See its page in SciPy's manual.")

    def _contains(self, value: Any) -> Any:
        low, high = self.support
        inside = np.isfinite(value) & (low <= value) & (value <= high)
        return inside & (value == np.round(value)) if self.discrete else inside

    def _log_density(self, value: Any) -> Any:
        return self._inner.logpmf(value) if self.discrete else self._inner.logpdf(value)


class _OldStyle(_Univariate):
    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return self._inner.logcdf(x), self._inner.logsf(x)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return np.asarray(self._inner.rvs(size=shape, random_state=rng))

    def _typical(self) -> Any:
        return self._inner.median()

    def __repr__(self) -> str:
        return f"scipy.stats.{getattr(self._inner, 'dist', self._inner).name}"


class _NewStyle(_Univariate):
    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return self._inner.logcdf(x), self._inner.logccdf(x)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        own = self.shape
        if shape[len(shape) - len(own) :] == own:
            draws = self._inner.sample(shape[: len(shape) - len(own)], rng=rng)
        else:  # `sample` can only add axes in front, not stretch one of length 1.
            draws = self._inner.icdf(rng.random(shape))
        return np.asarray(draws, dtype=np.int64 if self.discrete else float)

    def _typical(self) -> Any:
        return self._inner.median()

    def __repr__(self) -> str:
        return f"scipy.stats.{type(self._inner).__name__}"


class _Multivariate(Distribution):
    def __init__(self, inner: Any) -> None:
        self._inner, self._name = inner, type(inner).__name__.removesuffix("_frozen")
        self.discrete = self._name in _COUNTS
        self._movable = self.discrete
        if not hasattr(inner, "logpmf" if self.discrete else "logpdf"):
            mend = " Use mk.dist.LKJ." if self._name == "random_correlation" else ""
            raise InputTypeError(f"{self} has no density, so it can't be a prior or a likelihood.{mend}")
        if self._name == "normal_inverse_gamma":
            raise InputTypeError(f"{self} has two separate values. Use an InverseGamma and then a Normal.")
        self.event_ndim = (
            2 if self._name in ("wishart", "invwishart", "matrix_normal", "matrix_t", "random_table") else 1
        )

    @property
    def shape(self) -> Shape:
        if hasattr(self._inner, "dim"):
            return (self._inner.dim,) * self.event_ndim
        if hasattr(self._inner, "dims"):
            return tuple(self._inner.dims)
        return tuple(np.shape(self._inner.mean()))

    @property
    def support(self) -> Any:
        if self._name == "dirichlet":
            return Simplex()
        if self._name in _UNBOUNDED:
            return -np.inf, np.inf
        raise InputError(
            f"The values of {self} obey a constraint that no support describes, so it can be a likelihood but not a "
            "prior. For a covariance matrix, combine mk.dist.LKJ with positive scales."
        )

    def _check(self) -> None:
        """SciPy checks these when they are made, or else gives NaN."""

    def _contains(self, value: Any) -> Any:
        axes = tuple(range(-self.event_ndim, 0))
        plausible = (is_count(value) if self.discrete else np.isfinite(value)).all(axis=axes)
        return plausible if self._name in _UNBOUNDED else plausible & (self._log_density(value) != -np.inf)

    def _log_density(self, value: Any) -> Any:
        value = np.asarray(value)
        if self.discrete:  # Some insist on the type.
            value = np.where(is_count(value), value, -1).astype(np.int64)
        batch, event = value.shape[: -self.event_ndim], value.shape[-self.event_ndim :]
        if self._name in _UNBOUNDED[:2]:
            return np.reshape(self._inner.logpdf(value.reshape(-1, *event)), batch)
        if self._batch:
            return self._inner.logpmf(value)
        return np.reshape([self._score(one) for one in value.reshape(-1, *event)], batch)

    def _score(self, event: Array) -> float:
        """One event at a time: some of these take a batch on the last axis, and raise if any of it is outside."""
        if self._name.endswith("wishart") and not np.allclose(event, event.T):
            return -np.inf
        if self._name == "dirichlet" and abs(event.sum() - 1) < ROUNDING:
            event = event / event.sum()
        try:
            return float(np.squeeze(self._inner.logpmf(event) if self.discrete else self._inner.logpdf(event)))
        except (ValueError, np.linalg.LinAlgError):
            return -np.inf

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        if not hasattr(self._inner, "rvs"):
            raise InputError(f"SciPy can't draw from {self}.")
        batch = shape[: -self.event_ndim]
        size = batch if self._batch else int(np.prod(batch))
        return np.reshape(self._inner.rvs(size=size, random_state=rng), shape)

    def _typical(self) -> Any:
        if self._name == "dirichlet":
            return self._inner.mean()
        if self._name in _UNBOUNDED:
            return self._inner.loc if self._name == "multivariate_t" else self._inner.mean
        return self._draw(self.shape, np.random.default_rng(0))

    def __repr__(self) -> str:
        return f"scipy.stats.{self._name}"
