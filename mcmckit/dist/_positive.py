"""Distributions on the positive numbers."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._family import FINITE, POSITIVE, Family, Rule, needs_one_of
from mcmckit.dist._numbers import (
    LOG_2,
    LOG_PI,
    LOG_ROOT_2PI,
    inner,
    is_settled,
    log,
    log_gamma,
    numbers,
    require,
    special,
    spread,
    total,
    xlogy,
)
from mcmckit.dist._tails import gamma_tails, log_complement

SMALLEST, LARGEST = np.finfo(float).tiny, np.finfo(float).max


def _representable(draws: Any) -> Any:
    """Small shapes give draws that round to 0 or overflow, and so would lie outside the support."""
    return np.clip(draws, SMALLEST, LARGEST)


class _Positive(Family):
    _ends = (0.0, np.inf)


class HalfNormal(_Positive):
    """The absolute value of a `Normal(0, sd)`."""

    _rules: ClassVar[dict[str, Rule]] = {"sd": POSITIVE}

    def __init__(self, sd: Any = 1.0) -> None:
        self._sd = numbers(sd)

    def _log_density(self, value: Any) -> Any:
        z = value / self._sd
        return -0.5 * z * z - (log(self._sd) + (LOG_ROOT_2PI - LOG_2))

    def _total(self, value: Any) -> Any:
        z = value / self._sd
        return -0.5 * inner(z, z) - spread(log(self._sd) + (LOG_ROOT_2PI - LOG_2), z.size)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = x / self._sd
        return np.log(special.erf(z / 2**0.5)), LOG_2 + special.log_ndtr(-z)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return np.abs(rng.normal(0, self._sd, shape))

    def _typical(self) -> Any:
        return 0.6745 * self._sd  # The median.


class HalfCauchy(_Positive):
    """The absolute value of a `Cauchy(0, scale)`. Its median is `scale`."""

    _rules: ClassVar[dict[str, Rule]] = {"scale": POSITIVE}

    def __init__(self, scale: Any = 1.0) -> None:
        self._scale = numbers(scale)

    def _log_density(self, value: Any) -> Any:
        z = value / self._scale
        return (LOG_2 - LOG_PI) - log(self._scale) - log(1 + z * z)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = x / self._scale
        return np.log(np.arctan(z) * (2 / np.pi)), np.log(np.arctan2(1.0, z) * (2 / np.pi))

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return self._scale * np.abs(rng.standard_cauchy(shape))

    def _typical(self) -> Any:
        return self._scale


class LogNormal(_Positive):
    """The exponential of a `Normal(mu, sigma)`: `mu` and `sigma` describe the log of the value."""

    _rules: ClassVar[dict[str, Rule]] = {"mu": FINITE, "sigma": POSITIVE}

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0) -> None:
        self._mu, self._sigma = numbers(mu), numbers(sigma)

    def _contains(self, value: Any) -> Any:
        return (value > 0) & (value < np.inf)

    def _log_density(self, value: Any) -> Any:
        logs = log(value)
        z = (logs - self._mu) / self._sigma
        return -0.5 * z * z - logs - (log(self._sigma) + LOG_ROOT_2PI)

    def _total(self, value: Any) -> Any:
        logs = log(value)
        z = (logs - self._mu) / self._sigma
        return -0.5 * inner(z, z) - total(logs) - spread(log(self._sigma) + LOG_ROOT_2PI, z.size)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        z = (np.log(x) - self._mu) / self._sigma
        return special.log_ndtr(z), special.log_ndtr(-z)

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return _representable(rng.lognormal(self._mu, self._sigma, shape))

    def _typical(self) -> Any:
        return np.exp(self._mu)


class _RateOrScale(_Positive):
    _optional = ("rate", "scale")
    _rate: Any
    _scale: Any

    def _decay(self) -> Any:
        return 1 / self._scale if self._rate is None else self._rate


class Exponential(_RateOrScale):
    """Waiting times. Write `Exponential(rate=...)` or `Exponential(scale=...)`: the mean is scale, or 1 / rate."""

    _rules: ClassVar[dict[str, Rule]] = {"rate": POSITIVE, "scale": POSITIVE}

    def __init__(self, *unnamed: Any, rate: Any = None, scale: Any = None) -> None:
        if unnamed or (rate is None) == (scale is None):
            raise needs_one_of("Exponential", "Exponential(rate=...)", "Exponential(scale=...), where scale = 1 / rate")
        self._rate, self._scale = numbers(rate), numbers(scale)

    def _log_density(self, value: Any) -> Any:
        rate = self._decay()
        return log(rate) - rate * value

    def _total(self, value: Any) -> Any:
        rate = self._decay()
        linear = inner(rate, value) if rate.ndim else rate * total(value)
        return spread(log(rate), getattr(value, "size", 1)) - linear

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        above = -self._decay() * x
        return log_complement(above), above

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.exponential(1 / self._decay(), shape)

    def _typical(self) -> Any:
        return LOG_2 / self._decay()


class Gamma(_RateOrScale):
    """Write `Gamma(shape, rate=...)` or `Gamma(shape, scale=...)`: the mean is shape * scale, or shape / rate."""

    _rules: ClassVar[dict[str, Rule]] = {"shape": POSITIVE, "rate": POSITIVE, "scale": POSITIVE}

    def __init__(self, shape: Any, *unnamed: Any, rate: Any = None, scale: Any = None) -> None:
        if unnamed or (rate is None) == (scale is None):
            raise needs_one_of("Gamma", "Gamma(shape, rate=...)", "Gamma(shape, scale=...), where scale = 1 / rate")
        self._shape, self._rate, self._scale = numbers(shape), numbers(rate), numbers(scale)

    def _log_density(self, value: Any) -> Any:
        shape, rate = self._shape, self._decay()
        return xlogy(shape - 1, value) - rate * value + (shape * log(rate) - log_gamma(shape))

    def _total(self, value: Any) -> Any:
        shape, rate = self._shape, self._decay()
        constant = spread(shape * log(rate) - log_gamma(shape), getattr(value, "size", 1))
        quick = constant + inner(shape - 1, log(value)) - inner(rate, value)
        return quick if is_settled(quick) else total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return gamma_tails(self._shape, x * self._decay())

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return _representable(rng.gamma(self._shape, 1 / self._decay(), shape))

    def _typical(self) -> Any:
        return self._shape / self._decay()  # The median of a vague Gamma(0.001, ...) all but underflows.


class _ShapeAndScale(_Positive):
    _rules: ClassVar[dict[str, Rule]] = {"shape": POSITIVE, "scale": POSITIVE}

    def __init__(self, shape: Any, scale: Any) -> None:
        self._shape, self._scale = numbers(shape), numbers(scale)


class InverseGamma(_ShapeAndScale):
    """The reciprocal of a `Gamma(shape, rate=scale)`. The density goes as x^(-shape - 1) exp(-scale / x)."""

    def _contains(self, value: Any) -> Any:
        return (value > 0) & (value < np.inf)

    def _log_density(self, value: Any) -> Any:
        shape, scale = self._shape, self._scale
        return shape * log(scale) - log_gamma(shape) - (shape + 1) * log(value) - scale / value

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        above, below = gamma_tails(self._shape, self._scale / x)
        return below, above

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return _representable(self._scale / rng.standard_gamma(self._shape, shape))

    def _typical(self) -> Any:
        return self._scale / self._shape


class Weibull(_ShapeAndScale):
    """Lifetimes that exceed x with chance exp(-(x / scale)^shape)."""

    def _log_density(self, value: Any) -> Any:
        shape, z = self._shape, value / self._scale
        return xlogy(shape - 1, z) - z**shape + (log(shape) - log(self._scale) + require(shape > 0))

    def _total(self, value: Any) -> Any:
        shape, logs = self._shape, np.log(value / self._scale)
        quick = total((shape - 1) * logs - np.exp(shape * logs)) + spread(log(shape) - log(self._scale), logs.size)
        return quick if is_settled(quick) else total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        above = -((x / self._scale) ** self._shape)
        return log_complement(above), above

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return _representable(self._scale * rng.weibull(self._shape, shape))

    def _typical(self) -> Any:
        return self._scale
