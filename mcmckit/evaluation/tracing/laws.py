"""The univariate families of scipy.stats in standard form (loc 0, scale 1), as formulas that can be traced.

Each takes the value and then the shapes, in SciPy's order, and need only be right inside the support.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy import exp, expm1, inf, log, log1p, pi
from scipy import special
from scipy.special import betainc, betaln, gammainc, gammaincc, gammaln, log_ndtr, ndtr, xlog1py, xlogy

from mcmckit.evaluation.tracing.standin import depends_on_parameters

Formula = Callable[..., Any]
LOG_2, LOG_PI, LOG_ROOT_2PI = log(2), log(pi), log(2 * pi) / 2


def _all_positive(*shapes: Any) -> Any:
    return reduce(np.logical_and, [shape > 0 for shape in shapes]) if shapes else True


@dataclass(frozen=True)
class Law:
    log_density: Formula
    support: tuple[float, float] | Formula = (-inf, inf)
    valid: Formula = _all_positive
    open: bool = False
    """Whether the ends lie outside the support."""
    cdf: Formula | None = None
    sf: Formula | None = None
    logcdf: Formula | None = None
    logsf: Formula | None = None

    def tail(self, method: str) -> Formula | None:
        """`cdf`, `sf`, `logcdf` or `logsf`, from the most exact formula that there is."""
        side = method.removeprefix("log")
        linear, logged = getattr(self, side), getattr(self, "log" + side)
        opposite = self.logsf if side == "cdf" else self.logcdf
        if not (linear or logged or opposite):
            return None
        linear = linear or (lambda *a: exp(logged(*a)) if logged else -expm1(opposite(*a)))  # type: ignore[misc]
        return linear if method == side else logged or (lambda *a: log(linear(*a)))


def _symmetric(log_density: Formula, cdf: Formula, logcdf: Formula | None = None) -> Law:
    logsf = (lambda z, *shapes: logcdf(-z, *shapes)) if logcdf else None
    return Law(log_density, cdf=cdf, sf=lambda z, *shapes: cdf(-z, *shapes), logcdf=logcdf, logsf=logsf)


def _normal(z: Any) -> Any:
    return -0.5 * z**2 - LOG_ROOT_2PI


def _student(z: Any, df: Any) -> Any:
    value = -log(df) / 2 - betaln(df / 2, 0.5) - (df + 1) / 2 * log1p(z**2 / df)
    return value if depends_on_parameters(df) or np.isfinite(df).all() else np.where(df == inf, _normal(z), value)


def _student_cdf(z: Any, df: Any) -> Any:
    tail = betainc(df / 2, 0.5, df / (df + z**2)) / 2
    # Near zero the argument above rounds to 1, and the tangent is more exact.
    return np.where(abs(z) < 1e-4, 0.5 + z * exp(_student(0.0, df)), np.where(z < 0, tail, 1 - tail))


def _laplace_logcdf(z: Any) -> Any:
    return np.where(z < 0, z - LOG_2, log1p(-exp(-z) / 2))


def _normal_mass(a: Any, b: Any) -> Any:
    """log P(a < Z < b), mirrored into the lower tail, where it doesn't cancel."""
    low, high = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    # An infinite end is moved to where the tail is nil all the same, since its gradient would be NaN.
    upper = log_ndtr(np.minimum(high, 1e10))
    return upper + log(-expm1(log_ndtr(np.maximum(low, -1e10)) - upper))


def _gamma(z: Any, a: Any) -> Any:
    return xlogy(a - 1, z) - z - gammaln(a)


def _gamma_tails(arguments: Formula) -> dict[str, Any]:
    return {"cdf": lambda *a: gammainc(*arguments(*a)), "sf": lambda *a: gammaincc(*arguments(*a))}


def _choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _is_count(n: Any) -> Any:
    return (n >= 0) & (n == np.floor(n))


def _is_chance(p: Any) -> Any:
    return (p >= 0) & (p <= 1)


def _box_cox_log(z: Any, c: Any) -> Any:
    """log(1 + c z) / c, which tends to z."""
    return np.where(c == 0, z - c * z**2 / 2, log1p(c * z) / c)


def _extreme_value(z: Any, c: Any) -> Any:
    reduced = _box_cox_log(z, -c)
    return np.where(c * z == 1, np.where(c == 1, 0.0, -inf), (c - 1) * reduced - exp(-reduced))


