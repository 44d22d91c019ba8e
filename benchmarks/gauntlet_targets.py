"""Hard targets with exact answers, each a NumPy function of one point with a naive start. `load(name)` gives a `Case`.

The answers come from closed forms, enumeration or quadrature; gp_poisson's come from the panel's reference. A quantity
is judged only if 1,000 exact independent draws would get its deviation within 20% at least 99.9% of the time. So the
funnel is judged by v and each x exp(-v / 2), heavy tails through arcsinh or log, and an indicator only where its
chance is between 10% and 90%. The evidence is the integral of the function as written, and a sum over integers.
"""
# ruff: noqa: C408

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, special, stats

import mcmckit as mk
from benchmarks import panel

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
POSITIVE = (0, None)
RAREST = 0.1  # The deviation of a rarer indicator is too noisy to judge.
BUILDERS = {}


def columns(*parts):
    """Arrays `(...)` or `(..., k)` side by side. The first must be `(...)`."""
    return np.concatenate([np.reshape(part, (*np.shape(parts[0]), -1)) for part in parts], axis=-1, dtype=float)


def coordinates(draws):
    return draws["x"]


@dataclass(frozen=True, kw_only=True)
class Case:
    """A target and its answers. `draws` are dicts of arrays with any leading axes, such as `result.draws`."""

    name: str
    log_density: Callable
    start: Any
    bounds: Any = None
    quantities: Callable = coordinates  # draws -> (..., k)
    mean: np.ndarray
    sd: np.ndarray
    mode_of: Callable | None = None  # draws -> (...), indices into weights
    weights: np.ndarray | None = None
    log_evidence: float | None = None
    exact: Callable | None = None  # (rng, n) -> n independent draws


def case(builder):
    BUILDERS[builder.__name__] = builder
    return builder


@cache
def load(name):
    return Case(name=name, **BUILDERS[name]())


def normalised(log_masses):
    """The chances, and the log of the total."""
    log_total = special.logsumexp(log_masses)
    return np.exp(log_masses - log_total), log_total


def pooled(chances, means, variances=0.0):
    """The mean and deviation of a mixture whose parts have the given moments, `(parts, k)`."""
    mean = chances @ means
    return {"mean": mean, "sd": np.sqrt(chances @ (variances + (means - mean) ** 2))}


def midpoints(low, high, cells):
    return low + (high - low) * (np.arange(cells) + 0.5) / cells


