"""Distributions on an interval or on the circle."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._family import FINITE, NOT_NEGATIVE, POSITIVE, Family, Rule, check_order
from mcmckit.dist._numbers import LOG_ROOT_2PI, is_settled, log, numbers, require, special, spread, total, xlogy
from mcmckit.dist._tails import log_betainc


class _Between(Family):
    _movable = True

    def __init__(self, low: Any, high: Any) -> None:
        self._low, self._high = numbers(low), numbers(high)

    @property
    def support(self) -> Any:
        return self._low, self._high

    def _check(self) -> None:
        super()._check()
        check_order(type(self).__name__, self._low, self._high, self._low < self._high)

    def _valid(self) -> Any:
        return super()._valid() & (self._low < self._high)


class Uniform(_Between):
    """Equal density from `low` to `high`."""

    _rules: ClassVar[dict[str, Rule]] = {"low": FINITE, "high": FINITE}

    def __init__(self, low: Any = 0.0, high: Any = 1.0) -> None:
        self._low, self._high = numbers(low), numbers(high)

    def _height(self) -> Any:
        width = self._high - self._low
        return require(width > 0) - log(width)

    def _log_density(self, value: Any) -> Any:
        return self._height() + np.zeros(np.shape(value))

    def _total(self, value: Any) -> Any:
        return spread(self._height(), getattr(value, "size", 1))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return np.log(x - self._low) + self._height(), np.log(self._high - x) + self._height()

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.uniform(self._low, self._high, shape)

    def _typical(self) -> Any:
        return self._low / 2 + self._high / 2


class LogUniform(_Between):
    """Density proportional to 1 / x from `low` to `high`, which are values and not their logs."""

    _rules: ClassVar[dict[str, Rule]] = {"low": POSITIVE, "high": POSITIVE}

    def _height(self) -> Any:
        return require(self._high > self._low) - np.log(log(self._high) - log(self._low))

    def _log_density(self, value: Any) -> Any:
        return self._height() - log(value)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return np.log(np.log(x / self._low)) + self._height(), np.log(np.log(self._high / x)) + self._height()

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return np.clip(np.exp(rng.uniform(np.log(self._low), np.log(self._high), shape)), self._low, self._high)

    def _typical(self) -> Any:
        return np.sqrt(self._low) * np.sqrt(self._high)


class Beta(Family):
    """A number from 0 to 1, with mean a / (a + b)."""

    _rules: ClassVar[dict[str, Rule]] = {"a": POSITIVE, "b": POSITIVE}
    _ends = (0.0, 1.0)

    def __init__(self, a: Any, b: Any) -> None:
        self._a, self._b = numbers(a), numbers(b)

    def _height(self) -> Any:
        return require((self._a > 0) & (self._b > 0)) - special.betaln(self._a, self._b)

    def _log_density(self, value: Any) -> Any:
        return xlogy(self._a - 1, value) + xlogy(self._b - 1, 1 - value) + self._height()

    def _total(self, value: Any) -> Any:
        terms = (self._a - 1) * log(value) + (self._b - 1) * log(1 - value)
        quick = total(terms) + spread(self._height(), terms.size)
        return quick if is_settled(quick) else total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        # Traced shapes are refused here, since XLA takes minutes over their gradient.
        a, b = np.asarray(self._a), np.asarray(self._b)
        return log_betainc(a, b, x), log_betainc(b, a, 1 - x)

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        # Small shapes give draws that round to an end, where the density is infinite.
        return np.clip(rng.beta(self._a, self._b, shape), np.finfo(float).tiny, np.nextafter(1, 0))

    def _typical(self) -> Any:
        return self._a / (self._a + self._b)


class VonMises(Family):
    """An angle in radians, near `mean`. Draws lie from -pi to pi; any real angle has a density."""

    _rules: ClassVar[dict[str, Rule]] = {"mean": FINITE, "concentration": NOT_NEGATIVE}
    _ends = (-np.pi, np.pi)
    _periodic = _everywhere = True

    def __init__(self, mean: Any, concentration: Any) -> None:
        self._mean, self._concentration = numbers(mean), numbers(concentration)

    def _contains(self, value: Any) -> Any:
        return np.isfinite(value)

    def _log_density(self, value: Any) -> Any:
        kappa, half = self._concentration, np.sin((value - self._mean) / 2)
        return -2 * kappa * half * half + (require(kappa >= 0) - log(special.i0e(kappa)) - 2 * LOG_ROOT_2PI)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        from scipy.stats import vonmises

        kappa = np.maximum(self._concentration, np.finfo(float).tiny)
        start, here, end = (vonmises.cdf(angle - self._mean, kappa) for angle in (-np.pi, x, np.pi))
        return np.log(np.maximum(here - start, 0)), np.log(np.maximum(end - here, 0))

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        return _wrapped(rng.vonmises(0, self._concentration, shape) + self._mean)

    def _typical(self) -> Any:
        return np.clip(_wrapped(self._mean), -3.14, 3.14)  # Strictly inside the ends.


def _wrapped(angle: Any) -> Any:
    return (angle + np.pi) % (2 * np.pi) - np.pi
