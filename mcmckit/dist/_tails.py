"""Logs of tail probabilities that stay accurate where the probabilities themselves underflow."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit.dist._base import Distribution
from mcmckit.dist._numbers import LOG_2, is_traced, special

TINY = 1e-200  # Below this a tail comes from its continued fraction, well before it or its derivative underflows.
DEPTH = 8  # That far out, 30 standard deviations or more, this many terms of a fraction give twelve digits.


def log_complement(log_chance: Any) -> Any:
    """log(1 - exp(x)), by whichever form doesn't cancel (Mächler 2012)."""
    return np.where(log_chance > -LOG_2, np.log(-np.expm1(log_chance)), np.log1p(-np.exp(log_chance)))


def _log_or(chance: Any, far: Callable[[], Any]) -> Any:
    small = chance < TINY
    if not is_traced(small) and not np.count_nonzero(small):
        return np.log(chance)
    with np.errstate(all="ignore"):
        return np.where(small, far(), np.log(chance))


def gamma_tails(a: Any, x: Any) -> tuple[Any, Any]:
    """Logs of the regularized lower and upper incomplete gamma functions."""

    def front() -> Any:
        return a * np.log(x) - x - special.gammaln(a)

    def far_below() -> Any:
        rest = a + 2 * DEPTH
        for k in range(DEPTH - 1, -1, -1):
            rest = a + 2 * k - (a + k) * x / (a + 2 * k + 1 + (k + 1) * x / rest)
        return front() - np.log(rest)

    def far_above() -> Any:
        rest = x - a + 2 * DEPTH + 1
        for k in range(DEPTH, 0, -1):
            rest = x - a + 2 * k - 1 + k * (a - k) / rest
        return front() - np.log(rest)

    return _log_or(special.gammainc(a, x), far_below), _log_or(special.gammaincc(a, x), far_above)


def log_betainc(a: Any, b: Any, x: Any) -> Any:
    """Log of the regularized incomplete beta function."""

    def far() -> Any:
        rest = 1.0
        for k in range(DEPTH - 1, -1, -1):
            top = a + 2 * k
            even = (k + 1) * (b - k - 1) * x / ((top + 1) * (top + 2))
            rest = 1 - (a + k) * (a + b + k) * x / (top * (top + 1)) / (1 + even / rest)
        return a * np.log(x) + b * np.log1p(-x) - special.betaln(a, b) - np.log(a * rest)

    return _log_or(special.betainc(a, b, x), far)


def symmetric_tails(z: Any, log_beyond: Any) -> tuple[Any, Any]:
    """Both tails of a symmetric distribution, from the log-chance of exceeding |z|."""
    rest = np.log1p(-np.exp(log_beyond))
    return np.where(z < 0, log_beyond, rest), np.where(z < 0, rest, log_beyond)


def log_tails(distribution: Distribution, x: Any) -> tuple[Any, Any]:
    """log P(X <= x) and log P(X > x), for any x."""
    low, high = distribution.support
    x = np.floor(x) if distribution.discrete else x
    under, over = x < low if distribution.discrete else x <= low, x >= high
    outside = under | over
    if outside is np.False_:
        return distribution._log_tails(x)
    below, above = distribution._log_tails(x) if is_traced(outside) or not np.all(outside) else (0.0, 0.0)
    below, above = np.where(over, 0.0, below), np.where(over, -np.inf, above)
    return np.where(under, -np.inf, below), np.where(under, 0.0, above)


def log_between(start: tuple[Any, Any], end: tuple[Any, Any]) -> Any:
    """The log-chance between two points, given their `log_tails`: a difference of the smaller tails."""
    left = end[0] < start[1]
    outer, inner = np.where(left, end[0], start[1]), np.where(left, start[0], end[1])
    return outer + log_complement(np.where(inner == -np.inf, -np.inf, np.minimum(inner - outer, 0.0)))