def by_quadrature(log_density, axes, quantities=coordinates, mode_of=None, on_grid=None):
    """The answers from even grids that cover the mass. `on_grid` is a faster `log_density`, for all points at once."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    cell = np.array([axis[1] - axis[0] for axis in axes])
    logs = np.array([log_density(point) for point in points]) if on_grid is None else on_grid().ravel()
    chances, log_evidence = normalised(logs + np.log(cell).sum())

    def exact(rng, n):
        return {"x": rng.choice(points, n, p=chances) + cell * rng.uniform(-0.5, 0.5, (n, len(axes)))}

    return dict(
        log_density=log_density,
        quantities=quantities,
        mode_of=mode_of,
        weights=None if mode_of is None else np.bincount(mode_of({"x": points}), chances),
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, quantities({"x": points})),
    )


def normal_mixture(weights, centres, widths):
    """Round normal components, started at the centre of the first."""
    weights, centres, widths = map(np.array, (weights, centres, widths))
    dim = centres.shape[1]
    heights = np.log(weights) - dim * (np.log(widths) + LOG_ROOT_2PI)

    def log_density(x):
        return special.logsumexp(heights - 0.5 * np.sum((x - centres) ** 2, axis=1) / widths**2)

    def two_log_density(x):
        first = heights[0] - 0.5 * np.sum((x - centres[0]) ** 2) / widths[0] ** 2
        second = heights[1] - 0.5 * np.sum((x - centres[1]) ** 2) / widths[1] ** 2
        return np.logaddexp(first, second)

    def mode_of(draws):
        return np.argmax(heights - 0.5 * np.sum((draws["x"][..., None, :] - centres) ** 2, axis=-1) / widths**2, -1)

    def exact(rng, n):
        part = rng.choice(len(weights), n, p=weights)
        return {"x": centres[part] + widths[part, None] * rng.standard_normal((n, dim))}

    return dict(
        log_density=two_log_density if len(weights) == 2 else log_density,
        start=centres[0],
        mode_of=mode_of,
        weights=weights,
        log_evidence=0.0,
        exact=exact,
        **pooled(weights, centres, widths[:, None] ** 2),
    )


def apart(dim, distance, seed):
    """The origin, and a point at that distance in a random direction."""
    direction = np.random.default_rng(seed).standard_normal(dim)
    return [np.zeros(dim), distance * direction / np.linalg.norm(direction)]


def linear_fit(design, y, sigma, prior_sd):
    """The log evidence, means and covariance of a regression with normal priors. `design` is `(..., n, k)`."""
    n, k = design.shape[-2:]
    precision = design.mT @ design / sigma**2 + np.eye(k) / prior_sd**2
    covariance, pull = np.linalg.inv(precision), y @ design / sigma**2
    mean = (covariance @ pull[..., None])[..., 0]
    constant = -n * (np.log(sigma) + LOG_ROOT_2PI) - k * np.log(prior_sd) - 0.5 * y @ y / sigma**2
    return constant + 0.5 * (np.sum(mean * pull, axis=-1) - np.linalg.slogdet(precision)[1]), mean, covariance


def normal_draws(rng, means, covariances):
    return means + (np.linalg.cholesky(covariances) @ rng.standard_normal((*means.shape, 1)))[..., 0]


def normal(y, mean, sd):
    return np.sum(-0.5 * ((y - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_2PI)


# Several modes


@case
def two_wells():
    def log_density(x):
        return np.logaddexp(-0.5 * (x + 4) ** 2, -0.5 * (x - 4) ** 2)

    return dict(
        log_density=log_density,
        start=0.8,
        quantities=lambda draws: columns(draws["x"]),
        mean=np.zeros(1),
        sd=np.sqrt([17.0]),
        mode_of=lambda draws: (draws["x"] > 0).astype(int),
        weights=np.array([0.5, 0.5]),
        log_evidence=np.log(2) + LOG_ROOT_2PI,
        exact=lambda rng, n: {"x": rng.choice([-4, 4], n) + rng.standard_normal(n)},
    )


@case
def mixture_2d():
    """The heavier mode is the narrower, 20 of the wider one's deviations away."""
    return normal_mixture([0.25, 0.75], apart(2, 20, seed=1), [1.0, 0.5])


@case
def mixture_10d():
    """The heavier mode is the wider, 20 of its deviations away."""
    return normal_mixture([0.3, 0.7], apart(10, 20 * 1.5, seed=2), [1.0, 1.5])


@case
def mixture_10d_narrow():
    """The heavier mode is the narrower, so its basin is a ball, and the lighter one's tails rule all else."""
    return normal_mixture([0.3, 0.7], apart(10, 20, seed=3), [1.0, 0.7])


@case
def five_modes():
    centres = np.random.default_rng(4).normal(0, 8, (5, 4))
    return normal_mixture([0.1, 0.15, 0.2, 0.25, 0.3], centres, [1.0, 0.6, 1.2, 0.8, 0.7])


@case
def empty_mode():
    """The start is on the highest peak, which holds a millionth of the mass."""
    return normal_mixture([1e-6, 1 - 1e-6], apart(5, 12, seed=5), [0.05, 1.0])


@case
def sixteen_wells():
    """Four tilted double wells. The weights judged are those of the number of positive coordinates."""
    dim = 4

    def log_density(x):
        return np.sum(-12 * (x**2 - 1) ** 2 + 0.3 * x)

    one = by_quadrature(log_density, [midpoints(-2, 2, 800)], mode_of=lambda draws: (draws["x"][:, 0] > 0).astype(int))
    return dict(
        log_density=log_density,
        start=-np.ones(dim),
        mean=np.repeat(one["mean"], dim),
        sd=np.repeat(one["sd"], dim),
        mode_of=lambda draws: np.sum(draws["x"] > 0, axis=-1),
        weights=stats.binom.pmf(np.arange(dim + 1), dim, one["weights"][1]),
        log_evidence=dim * one["log_evidence"],
        exact=lambda rng, n: {"x": one["exact"](rng, n * dim)["x"].reshape(n, dim)},
    )


