"""Forty log-densities in the differing styles of tutorials and lab scripts, with made-up data."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.stats
import scipy.stats as st
from scipy import integrate, optimize, special, stats
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, gammaln, logsumexp
from scipy.stats import multivariate_normal, norm, poisson

rng = np.random.default_rng(40)
x = np.sort(rng.uniform(0, 10, 30))
yerr = rng.uniform(0.2, 0.6, 30)
y = 1.0 + 0.5 * x + yerr * rng.normal(size=30)
counts = rng.poisson(4.0, 30)
waits = rng.gamma(2.0, 1.5, 30)
hits = (rng.random(30) < expit(x - 5)).astype(int)
series = rng.normal(size=300)
group = rng.integers(0, 3, 30)
table = pd.DataFrame({"x": x, "y": y, "err": yerr, "n": counts, "site": np.array(["a", "b", "c"])[group]})
cloud = rng.normal(size=(25, 2)) @ np.array([[1.0, 0.4], [0.0, 0.8]])

CASES = {}
"""By name: the function, its start and its further arguments."""


def case(start, *args):
    def register(function):
        CASES[function.__name__] = (function, start, args)
        return function

    return register


def log_prior(theta):
    slope, offset, log_extra = theta
    if -4.0 < slope < 4.0 and -10.0 < offset < 10.0 and -8.0 < log_extra < 2.0:
        return 0.0
    return -np.inf


def log_likelihood(theta, x, y, yerr):
    slope, offset, log_extra = theta
    variance = yerr**2 + np.exp(2 * log_extra)
    return -0.5 * np.sum((y - slope * x - offset) ** 2 / variance + np.log(2 * np.pi * variance))


@case([0.5, 1.0, -2.0], x, y, yerr)
def guarded_line(theta, x, y, yerr):
    lp = log_prior(theta)
    if not np.isfinite(lp):
        return -np.inf
    return lp + log_likelihood(theta, x, y, yerr)


@case([0.5, 1.0, -2.0])
def line_with_blobs(theta):
    lp = log_prior(theta)
    if np.isinf(lp):
        return -np.inf, -np.inf, 0.0
    ll = log_likelihood(theta, x, y, yerr)
    return lp + ll, ll, theta[0] * 5 + theta[1]


@case([0.5, 1.0, 0.5])
def stats_line(p):
    prior = stats.norm.logpdf(p[0], 0, 5) + stats.uniform.logpdf(p[1], -10, 20) + stats.halfcauchy.logpdf(p[2], scale=2)
    if not np.isfinite(prior):
        return -np.inf
    return prior + stats.norm.logpdf(y, loc=p[0] * x + p[1], scale=p[2]).sum()


PRIORS = [st.norm(0, 3), st.cauchy(loc=0, scale=5), st.gamma(2, scale=0.5), st.loguniform(1, 100)]


@case([0.5, 1.0, 0.5, 5.0])
def frozen_priors(theta):
    total = sum(prior.logpdf(value) for prior, value in zip(PRIORS, theta, strict=True))
    if total == -np.inf:
        return total
    noise = st.t(df=theta[3], scale=theta[2])
    return total + np.sum(noise.logpdf(y - theta[0] * x - theta[1]))


@case([1.3, 0.01])
def poisson_regression(beta):
    return poisson.logpmf(counts, np.exp(beta[0] + beta[1] * x)).sum() + norm(0, 10).logpdf(beta).sum()


@case({"mean": 4.0, "size": 5.0})
def overdispersed(mean, size):
    if mean <= 0 or size <= 0:
        return float("-inf")
    likelihood = scipy.stats.nbinom.logpmf(counts, size, size / (size + mean))
    return likelihood.sum() + scipy.stats.expon.logpdf(size, scale=10) + scipy.stats.lognorm.logpdf(mean, 1, scale=3)


@case([1.5, 3.0])
def censored_lifetimes(p):
    shape, scale = p
    if min(shape, scale) <= 0:
        return -np.inf
    life = stats.weibull_min(shape, scale=scale)
    seen = waits < 5
    return life.logpdf(waits[seen]).sum() + (~seen).sum() * life.logsf(5)


@case([-3.0, 0.6])
def probit(b):
    chance = np.clip(norm.cdf(b[0] + b[1] * x), 1e-12, 1 - 1e-12)
    return np.sum(stats.bernoulli.logpmf(hits, chance)) - 0.5 * np.dot(b, b) / 25


@case(0.4)
def coin(p):
    if not 0 < p < 1:
        return -math.inf
    return math.log(stats.binom.pmf(7, n=20, p=p) * stats.beta.pdf(p, a=2, b=2))


@case([0.0, 0.0, 1.0, 1.0, 0.3])
def bivariate(theta):
    mx, my, sx, sy, rho = theta
    if sx <= 0 or sy <= 0 or abs(rho) >= 1:
        return -np.inf
    cov = [[sx**2, rho * sx * sy], [rho * sx * sy, sy**2]]
    return multivariate_normal.logpdf(cloud, mean=[mx, my], cov=cov).sum() - np.log(sx * sy)


BLOBS = [multivariate_normal([0, 0], np.eye(2)), multivariate_normal([2, 1], [[1, 0.5], [0.5, 1]])]


@case([0.5, 0.5])
def two_hills(point):
    return np.log(0.3 * BLOBS[0].pdf(point) + 0.7 * BLOBS[1].pdf(point))


@case([0.3, 0.3])
def shares(p):
    w = np.append(p, 1 - np.sum(p))
    if np.any(w <= 0):
        return -np.inf
    return stats.dirichlet.logpdf(w, [2, 2, 2]) + stats.multinomial.logpmf(np.bincount(group), 30, w)


@case([2.0, 1.0])
def pure_python(theta):
    shape, rate = float(theta[0]), float(theta[1])
    if shape <= 0 or rate <= 0:
        return -math.inf
    total = 0.0
    for w in waits.tolist():
        total += shape * math.log(rate) - math.lgamma(shape) + (shape - 1) * math.log(w) - rate * w
    return total - math.sqrt(shape) - math.pow(rate, 2) / 50


class Spectrum:
    def __init__(self, wavelength, flux, error):
        self.wavelength, self.flux, self.error = wavelength, flux, error
        self.limits = {"height": (0, 20), "centre": (0, 15), "width": (0.1, 20)}

    def model(self, height, centre, width):
        return height * np.exp(-0.5 * ((self.wavelength - centre) / width) ** 2)

    def bound_method(self, theta):
        for value, (low, high) in zip(theta, self.limits.values(), strict=True):
            if not low <= value <= high:
                return -np.inf
        return -0.5 * np.sum(np.square((self.flux - self.model(*theta)) / self.error))


case([6.0, 10.0, 5.0])(Spectrum(x, y, yerr).bound_method)


@dataclass
class Posterior:
    priors: dict
    data: np.ndarray

    def __call__(self, theta):
        p = dict(zip(self.priors, theta, strict=True))
        lp = np.sum([self.priors[name].logpdf(value) for name, value in p.items()])
        if np.isneginf(lp):
            return -np.inf
        return lp + stats.gamma.logpdf(self.data, a=p["shape"], scale=p["scale"]).sum()


PRIOR_TABLE = {"shape": stats.truncnorm(-1, 5, loc=2, scale=2), "scale": stats.invgamma(3, scale=3)}
CASES["callable_object"] = (Posterior(PRIOR_TABLE, waits), [2.0, 1.5], ())


def chi_square(theta, model, data, sigma=1.0):
    return -0.5 * (((data - model(theta)) / sigma) ** 2).sum()


polynomial = functools.partial(chi_square, model=lambda c: np.polyval(c, x), data=y, sigma=yerr)
CASES["partial_polynomial"] = (polynomial, [0.0, 0.5, 1.0], ())


@case([0.5, 1.0], table)
def pandas_columns(theta, df):
    residual = (df["y"] - (theta[0] * df.x + theta[1])) / df["err"]
    return -0.5 * (residual**2).sum()


@case([0.5, 0.0, 1.0])
def pandas_matrix(beta):
    fitted = table[["x", "n"]] @ beta[:2] + beta[2]
    return norm.logpdf(table.y, fitted, table.err).sum()


@case([1.0, 1.0, 1.0, 0.5])
def pandas_groups(theta):
    total = 0
    for i, (_, rows) in enumerate(table.groupby("site")):
        total += -0.5 * np.sum(((rows.y.values - theta[i] - theta[3] * rows.x.values) / rows.err.values) ** 2)
    return total


@case([0.5, 1.0])
def pandas_rows(theta):
    good = table[table.err < 0.5].dropna()
    return sum(-abs(row.y - theta[0] * row.x - theta[1]) / row.err for row in good.itertuples())


@case({"mu": 3.0, "tau": 1.0, "z": np.zeros(3)}, {"group": group, "y": y, "sd": 1.5})
def dict_of_data(data, mu, tau, z):
    if tau < 0:
        return -np.inf
    means = (mu + tau * z)[data["group"]]
    return -0.5 * z @ z - np.log1p(tau**2) - 0.5 * np.sum((data["y"] - means) ** 2) / data["sd"] ** 2


gappy = np.where(counts > 6, np.nan, y)


@case([0.5, 1.0])
def missing_values(theta):
    model = theta[0] * x + theta[1]
    ok = ~np.isnan(gappy) & (yerr < 0.55)
    return -0.5 * np.sum((gappy[ok] - model[ok]) ** 2 / yerr[ok] ** 2)


flagged = np.ma.masked_invalid(gappy)


@case([0.5, 1.0])
def masked_array(theta):
    return -0.5 * np.sum(((flagged - theta[0] * x - theta[1]) / yerr) ** 2)


@case([0.5, 1.0])
def huber(theta):
    r = np.abs(y - theta[0] * x - theta[1]) / yerr
    small = r < 1.3
    return -0.5 * np.sum(r[small] ** 2) - np.sum(1.3 * r[~small] - 0.5 * 1.3**2)


@case([5.2, 0.5, 0.4, 1.0])
def broken_line(theta):
    knee, before, after, level = theta
    model = np.zeros_like(x)
    left = x < knee
    model[left] = before * x[left]
    model[~left] = before * knee + after * (x[~left] - knee)
    model += level
    return -0.5 * np.sum((y - model) ** 2 / yerr**2) - 0.5 * (knee - 5) ** 2


@case([3.0, 0.1])
def floored_rate(theta):
    rate = theta[0] + theta[1] * x
    rate[rate < 1e-3] = 1e-3
    return np.sum(counts * np.log(rate) - rate - gammaln(counts + 1))


@case([1.0, 0.5, 3.0])
def in_place(theta):
    model = np.sin(x * theta[1] / 10)
    model *= theta[2]
    model += theta[0]
    model -= y
    model /= yerr
    model **= 2
    return -model.sum() / 2 - theta @ theta / 200


@case([0.5, 0.2, 0.3])
def garch(theta):
    omega, alpha, beta = theta
    if omega <= 0 or alpha < 0 or beta < 0 or alpha + beta >= 1:
        return -np.inf
    h = np.empty(len(series))
    h[0] = series.var()
    for t in range(1, len(series)):
        h[t] = omega + alpha * series[t - 1] ** 2 + beta * h[t - 1]
    return -0.5 * np.sum(np.log(h) + series**2 / h)


@case([-1.0, 0.0])
def kalman(theta):
    q, r = np.exp(theta)
    level, variance, ll = 0.0, 10.0, 0.0
    for observed in series[:200]:
        variance += q
        ll += norm.logpdf(observed, level, np.sqrt(variance + r))
        gain = variance / (variance + r)
        level += gain * (observed - level)
        variance *= 1 - gain
    return ll - 0.5 * np.sum(theta**2)


@case([0.5, 6.0])
def euler_growth(theta):
    rate, capacity = theta
    if not (0 < rate < 3 and 1 < capacity < 30):
        return -np.inf
    sizes = [1.0]
    for _ in range(200):
        sizes.append(sizes[-1] + 0.05 * rate * sizes[-1] * (1 - sizes[-1] / capacity))
    return -0.5 * np.sum(((np.interp(x, np.linspace(0, 10, 201), sizes) - y) / yerr) ** 2)


@case([1.0, 1.0])
def gaussian_process(p):
    K = np.exp(2 * p[0]) * np.exp(-0.5 * np.subtract.outer(x, x) ** 2 / np.exp(2 * p[1]))
    K[np.diag_indices_from(K)] += yerr**2
    try:
        factor = cho_factor(K, lower=True)
    except scipy.linalg.LinAlgError:
        return -np.inf
    return -0.5 * y @ cho_solve(factor, y) - np.log(np.diag(factor[0])).sum() - 0.5 * p @ p


@case([2.0, 3.0])
def matern_process(p):
    if (p <= 0).any() or (p > 50).any():
        return -np.inf
    d = np.sqrt(3) * abs(x[:, None] - x[None, :]) / p[1]
    cov = p[0] ** 2 * (1 + d) * np.exp(-d) + np.diag(yerr**2)
    return stats.multivariate_normal(mean=np.full(len(x), y.mean()), cov=cov).logpdf(y)


@case([0.0, 2.0, 5.0, 0.0, 0.0])
def mixture(theta):
    weights = special.softmax([theta[0], 0.0])
    parts = [np.log(w) + norm.logpdf(y, m, np.exp(s)) for w, m, s in zip(weights, theta[1:3], theta[3:], strict=True)]
    return logsumexp(parts, axis=0).sum() - 0.5 * np.sum(theta**2) / 25


@case([0.5, 1.0, 0.1])
def outliers(theta):
    m, b, bad = theta
    if not 0 < bad < 1:
        return -np.inf, {"worst": 0.0}
    foreground = np.log1p(-bad) + stats.norm(m * x + b, yerr).logpdf(y)
    background = np.log(bad) + stats.laplace.logpdf(y, 3, 4)
    total = np.logaddexp(foreground, background)
    return total.sum(), {"worst": np.max(background - total)}


@case([1.0, 2.5, 4.0, 6.0])
def knots(heights):
    curve = np.interp(x, [0, 3, 6, 10], heights)
    return -0.5 * np.sum(((y - curve) / yerr) ** 2) - np.sum(np.diff(heights, 2) ** 2)


@case([1.0, -1.0])
def hidden_markov(theta):
    stay = expit(theta[0])
    move = np.array([[stay, 1 - stay], [1 - stay, stay]])
    belief, ll = np.ones(2) / 2, 0
    for value in series[:100]:
        belief = belief @ move * norm.pdf(value, loc=[theta[1], -theta[1]])
        ll += np.log(belief.sum())
        belief /= belief.sum()
    return ll + stats.logistic.logpdf(theta).sum()


@case([3.0, 1.0, 0.7])
def upper_limits(theta):
    mu, sigma, skew = theta
    if sigma <= 0:
        return -np.inf
    ll = np.where(y > 2, stats.skewnorm.logpdf(y, skew, mu, sigma), norm.logcdf(2, mu, sigma))
    value = ll.sum() + stats.chi2.logpdf(sigma, 3) - skew**2
    return -np.inf if np.isnan(value) else value


@case([0.5, 6.0])
def ode_solver(theta):
    if np.any(theta <= 0):
        return -np.inf
    path = integrate.odeint(lambda n, t: theta[0] * n * (1 - n / theta[1]), 1.0, x)[:, 0]
    return -0.5 * np.sum(((y - path) / yerr) ** 2)


@case([0.3])
def distance_integral(theta):
    if not 0 < theta[0] < 1:
        return -np.inf
    distance, _ = integrate.quad(lambda z: (theta[0] * (1 + z) ** 3 + 1 - theta[0]) ** -0.5, 0, 1)
    return -0.5 * ((distance - 0.77) / 0.02) ** 2


@case([0.3])
def kepler_root(theta):
    if not 0 <= theta[0] < 1:
        return -np.inf
    anomaly = optimize.brentq(lambda e: e - theta[0] * np.sin(e) - 1.0, 0, np.pi)
    return -0.5 * ((anomaly - 1.3) / 0.05) ** 2
