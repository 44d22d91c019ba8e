"""Logs of tail probabilities that stay accurate where the probabilities themselves underflow."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mcmckit.dist._base import Distribution
from mcmckit.dist._numbers import LOG_2, is_traced, special

TINY = 1e-200  # Below this a tail comes from quadrature, well before it or its derivative underflows.
# That far out, 30 standard deviations or more, a density is so nearly exponential that six nodes give twelve digits.
# A continued fraction would do as well, but XLA takes minutes to compile its gradient.
NODES = 6


def log_complement(log_chance: Any) -> Any:
    """log(1 - exp(x)), by whichever form doesn't cancel (Mächler 2012)."""
    return np.where(log_chance > -LOG_2, np.log(-np.expm1(log_chance)), np.log1p(-np.exp(log_chance)))


@cache
def _laguerre() -> tuple[Any, Any]:
    nodes, weights = np.polynomial.laguerre.laggauss(NODES)
    return nodes, weights * np.exp(nodes)


def _log_reach(slope: Any, log_ratio: Callable[[Any], Any]) -> Any:
    """The log of a far tail's mass over the density at its start, from the log-density's slope and change there."""
    nodes, weights = _laguerre()
    steps = -nodes / np.expand_dims(slope, -1)
    return np.log((np.exp(log_ratio(steps)) * weights).sum(axis=-1) / abs(slope))


def _logs_or(chances: list[Any], far: Callable[[], Any]) -> list[Any]:
    small = [chance < TINY for chance in chances]
    if not is_traced(small[0]) and not any(map(np.count_nonzero, small)):
        return [np.log(chance) for chance in chances]
    with np.errstate(all="ignore"):
        beyond = far()
        return [np.where(tiny, beyond, np.log(chance)) for tiny, chance in zip(small, chances, strict=True)]


def gamma_tails(a: Any, x: Any) -> tuple[Any, Any]:
    """Logs of the regularized lower and upper incomplete gamma functions."""

    def far() -> Any:  # Integrate over log x.
        shape, start = np.expand_dims(a, -1), np.expand_dims(x, -1)
        reach = _log_reach(a - x, lambda step: shape * step - start * np.expm1(step))
        return a * np.log(x) - x - special.gammaln(a) + reach

    below, above = _logs_or([special.gammainc(a, x), special.gammaincc(a, x)], far)
    return below, above


def log_betainc(a: Any, b: Any, x: Any) -> Any:
    """Log of the regularized incomplete beta function."""

    def far() -> Any:  # Integrate over logit x.
        first, both, start = (np.expand_dims(part, -1) for part in (a, a + b, x))
        reach = _log_reach(a - (a + b) * x, lambda step: first * step - both * np.log1p(start * np.expm1(step)))
        return a * np.log(x) + b * np.log1p(-x) - special.betaln(a, b) + reach

    return _logs_or([special.betainc(a, b, x)], far)[0]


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