@case
def label_switching():
    """The two means of a normal mixture. The start is on the saddle between their two orders."""
    rng = np.random.default_rng(6)
    y = rng.choice([-1.0, 3.0], 40) + rng.standard_normal(40)

    def log_density(x):
        return normal(x, 0, 5) + np.sum(np.logaddexp(-0.5 * (y - x[0]) ** 2, -0.5 * (y - x[1]) ** 2))

    def mode_of(draws):
        return (draws["x"][..., 0] > draws["x"][..., 1]).astype(int)

    return dict(start=np.zeros(2), **by_quadrature(log_density, [midpoints(-3, 5, 130)] * 2, mode_of=mode_of))


@case
def hyperbola():
    """The data fix only a product: two curved ridges of unequal weight."""

    def log_density(x):
        return -0.5 * ((x[0] * x[1] - 2) / 0.2) ** 2 - 0.5 * (x[0] - 0.3) ** 2 - 0.5 * x[1] ** 2

    def quantities(draws):
        a, b = np.moveaxis(draws["x"], -1, 0)
        return columns(a, b, a * b)

    axes = [midpoints(-6, 6, 600)] * 2
    answers = by_quadrature(
        log_density,
        axes,
        quantities,
        mode_of=lambda draws: (draws["x"][..., 0] > 0).astype(int),
        on_grid=lambda: log_density(np.meshgrid(*axes, indexing="ij")),
    )
    return dict(start=-np.ones(2), **answers)


@case
def sinusoid():
    """A frequency and two amplitudes from 50 uneven times. The true peak is one of about 40."""
    rng, sigma = np.random.default_rng(7), 0.5
    t = np.sort(rng.uniform(0, 20, 50))
    y = np.sin(2 * np.pi * 1.37 * t + 0.6) + sigma * rng.standard_normal(50)

    def log_density(x):
        phase = 2 * np.pi * x[0] * t
        return normal(x[1:], 0, 2) + normal(y, x[1] * np.sin(phase) + x[2] * np.cos(phase), sigma)

    grid = midpoints(0, 2, 8000)
    step, phases = grid[1] - grid[0], 2 * np.pi * grid[:, None] * t
    logs, means, covariances = linear_fit(np.stack([np.sin(phases), np.cos(phases)], axis=-1), y, sigma, 2)
    chances, log_evidence = normalised(logs + np.log(step))

    def exact(rng, n):
        cell = rng.choice(len(grid), n, p=chances)
        frequency = grid[cell] + step * rng.uniform(-0.5, 0.5, n)
        return {"x": columns(frequency, normal_draws(rng, means[cell], covariances[cell]))}

    return dict(
        log_density=log_density,
        start=np.array([0.5, 0.0, 0.0]),
        bounds=[(0, 2), None, None],
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, columns(grid, means), columns(0 * grid, covariances.diagonal(axis1=1, axis2=2))),
    )


@case
def ode():
    """A damped spring's frequency, damping and noise. Six poor modes in the frequency call the data noise."""
    t = np.linspace(0, 10, 41)

    def solution(frequency, damping):
        ringing = np.sqrt(frequency**2 - damping**2)
        return np.exp(-damping * t) * (np.cos(ringing * t) + damping / ringing * np.sin(ringing * t))

    y = solution(3.2, 0.04) + 0.1 * np.random.default_rng(8).standard_normal(len(t))

    def slope(state, time, frequency, damping):
        return state[1], -(frequency**2) * state[0] - 2 * damping * state[1]

    def log_density(x):
        path = integrate.odeint(slope, [1.0, 0.0], t, args=(x[0], x[1]), rtol=1e-6, atol=1e-6)
        return normal(y, path[:, 0], x[2]) - np.log(x[2])

    # The mass is all here: the next best mode is lower by over 70 in log.
    frequency, damping, sigma = axes = [midpoints(3.14, 3.24, 90), midpoints(0, 0.1, 90), midpoints(0.04, 0.24, 80)]

    def on_grid():
        squares = np.sum((y - solution(frequency[:, None, None], damping[:, None])) ** 2, axis=-1)
        return -0.5 * squares[..., None] / sigma**2 - len(t) * LOG_ROOT_2PI - (len(t) + 1) * np.log(sigma)

    answers = by_quadrature(log_density, axes, on_grid=on_grid)
    return dict(start=np.array([1.0, 0.1, 1.0]), bounds=[(0.2, 5), (0, 0.15), POSITIVE], **answers)


# Hard shapes


