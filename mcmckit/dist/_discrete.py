"""Distributions on whole numbers."""

from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.dist._family import (
    CHANCE,
    CHANCES,
    COUNT,
    LOG,
    NOT_NEGATIVE,
    NUMBER,
    POSITIVE,
    Family,
    Rule,
    needs_one_of,
    on_simplex,
)
from mcmckit.dist._numbers import (
    inner,
    is_settled,
    log_gamma,
    log_of_chance,
    numbers,
    remembered,
    require,
    softplus,
    special,
    spread,
    times,
    total,
    xlogy,
)
from mcmckit.dist._tails import gamma_tails, log_betainc
from mcmckit.errors import InputError

MAX_RATE = 9e18  # Larger counts don't fit in 64 bits.
MAX_PLAIN_SIZE = 1e4  # Up to here a difference of log-gammas loses no more than 1e-10.


def _log_factorial(k: Any) -> Any:
    return special.gammaln(k + 1.0)


def _log_choose(k: Any, n: Any) -> Any:
    return require(COUNT.holds(n)) - special.betaln(n - k + 1, k + 1.0) - np.log1p(n)


def _poisson(rate: Any, shape: Shape, rng: Generator) -> Array:
    if np.any(rate > MAX_RATE):
        raise InputError(f"A rate of {np.max(rate):.3g} gives counts too large to draw. Narrow the priors behind it.")
    return rng.poisson(rate, shape)


class _Counts(Family):
    discrete = True
    _ends = (0, np.inf)


class _Trials(_Counts):
    _optional = ("p", "logit")
    _p: Any
    _logit: Any

    def _chances(self) -> tuple[Any, Any]:
        """Of success and of failure."""
        if self._logit is None:
            return self._p, 1 - self._p
        return special.expit(self._logit), special.expit(-self._logit)


class Bernoulli(_Trials):
    """1 with chance `p`, or else 0. Give `p` or its log-odds, `logit`."""

    _rules: ClassVar[dict[str, Rule]] = {"p": CHANCE, "logit": NUMBER}
    _ends = (0, 1)

    def __init__(self, p: Any = None, *, logit: Any = None) -> None:
        if (p is None) == (logit is None):
            raise needs_one_of("Bernoulli", "Bernoulli(p)", "Bernoulli(logit=...)")
        self._p, self._logit = numbers(p), numbers(logit)

    def _log_density(self, value: Any) -> Any:
        if self._logit is None:
            return np.log(abs((1.0 - value) - self._p)) + require(CHANCE.holds(self._p))
        return -softplus((1.0 - 2.0 * value) * self._logit)

    def _total(self, value: Any) -> Any:
        if self._logit is not None:
            quick = -total(np.log1p(np.exp((1.0 - 2.0 * value) * self._logit)))
            if is_settled(quick):
                return quick
        return total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        return self._log_density(0.0), self._log_density(1.0)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.binomial(1, self._chances()[0], shape)

    def _typical(self) -> Any:
        return np.round(self._chances()[0])


class Binomial(_Trials):
    """The number of successes in `n` trials. Give the chance `p` or its log-odds, `logit`."""

    _rules: ClassVar[dict[str, Rule]] = {"n": COUNT, "p": CHANCE, "logit": NUMBER}
    _movable = True

    def __init__(self, n: Any, p: Any = None, *, logit: Any = None) -> None:
        if (p is None) == (logit is None):
            raise needs_one_of("Binomial", "Binomial(n, p)", "Binomial(n, logit=...)")
        self._n, self._p, self._logit = numbers(n), numbers(p), numbers(logit)

    @property
    def support(self) -> Any:
        return 0, self._n

    def _log_density(self, value: Any) -> Any:
        rest, ways = self._n - value, _log_choose(value, self._n)
        if self._logit is None:
            return ways + xlogy(value, self._p) + xlogy(rest, 1 - self._p)
        return ways + times(value, -softplus(-self._logit)) + times(rest, -softplus(self._logit))

    def _total(self, value: Any) -> Any:
        if self._logit is None:
            log_success, log_failure = np.log(self._p), np.log1p(-self._p)
        else:
            log_failure = -softplus(self._logit)
            log_success = self._logit + log_failure
        quick = inner(value, log_success) + inner(self._n - value, log_failure)
        if is_settled(quick):
            return quick + remembered(_log_choose, value, self._n)
        return total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        p, q = self._chances()
        return log_betainc(self._n - x, x + 1, q), log_betainc(x + 1, self._n - x, p)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return rng.binomial(self._n.astype(np.int64), self._chances()[0], shape)

    def _typical(self) -> Any:
        return np.round(self._n * self._chances()[0])


class Poisson(_Counts):
    """A count with mean `rate`. Give `rate` or its log, `log_rate`."""

    _rules: ClassVar[dict[str, Rule]] = {"rate": NOT_NEGATIVE, "log_rate": LOG}
    _optional = ("rate", "log_rate")

    def __init__(self, rate: Any = None, *, log_rate: Any = None) -> None:
        if (rate is None) == (log_rate is None):
            raise needs_one_of("Poisson", "Poisson(rate)", "Poisson(log_rate=...)")
        self._rate, self._log_rate = numbers(rate), numbers(log_rate)

    def _expected(self) -> Any:
        return np.exp(self._log_rate) if self._rate is None else self._rate

    def _log_density(self, value: Any) -> Any:
        power = times(value, self._log_rate) if self._rate is None else xlogy(value, self._rate)
        return power - self._expected() - _log_factorial(value)

    def _total(self, value: Any) -> Any:
        log_rate = self._log_rate if self._rate is None else np.log(self._rate)
        quick = inner(value, log_rate) - spread(self._expected(), getattr(value, "size", 1))
        return quick - remembered(_log_factorial, value) if is_settled(quick) else total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        above, below = gamma_tails(x + 1.0, self._expected())
        return below, above

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return _poisson(self._expected(), shape, rng)

    def _typical(self) -> Any:
        return np.round(self._expected())


