"""Distributions on the whole real line."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy import float64
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._family import FINITE, POSITIVE, Family, Rule
from mcmckit.dist._numbers import LOG_2, LOG_PI, LOG_ROOT_2PI, log, numbers, softplus, special, spread, total
from mcmckit.dist._tails import log_betainc, symmetric_tails
from mcmckit.errors import InputError

NEAR_CENTRE = 1e-3  # Inside this, two terms of a series give Student's distribution function to 1e-15.


class Normal(Family):
    """The normal distribution. `sd` is the standard deviation."""

    _rules: ClassVar[dict[str, Rule]] = {"mean": FINITE, "sd": POSITIVE}
    _everywhere = True

    def __init__(self, mean: Any = 0.0, sd: Any = 1.0) -> None:
        self._mean, self._sd = numbers(mean), numbers(sd)

    def _log_density(self, value: Any) -> Any:
        z = (value - self._mean) / self._sd
        return -0.5 * z * z - (log(self._sd) + LOG_ROOT_2PI)

    def _total(self, value: Any) -> Any:
        mean, sd = self._mean, self._sd
        if not getattr(value, "ndim", 0):
            z = (value - mean) / sd
            return -0.5 * z * z - log(sd) - LOG_ROOT_2PI
        z = value if type(mean) is float64 and not mean else value - mean
        if sd.ndim:
            z = (z / sd).ravel()
            return -0.5 * z.dot(z) - spread(np.log(sd), z.size) - z.size * LOG_ROOT_2PI
        z = z.ravel().astype(float, copy=False)
        return -0.5 * z.dot(z) / sd / sd - z.size * (log(sd) + LOG_ROOT_2PI)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = (x - self._mean) / self._sd
        return special.log_ndtr(z), special.log_ndtr(-z)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.normal(self._mean, self._sd, shape)

    def _typical(self) -> Any:
        return self._mean


class _LocationScale(Family):
    _rules: ClassVar[dict[str, Rule]] = {"loc": FINITE, "scale": POSITIVE}
    _everywhere = True

    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._loc, self._scale = numbers(loc), numbers(scale)

    @abstractmethod
    def _fall(self, z: Any) -> Any:
        """The part of minus the log-density that depends on the standardized value."""

    @abstractmethod
    def _log_area(self) -> Any:
        """The log of the integral of exp(-fall)."""

    def _log_density(self, value: Any) -> Any:
        return -(log(self._scale) + self._log_area()) - self._fall((value - self._loc) / self._scale)

    def _total(self, value: Any) -> Any:
        z = (value - self._loc) / self._scale
        return -total(self._fall(z)) - spread(log(self._scale) + self._log_area(), z.size)

    def _typical(self) -> Any:
        return self._loc


class StudentT(_LocationScale):
    """Student's t with `df` degrees of freedom. `scale` is not its standard deviation."""

    _rules: ClassVar[dict[str, Rule]] = {"df": POSITIVE, "loc": FINITE, "scale": POSITIVE}

    def __init__(self, df: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._df, self._loc, self._scale = numbers(df), numbers(loc), numbers(scale)

    def _fall(self, z: Any) -> Any:
        return (self._df + 1) / 2 * np.log1p(z * z / self._df)

    def _log_area(self) -> Any:
        return special.betaln(self._df / 2, 0.5) + log(self._df) / 2

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        df, z = self._df, (x - self._loc) / self._scale
        far = np.where(z < 0, -z, z)
        # The incomplete beta function has no derivative at the centre, where half-t priors are cut.
        near = np.log(0.5 - far * (1 - (df + 1) / (6 * df) * z * z) * np.exp(-self._log_area()))
        beyond = log_betainc(df / 2, 0.5, df / (df + z * z)) - LOG_2
        return symmetric_tails(z, np.where(far < NEAR_CENTRE, near, beyond))

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return self._loc + self._scale * rng.standard_t(self._df, shape)


class Cauchy(_LocationScale):
    """The Cauchy distribution, with median `loc` and quartiles `scale` either side."""

    def _fall(self, z: Any) -> Any:
        return np.log1p(z * z)

    def _log_area(self) -> Any:
        return LOG_PI

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = (x - self._loc) / self._scale
        return np.log(np.arctan2(1.0, -z)) - LOG_PI, np.log(np.arctan2(1.0, z)) - LOG_PI

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return self._loc + self._scale * rng.standard_cauchy(shape)


class Laplace(_LocationScale):
    """The density exp(-|x - loc| / scale) / (2 scale)."""

    def _fall(self, z: Any) -> Any:
        return abs(z)

    def _log_area(self) -> Any:
        return LOG_2

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = (x - self._loc) / self._scale
        return symmetric_tails(z, np.where(z < 0, z, -z) - LOG_2)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.laplace(self._loc, self._scale, shape)


class Logistic(_LocationScale):
    """The distribution function 1 / (1 + exp(-(x - loc) / scale))."""

    def _fall(self, z: Any) -> Any:
        return 2 * np.logaddexp(z / 2, z / -2)

    def _log_area(self) -> Any:
        return 0.0

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = (x - self._loc) / self._scale
        return -softplus(-z), -softplus(z)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.logistic(self._loc, self._scale, shape)


class Flat(Family):
    """An improper prior: log-density 0 on the whole real line. It can't be drawn from."""

    def _log_density(self, value: Any) -> Any:
        return np.zeros(np.shape(value))

    def _total(self, value: Any) -> Any:
        return 0.0

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        raise InputError(f"{self} is improper, so it can't be truncated. Use Uniform(low, high), or shift a HalfFlat.")

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        raise InputError(f"{self} is improper, so it has no draws. Use a proper prior, such as a wide Normal.")

    def _typical(self) -> Any:
        return 0.0


class HalfFlat(Flat):
    """An improper prior: log-density 0 on the positive numbers. It can't be drawn from."""

    _ends = (0.0, np.inf)

    def _typical(self) -> Any:
        return 1.0