@case
def banana():
    def log_density(x):
        return -0.5 * (x[0] / 10) ** 2 - 0.5 * (x[1] - 0.03 * (x[0] ** 2 - 100)) ** 2

    def bent(z):
        return {"x": columns(10 * z[:, 0], z[:, 1] + 3 * (z[:, 0] ** 2 - 1))}

    def quantities(draws):
        x, y = np.moveaxis(draws["x"], -1, 0)
        return columns(x, np.arcsinh(y), y - 0.03 * (x**2 - 100))

    z = np.stack(np.meshgrid(*[midpoints(-8, 8, 300)] * 2), axis=-1).reshape(-1, 2)
    return dict(
        log_density=log_density,
        start=np.zeros(2),
        quantities=quantities,
        log_evidence=np.log(10) + 2 * LOG_ROOT_2PI,
        exact=lambda rng, n: bent(rng.standard_normal((n, 2))),
        **pooled(normalised(-0.5 * np.sum(z**2, axis=1))[0], quantities(bent(z))),
    )


@case
def ring():
    radius, width = 5.0, 0.05

    def log_density(x):
        return -0.5 * ((np.sqrt(x[0] ** 2 + x[1] ** 2) - radius) / width) ** 2

    radial = by_quadrature(lambda r: np.log(2 * np.pi * r[0]) + log_density([r[0], 0]), [midpoints(4.5, 5.5, 500)])

    def exact(rng, n):
        angle = rng.uniform(0, 2 * np.pi, n)
        return {"x": radial["exact"](rng, n)["x"] * columns(np.cos(angle), np.sin(angle))}

    return dict(
        log_density=log_density,
        start=np.ones(2),
        quantities=lambda draws: columns(np.linalg.norm(draws["x"], axis=-1), draws["x"]),
        mean=np.r_[radial["mean"], 0, 0],
        sd=np.r_[radial["sd"], [np.sqrt((radius**2 + 3 * width**2) / 2)] * 2],
        log_evidence=radial["log_evidence"],
        exact=exact,
    )


@case
def funnel():
    def log_density(v, x):
        return normal(v, 0, 3) + normal(x, 0, np.exp(v / 2))

    def exact(rng, n):
        v = rng.normal(0, 3, n)
        return {"v": v, "x": np.exp(v / 2)[:, None] * rng.standard_normal((n, 9))}

    return dict(
        log_density=log_density,
        start={"v": 0.0, "x": np.ones(9)},
        quantities=lambda draws: columns(draws["v"], draws["x"] * np.exp(-draws["v"] / 2)[..., None]),
        mean=np.zeros(10),
        sd=np.r_[3.0, np.ones(9)],
        log_evidence=0.0,
        exact=exact,
    )


@case
def centred_schools():
    """Rubin's (1981) eight schools. Given tau all is normal, so one quadrature gives the answers."""
    y, sigma = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

    def log_prior(tau):
        return np.log(2 / (5 * np.pi)) - np.log1p((tau / 5) ** 2)

    def log_density(mu, tau, theta):
        return normal(mu, 0, 5) + log_prior(tau) + normal(theta, mu, tau) + normal(y, theta, sigma)

    def given(tau):
        """The log-likelihood, mu's mean and variance, and how far each theta is pulled to mu."""
        variances = sigma**2 + tau[:, None] ** 2
        variance = 1 / (1 / 25 + np.sum(1 / variances, axis=1))
        mean = variance * np.sum(y / variances, axis=1)
        fit = mean**2 / variance + np.log(variance / 25) - np.sum(y**2 / variances + np.log(variances), axis=1)
        return 0.5 * fit - 8 * LOG_ROOT_2PI, mean[:, None], variance[:, None], sigma**2 / variances

    grid = midpoints(-20, 7, 2700)
    step = grid[1] - grid[0]
    logs, mean, variance, pull = given(np.exp(grid))
    chances, log_evidence = normalised(logs + log_prior(np.exp(grid)) + grid + np.log(step))
    means = columns(grid, mean, y + pull * (mean - y))
    variances = columns(0 * grid, variance, sigma**2 * (1 - pull) + pull**2 * variance)

    def exact(rng, n):
        tau = np.exp(rng.choice(grid, n, p=chances) + step * rng.uniform(-0.5, 0.5, n))
        _, mean, variance, pull = given(tau)
        mu = rng.normal(mean, np.sqrt(variance))
        return {"mu": mu[:, 0], "tau": tau, "theta": rng.normal(y + pull * (mu - y), tau[:, None] * np.sqrt(pull))}

    return dict(
        log_density=log_density,
        start={"mu": 0.0, "tau": 1.0, "theta": np.zeros(8)},
        bounds={"tau": POSITIVE},
        quantities=lambda draws: columns(np.log(draws["tau"]), draws["mu"], draws["theta"]),
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, means, variances),
    )