class NegativeBinomial(_Counts):
    """A count with variance mean + mean² / dispersion: a large `dispersion` is close to a Poisson.

    Give `dispersion` with `mean` or `log_mean`. Or give `n` and `p`, for the failures before the n-th success.
    """

    _rules: ClassVar[dict[str, Rule]] = {
        "mean": NOT_NEGATIVE,
        "log_mean": LOG,
        "dispersion": POSITIVE,
        "n": POSITIVE,
        "p": Rule(lambda p: (p > 0) & (p <= 1), "above 0 and at most 1"),
    }
    _optional = tuple(_rules)

    def __init__(
        self,
        *unnamed: Any,
        mean: Any = None,
        log_mean: Any = None,
        dispersion: Any = None,
        n: Any = None,
        p: Any = None,
    ) -> None:
        centres = (mean is not None) + (log_mean is not None) + (p is not None)
        if unnamed or centres != 1 or (n is None) != (p is None) or (n is None) == (dispersion is None):
            forms = ("mean=..., dispersion=...", "log_mean=..., dispersion=...", "n=..., p=...")
            raise needs_one_of("NegativeBinomial", *(f"NegativeBinomial({form})" for form in forms))
        self._mean, self._log_mean, self._dispersion = numbers(mean), numbers(log_mean), numbers(dispersion)
        self._n, self._p = numbers(n), numbers(p)
        self._size = self._dispersion if n is None else self._n

    def _odds(self) -> Any:
        """(1 - p) / p, which is also mean / dispersion."""
        if self._p is not None:
            return (1 - self._p) / self._p
        return (np.exp(self._log_mean) if self._mean is None else self._mean) / self._size

    def _log_density(self, value: Any) -> Any:
        size = self._size
        # As a beta function, the ratio of gamma functions doesn't cancel when the size is huge.
        ways = require(size > 0) - special.betaln(size, value + 1.0) - np.log(value + size)
        if self._log_mean is not None:
            log_odds = self._log_mean - np.log(size)
            return ways + times(value, -softplus(-log_odds)) - size * softplus(log_odds)
        odds = self._odds()
        return ways + xlogy(value, odds) - (value + size) * np.log1p(odds)

    def _total(self, value: Any) -> Any:
        size, count = self._size, getattr(value, "size", 1)
        if type(size) is np.float64 and 0 < size < MAX_PLAIN_SIZE:
            odds, shifted = self._odds(), value + size
            quick = inner(value, np.log(odds)) - inner(shifted, np.log1p(odds))
            if is_settled(quick):
                ways = total(special.gammaln(shifted)) - count * log_gamma(size) - remembered(_log_factorial, value)
                return quick + ways
        return total(self._log_density(value))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        # Traced shapes are refused here, since XLA takes minutes over their gradient.
        size, odds = np.asarray(self._size), self._odds()
        return log_betainc(size, x + 1.0, 1 / (1 + odds)), log_betainc(x + 1.0, size, odds / (1 + odds))

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        return _poisson(rng.gamma(self._size, self._odds(), shape), shape, rng)

    def _typical(self) -> Any:
        return np.round(self._size * self._odds())


class Categorical(_Counts):
    """An index from 0 up. Give the chances `p` along the last axis, or `logits`: their logs, up to a constant."""

    _rules: ClassVar[dict[str, Rule]] = {
        "p": CHANCES,
        "logits": Rule(lambda x: np.isfinite(x.max(axis=-1)), "finite numbers or -inf, one for each category", 1),
    }
    _optional = ("p", "logits")

    def __init__(self, p: Any = None, *, logits: Any = None) -> None:
        if (p is None) == (logits is None):
            raise needs_one_of("Categorical", "Categorical(p)", "Categorical(logits=...)")
        self._p, self._logits = numbers(p), numbers(logits)

    @property
    def support(self) -> Any:
        return 0, (self._logits if self._p is None else self._p).shape[-1] - 1

    def _log_chances(self) -> Any:
        if self._p is None:
            logits = self._logits - self._logits.max(axis=-1, keepdims=True)
            return logits - np.log(np.exp(logits).sum(axis=-1, keepdims=True))
        return log_of_chance(self._p) + require(on_simplex(self._p)[..., None])

    def _log_density(self, value: Any) -> Any:
        logs = self._log_chances()
        index = np.int64(value) if type(value) in (int, float) else value.astype(np.int64, copy=False)
        if logs.ndim == 1:
            return np.take(logs, index)
        starts = np.arange(0, logs.size, logs.shape[-1]).reshape(logs.shape[:-1])
        return np.take(logs, starts + index)

    def _guarded(self, value: Any) -> Any:
        inside = self._contains(value)
        return np.where(inside, self._log_density(np.where(inside, value, 0)), -np.inf)

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        chances = np.exp(self._log_chances())
        below = np.arange(chances.shape[-1]) <= np.expand_dims(x, -1)
        return log_of_chance((chances * below).sum(axis=-1)), log_of_chance((chances * ~below).sum(axis=-1))

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        sums = np.exp(self._log_chances()).cumsum(axis=-1)
        if sums.ndim == 1:
            return np.searchsorted(sums / sums[-1], rng.random(shape), side="right")
        return (rng.random((*shape, 1)) >= sums / sums[..., -1:]).sum(axis=-1)

    def _typical(self) -> Any:
        return self._log_chances().argmax(axis=-1)