def _generalised_pareto(z: Any, c: Any) -> Any:
    return np.where(c == 0, -z - c * (z - z**2 / 2), -xlog1py(c + 1, c * z) / c)


POSITIVE, UNIT = (0, inf), (0, 1)
_LOG_UNIFORM = Law(
    lambda z, a, b: -log(z) - log(log(b) - log(a)),
    lambda a, b: (a, b),
    lambda a, b: (a > 0) & (b > a),
    cdf=lambda z, a, b: log(z / a) / log(b / a),
    sf=lambda z, a, b: log(b / z) / log(b / a),
)
LAWS: dict[str, Law] = {
    "norm": _symmetric(_normal, ndtr, log_ndtr),
    "t": _symmetric(_student, _student_cdf),
    "cauchy": _symmetric(lambda z: -LOG_PI - log1p(z**2), lambda z: np.arctan2(1, -z) / pi),
    "laplace": _symmetric(lambda z: -abs(z) - LOG_2, lambda z: exp(_laplace_logcdf(z)), _laplace_logcdf),
    "logistic": _symmetric(lambda z: special.log_expit(z) + special.log_expit(-z), special.expit, special.log_expit),
    "gumbel_r": Law(lambda z: -z - exp(-z), logcdf=lambda z: -exp(-z)),
    "gumbel_l": Law(lambda z: z - exp(z), logsf=lambda z: -exp(z)),
    "genextreme": Law(
        _extreme_value,
        lambda c: (np.where(c < 0, 1 / c, -inf), np.where(c > 0, 1 / c, inf)),
        np.isfinite,
        logcdf=lambda z, c: -exp(-_box_cox_log(z, -c)),
    ),
    "genpareto": Law(
        _generalised_pareto,
        lambda c: (0, np.where(c < 0, -1 / c, inf)),
        np.isfinite,
        logsf=lambda z, c: -_box_cox_log(z, c),
    ),
    "skewnorm": Law(lambda z, a: LOG_2 + _normal(z) + log_ndtr(a * z), valid=np.isfinite),
    "gennorm": Law(lambda z, b: log(b / 2) - gammaln(1 / b) - abs(z) ** b),
    "exponnorm": Law(lambda z, k: (0.5 / k - z) / k + log_ndtr(z - 1 / k) - log(k)),
    "vonmises": Law(lambda z, k: k * (np.cos(z) - 1) - log(2 * pi * special.i0e(k)), valid=lambda k: k >= 0),
    "truncnorm": Law(
        lambda z, a, b: _normal(z) - _normal_mass(a, b),
        lambda a, b: (a, b),
        lambda a, b: a < b,
        logcdf=lambda z, a, b: _normal_mass(a, z) - _normal_mass(a, b),
        logsf=lambda z, a, b: _normal_mass(z, b) - _normal_mass(a, b),
    ),
    "uniform": Law(np.zeros_like, UNIT, cdf=lambda z: z, sf=lambda z: 1 - z),
    "loguniform": _LOG_UNIFORM,
    "reciprocal": _LOG_UNIFORM,
    "powerlaw": Law(lambda z, a: log(a) + xlogy(a - 1, z), UNIT, logcdf=lambda z, a: a * log(z)),
    "triang": Law(lambda z, c: LOG_2 + log(np.where((z < c) | (c == 1), z / c, (1 - z) / (1 - c))), UNIT, _is_chance),
    "beta": Law(
        lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b),
        UNIT,
        cdf=lambda z, a, b: betainc(a, b, z),
        sf=lambda z, a, b: betainc(b, a, 1 - z),
    ),
    "expon": Law(lambda z: -z, POSITIVE, logsf=lambda z: -z),
    "halfnorm": Law(
        lambda z: LOG_2 + _normal(z),
        POSITIVE,
        cdf=lambda z: special.erf(z / np.sqrt(2)),
        logsf=lambda z: LOG_2 + log_ndtr(-z),
    ),
    "halfcauchy": Law(
        lambda z: LOG_2 - LOG_PI - log1p(z**2),
        POSITIVE,
        cdf=lambda z: 2 / pi * np.arctan(z),
        sf=lambda z: 2 / pi * np.arctan2(1, z),
    ),
    "lognorm": Law(
        lambda z, s: _normal(log(z) / s) - log(s * z),
        POSITIVE,
        open=True,
        logcdf=lambda z, s: log_ndtr(log(z) / s),
        logsf=lambda z, s: log_ndtr(-log(z) / s),
    ),
    "gamma": Law(_gamma, POSITIVE, **_gamma_tails(lambda z, a: (a, z))),
    "chi2": Law(lambda z, df: _gamma(z / 2, df / 2) - LOG_2, POSITIVE, **_gamma_tails(lambda z, df: (df / 2, z / 2))),
    "chi": Law(
        lambda z, df: (1 - df / 2) * LOG_2 - gammaln(df / 2) + xlogy(df - 1, z) - z**2 / 2,
        POSITIVE,
        **_gamma_tails(lambda z, df: (df / 2, z**2 / 2)),
    ),
    "maxwell": Law(
        lambda z: LOG_2 + 2 * log(z) + _normal(z), POSITIVE, open=True, **_gamma_tails(lambda z: (1.5, z**2 / 2))
    ),
    "invgamma": Law(
        lambda z, a: -(a + 1) * log(z) - gammaln(a) - 1 / z,
        POSITIVE,
        open=True,
        cdf=lambda z, a: gammaincc(a, 1 / z),
        sf=lambda z, a: gammainc(a, 1 / z),
    ),
    "invgauss": Law(lambda z, mu: -LOG_ROOT_2PI - 1.5 * log(z) - (z / mu - 1) ** 2 / (2 * z), POSITIVE, open=True),
    "rayleigh": Law(lambda z: log(z) - z**2 / 2, POSITIVE, open=True, logsf=lambda z: -(z**2) / 2),
    "weibull_min": Law(lambda z, c: log(c) + xlogy(c - 1, z) - z**c, POSITIVE, logsf=lambda z, c: -(z**c)),
    "pareto": Law(lambda z, b: log(b) - (b + 1) * log(z), (1, inf), logsf=lambda z, b: -b * log(z)),
    "lomax": Law(lambda z, c: log(c) - (c + 1) * log1p(z), POSITIVE, logsf=lambda z, c: -c * log1p(z)),
    "f": Law(
        lambda z, n, m: (
            (xlogy(m, m) + xlogy(n, n) + xlogy(n - 2, z) - (n + m) * log(m + n * z)) / 2 - betaln(n / 2, m / 2)
        ),
        POSITIVE,
    ),
    "bernoulli": Law(
        lambda k, p: xlogy(k, p) + xlog1py(1 - k, -p), UNIT, _is_chance, cdf=lambda k, p: 1 - p, sf=lambda k, p: p
    ),
    "binom": Law(
        lambda k, n, p: _choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p),
        lambda n, p: (0, n),
        lambda n, p: _is_count(n) & _is_chance(p),
        cdf=lambda k, n, p: betainc(n - k, k + 1, 1 - p),
        sf=lambda k, n, p: betainc(k + 1, n - k, p),
    ),
    "betabinom": Law(
        lambda k, n, a, b: _choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        lambda n, a, b: (0, n),
        lambda n, a, b: _is_count(n) & (a > 0) & (b > 0),
    ),
    "poisson": Law(
        lambda k, mu: xlogy(k, mu) - gammaln(k + 1) - mu,
        POSITIVE,
        lambda mu: mu >= 0,
        cdf=lambda k, mu: gammaincc(k + 1, mu),
        sf=lambda k, mu: gammainc(k + 1, mu),
    ),
    "nbinom": Law(
        lambda k, n, p: gammaln(n + k) - gammaln(k + 1) - gammaln(n) + n * log(p) + xlog1py(k, -p),
        POSITIVE,
        lambda n, p: (n > 0) & (p > 0) & (p <= 1),
        cdf=lambda k, n, p: betainc(n, k + 1, p),
        sf=lambda k, n, p: betainc(k + 1, n, 1 - p),
    ),
    "geom": Law(
        lambda k, p: xlog1py(k - 1, -p) + log(p),
        (1, inf),
        lambda p: (p > 0) & (p <= 1),
        logsf=lambda k, p: k * log1p(-p),
    ),
    "randint": Law(
        lambda k, low, high: np.zeros_like(k) - log(high - low),
        lambda low, high: (low, high - 1),
        lambda low, high: (high > low) & (low == np.floor(low)) & (high == np.floor(high)),
    ),
}