@case
def student_t():
    dim, df = 5, 3

    def log_density(x):
        return -0.5 * (df + dim) * np.log1p(np.sum(x**2) / df)

    return dict(
        log_density=log_density,
        start=np.ones(dim),
        quantities=lambda draws: np.arcsinh(draws["x"]),
        mean=np.zeros(dim),
        sd=np.full(dim, np.sqrt(stats.t(df).expect(lambda x: np.arcsinh(x) ** 2))),
        log_evidence=special.gammaln(df / 2) - special.gammaln((df + dim) / 2) + dim / 2 * np.log(df * np.pi),
        exact=lambda rng, n: {"x": rng.standard_normal((n, dim)) / np.sqrt(rng.chisquare(df, (n, 1)) / df)},
    )


@case
def separation():
    """A logistic regression whose classes don't overlap: a wedge that only the prior closes."""
    u = np.linspace(-2, 2, 20)
    sign = np.where(u > 0.5, 1.0, -1.0)

    def log_density(x):
        return normal(x, 0, 10) - np.sum(np.logaddexp(0, -sign * (x[0] + x[1] * u)))

    return dict(start=np.zeros(2), **by_quadrature(log_density, [midpoints(-32, 6, 130), midpoints(-2, 56, 160)]))


@case
def gp_poisson():
    posterior = panel.load("gp_poisson")
    mean, sd = (np.array([row[key] for row in posterior.reference.values()]) for key in ("mean", "sd"))
    return dict(
        log_density=posterior.log_density,
        start=posterior.start,
        bounds=posterior.bounds,
        quantities=lambda draws: posterior.report(draws["x"]),
        mean=mean,
        sd=sd,
    )


# Scales and dimensions


@case
def normal_200d():
    """A rotated normal whose covariance has condition number 1e6, judged along the coordinates and its own axes."""
    rng, dim = np.random.default_rng(9), 200
    axes, widths = np.linalg.qr(rng.standard_normal((dim, dim)))[0], np.geomspace(0.01, 10, dim)
    centre, precision = rng.standard_normal(dim), (axes / widths**2) @ axes.T

    def log_density(x):
        return -0.5 * (x - centre) @ precision @ (x - centre)

    return dict(
        log_density=log_density,
        start=np.zeros(dim),
        quantities=lambda draws: np.concatenate([draws["x"], draws["x"] @ axes], axis=-1),
        mean=np.r_[centre, centre @ axes],
        sd=np.r_[np.sqrt(axes**2 @ widths**2), widths],
        log_evidence=np.sum(np.log(widths) + LOG_ROOT_2PI),
        exact=lambda rng, n: {"x": centre + (widths * rng.standard_normal((n, dim))) @ axes.T},
    )


@case
def mixed_units():
    """Logistic laws with widths from 1e-6 to 1e6, each 50 widths from the start."""
    widths = np.geomspace(1e-6, 1e6, 7)

    def log_density(x):
        z = x / widths - 50
        return -np.sum(np.logaddexp(0, z) + np.logaddexp(0, -z) + np.log(widths))

    return dict(
        log_density=log_density,
        start=np.zeros(7),
        mean=50 * widths,
        sd=np.pi / np.sqrt(3) * widths,
        log_evidence=0.0,
        exact=lambda rng, n: {"x": rng.logistic(50 * widths, widths, (n, 7))},
    )


@case
def skewed_40d():
    """The logs of 40 Poisson rates, each with very few counts."""
    counts = 1.0 + np.arange(40) % 4

    def log_density(x):
        return np.sum(counts * x - np.exp(x))

    return dict(
        log_density=log_density,
        start=np.zeros(40),
        mean=special.digamma(counts),
        sd=np.sqrt(special.polygamma(1, counts)),
        log_evidence=special.gammaln(counts).sum(),
        exact=lambda rng, n: {"x": np.log(rng.gamma(counts, size=(n, 40)))},
    )


# Edges


@case
def ball():
    """Flat inside a wall that only -inf marks. Most of the mass is next to the wall."""
    dim = 8

    def log_density(x):
        return 0.0 if np.sum(x**2) < 1 else -np.inf

    return dict(
        log_density=log_density,
        start=np.zeros(dim),
        quantities=lambda draws: columns(np.linalg.norm(draws["x"], axis=-1) ** dim, draws["x"]),
        mean=np.r_[0.5, np.zeros(dim)],
        sd=np.sqrt(np.r_[1 / 12, np.full(dim, 1 / (dim + 2))]),
        log_evidence=dim / 2 * np.log(np.pi) - special.gammaln(dim / 2 + 1),
        exact=lambda rng, n: {"x": stats.uniform_direction(dim + 2).rvs(n, rng)[:, :dim]},
    )


@case
def corner():
    """A normal whose centre is outside the bounds, so the mode is in their corner."""
    centre = np.linspace(-3, 0, 6)
    law = stats.truncnorm(-centre, np.inf, loc=centre)

    def log_density(x):
        return normal(x, centre, 1)

    return dict(
        log_density=log_density,
        start=np.ones(6),
        bounds=POSITIVE,
        mean=law.mean(),
        sd=law.std(),
        log_evidence=special.log_ndtr(centre).sum(),
        exact=lambda rng, n: {"x": law.rvs((n, 6), rng)},
    )


@case
def sparse_simplex():
    """Shares of six categories, three of them never seen: the density is infinite on those faces."""
    alpha = 0.5 + np.array([0, 0, 0, 1, 7, 40])

    def log_density(x):
        return np.sum((alpha - 1) * np.log(x))

    return dict(
        log_density=log_density,
        start=np.full(6, 1 / 6),
        bounds=mk.Simplex(),
        quantities=lambda draws: np.log(draws["x"]),
        mean=special.digamma(alpha) - special.digamma(alpha.sum()),
        sd=np.sqrt(special.polygamma(1, alpha) - special.polygamma(1, alpha.sum())),
        log_evidence=special.gammaln(alpha).sum() - special.gammaln(alpha.sum()),
        exact=lambda rng, n: {"x": rng.dirichlet(alpha, n)},
    )


@case
def seam():
    """An angle whose mode is where its two ends meet, and a number that follows it."""
    kappa = 8.0

    def log_density(angle, height):
        return -kappa * np.cos(angle) + normal(height, 2 * np.sin(angle), 0.5)

    def exact(rng, n):
        angle = rng.vonmises(np.pi, kappa, n)
        return {"angle": angle, "height": rng.normal(2 * np.sin(angle), 0.5)}

    offset = midpoints(-np.pi, np.pi, 1000)
    chances, log_evidence = normalised(kappa * np.cos(offset) + np.log(offset[1] - offset[0]))
    return dict(
        log_density=log_density,
        start={"angle": 1.0, "height": 0.0},
        bounds={"angle": mk.Periodic(-np.pi, np.pi)},
        quantities=lambda draws: columns(draws["angle"] % (2 * np.pi) - np.pi, draws["height"]),
        mode_of=lambda draws: (draws["angle"] > 0).astype(int),
        weights=np.array([0.5, 0.5]),
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, columns(offset, -2 * np.sin(offset)), np.array([0, 0.25])),
    )


# Integers


@case
def change_point():
    """The year in which a Poisson rate changed, and the rates before and after, with exponential priors."""
    years = np.arange(100)
    counts = np.random.default_rng(10).poisson(np.where(years < 37, 3.0, 1.0))

    def log_density(change, early, late):
        rate = np.where(years < change, early, late)
        return np.sum(counts * np.log(rate) - rate) - early - late

    changes, before = years[1:], np.cumsum(counts)[:-1]
    shapes, rates = 1 + columns(before, counts.sum() - before), 1 + columns(changes, 100 - changes)
    chances, log_evidence = normalised(np.sum(special.gammaln(shapes) - shapes * np.log(rates), axis=1))

    def exact(rng, n):
        index = rng.choice(len(changes), n, p=chances)
        early, late = rng.gamma(shapes[index], 1 / rates[index]).T
        return {"change": changes[index], "early": early, "late": late}

    # The year has long thin tails, so it is judged by its rank.
    ranks = np.cumsum(chances) - chances / 2
    return dict(
        log_density=log_density,
        start={"change": 50, "early": 1.0, "late": 1.0},
        bounds={"change": mk.Integer(1, 99), "early": POSITIVE, "late": POSITIVE},
        quantities=lambda draws: columns(ranks[draws["change"].astype(int) - 1], draws["early"], draws["late"]),
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, columns(ranks, shapes / rates), columns(0 * ranks, shapes / rates**2)),
    )


@case
def variable_selection():
    """Which of eight predictors matter. The first two are near copies, so either can stand for the other."""
    rng, n, k = np.random.default_rng(11), 50, 8
    design = rng.standard_normal((n, k))
    design[:, 1] = design[:, 0] + 0.15 * rng.standard_normal(n)
    y = design @ np.array([0.5, 0.5, 0.8, 0.3, 0.2, 0, 0, 0]) + rng.standard_normal(n)

    def log_density(included, beta):
        return k * np.log(0.5) + normal(beta, 0, 1) + normal(y, design @ (included * beta), 1)

    models = np.array(list(itertools.product([0, 1], repeat=k)))
    logs, means, covariances = linear_fit(design * models[:, None], y, 1, 1)
    chances, log_evidence = normalised(logs + k * np.log(0.5))
    often = chances @ models > 2 * RAREST  # An effect that is nearly always 0 has heavier tails than its indicator.
    doubtful = np.abs(chances @ models - 0.5) < 0.5 - RAREST

    def quantities(draws):
        included = draws["included"]
        return columns(included.sum(axis=-1), included[..., doubtful], (included * draws["beta"])[..., often])

    def exact(rng, n):
        index = rng.choice(len(models), n, p=chances)
        return {"included": models[index], "beta": normal_draws(rng, means[index], covariances[index])}

    variances = (models * covariances.diagonal(axis1=1, axis2=2))[:, often]
    variances = np.pad(variances, [(0, 0), (1 + doubtful.sum(), 0)])
    return dict(
        log_density=log_density,
        start={"included": np.zeros(k, dtype=int), "beta": np.zeros(k)},
        bounds={"included": mk.Integer(0, 1)},
        quantities=quantities,
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, quantities({"included": models, "beta": means}), variances),
    )


@case
def unknown_trials():
    """A binomial's number of trials and its chance: a thin curved ridge along an integer."""
    counts = np.array([16, 18, 22, 25, 27])

    def log_ways(trials):
        return special.gammaln(trials + 1) - special.gammaln(trials - counts + 1) - special.gammaln(counts + 1)

    def log_density(trials, p):
        return np.sum(log_ways(trials) + counts * np.log(p) + (trials - counts) * np.log1p(-p)) - np.log(trials)

    sizes = np.arange(27, 501)
    a, b = 1 + counts.sum(), 1 + len(counts) * sizes - counts.sum()
    chances, log_evidence = normalised(log_ways(sizes[:, None]).sum(axis=1) + special.betaln(a, b) - np.log(sizes))

    def exact(rng, n):
        index = rng.choice(len(sizes), n, p=chances)
        return {"trials": sizes[index], "p": rng.beta(a, b[index])}

    return dict(
        log_density=log_density,
        start={"trials": 50, "p": 0.5},
        bounds={"trials": mk.Integer(27, 500), "p": (0, 1)},
        quantities=lambda draws: columns(np.log(draws["trials"]), draws["p"]),
        log_evidence=log_evidence,
        exact=exact,
        **pooled(chances, columns(np.log(sizes), a / (a + b)), columns(0 * sizes, stats.beta.var(a, b))),
    )


@case
def ising():
    """Twelve cold spins on a torus, in a weak field: nearly all down or nearly all up. The start is the lighter."""
    sites = np.arange(12).reshape(3, 4)
    right, below = np.roll(sites, 1, axis=1).ravel(), np.roll(sites, 1, axis=0).ravel()

    def log_density(up):
        spins = 2 * up - 1
        return np.sum(0.6 * spins * (spins[right] + spins[below]) + 0.04 * spins)

    def mode_of(draws):
        return (draws["up"].sum(axis=-1) > 6).astype(int)

    states = np.array(list(itertools.product([0, 1], repeat=12)))
    chances, log_evidence = normalised(np.array([log_density(state) for state in states]))
    return dict(
        log_density=log_density,
        start={"up": np.zeros(12, dtype=int)},
        bounds={"up": mk.Integer(0, 1)},
        quantities=lambda draws: draws["up"],
        mode_of=mode_of,
        weights=np.bincount(mode_of({"up": states}), chances),
        log_evidence=log_evidence,
        exact=lambda rng, n: {"up": rng.choice(states, n, p=chances)},
        **pooled(chances, states),
    )
