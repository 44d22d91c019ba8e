"""The panel's posteriors as potential functions in jax.numpy, written as a NumPyro user would write them.

`load(name)` gives minus the log-density of an unconstrained point, the panel's start as such a point, and the map from
draws back to the panel's flat point. Constraints are transforms, never walls. Importing this turns on JAX's float64.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid
from scipy.special import logit

from benchmarks import panel

jax.config.update("jax_enable_x64", True)


@dataclass
class Potential:
    log_density: Callable
    """Of the panel's flat point."""
    constrain: Callable
    """From one unconstrained point to the flat point and the log Jacobian."""
    start: np.ndarray

    def __call__(self, free):
        point, log_jacobian = self.constrain(free)
        return -self.log_density(point) - log_jacobian

    def to_panel(self, draws):
        """The panel's flat points for unconstrained draws, `(..., dim)`."""
        flat = jax.vmap(lambda free: self.constrain(free)[0])(jnp.reshape(draws, (-1, len(self.start))))
        return np.asarray(flat).reshape(np.shape(draws))


def with_positive(log_density, start, positive):
    """A potential whose only constraint is that the slice `positive` is."""
    start = np.array(start, dtype=float)
    start[positive] = np.log(start[positive])
    return Potential(log_density, lambda u: (u.at[positive].set(jnp.exp(u[positive])), u[positive].sum()), start)


def normal(y, mean, sd):
    return jnp.sum(-0.5 * ((y - mean) / sd) ** 2 - jnp.log(sd))


def cauchy(y, scale):
    return -jnp.log1p((y / scale) ** 2)


def log_slope(u):
    return jnp.sum(log_sigmoid(u) + log_sigmoid(-u))


def regression(design, y, log_prior=lambda beta, sigma: 0.0, condensed=False):
    count, k = design.shape
    if condensed:  # A rotation keeps the sum of squares, and leaves k + 1 rows.
        rotated = np.linalg.qr(np.column_stack([design, y]), mode="r")
        design, y = rotated[:, :-1], rotated[:, -1]

    def log_density(x):
        beta, sigma = x[:-1], x[-1]
        return log_prior(beta, sigma) - jnp.sum((y - design @ beta) ** 2) / (2 * sigma**2) - count * jnp.log(sigma)

    return with_positive(log_density, np.r_[np.zeros(k), 1.0], slice(k, None))


def kilpisjarvi(d):
    means, sds = np.array([[d["pmualpha"], d["pmubeta"]], [d["psalpha"], d["psbeta"]]])
    return regression(panel.with_intercept(d["x"]), d["y"], lambda beta, sigma: normal(beta, means, sds))


def kidiq(d):
    school, iq = d["mom_hs"], d["mom_iq"]
    return regression(panel.with_intercept(school, iq, school * iq), d["kid_score"], lambda _, s: cauchy(s, 2.5))


def mesquite(d):
    sizes = np.log([d["diam1"], d["diam2"], d["canopy_height"], d["total_height"], d["density"]])
    return regression(panel.with_intercept(*sizes, d["group"]), np.log(d["weight"]))


def ar5(d):
    lags = np.lib.stride_tricks.sliding_window_view(d["y"][:-1], 5).T[::-1]
    return regression(panel.with_intercept(*lags), d["y"][5:], lambda b, s: normal(b, 0, 10) + cauchy(s, 2.5))


def diamonds(d, condensed=False):
    """`condensed` gives the same density from sufficient statistics: for counting gradients, not for timing."""

    def log_prior(beta, sigma):
        return normal(beta[:-1], 0, 1) + 2 * (cauchy(beta[-1] - 8, 300**0.5) + cauchy(sigma, 300**0.5))

    design = np.roll(d["X"] - d["X"].mean(axis=0), -1, axis=1)
    design[:, -1] = 1
    return regression(design, d["Y"], log_prior, condensed)


def eight_schools(d):
    def log_density(x):
        prior = normal(x[:8], 0, 1) + normal(x[8], 0, 5) + cauchy(x[9], 5)
        return prior + normal(d["y"], x[8] + x[9] * x[:8], d["sigma"])

    return with_positive(log_density, np.r_[np.zeros(9), 1.0], slice(9, None))


def mixture(d):
    def constrain(u):
        return jnp.r_[u[0], u[0] + jnp.exp(u[1]), jnp.exp(u[2:4]), sigmoid(u[4])], u[1:4].sum() + log_slope(u[4])

    def log_density(x):
        weights = jnp.array([x[4], 1 - x[4]])
        terms = (jnp.log(weights[k] / x[2 + k]) - 0.5 * ((d["y"] - x[k]) / x[2 + k]) ** 2 for k in (0, 1))
        return normal(x[:4], 0, 2) + 4 * jnp.log(weights).sum() + jnp.logaddexp(*terms).sum()

    return Potential(log_density, constrain, np.array([-1, np.log(2), 0, 0, 0]))


def garch(d, walled=False):
    """beta1 is a share of 1 - alpha1; or with `walled`, as in the panel, the density is zero past a sum of 1."""
    y, first = d["y"], jnp.array([d["sigma1"] ** 2], dtype=float)

    def constrain(u):
        if walled:
            point = jnp.r_[u[0], jnp.exp(u[1]), sigmoid(u[2:])]
            return point, jnp.where(point[2:].sum() < 1, u[1] + log_slope(u[2:]), -jnp.inf)
        point = jnp.array([u[0], jnp.exp(u[1]), sigmoid(u[2]), sigmoid(-u[2]) * sigmoid(u[3])])
        return point, u[1] + log_slope(u[2:]) + log_sigmoid(-u[2])

    def log_density(x):
        shocks = x[1] + x[2] * (y[:-1] - x[0]) ** 2
        later = jax.lax.scan(lambda variance, shock: (shock + x[3] * variance,) * 2, first[0], shocks)[1]
        return normal(y, x[0], jnp.sqrt(jnp.concatenate([first, later])))

    return Potential(log_density, constrain, np.array([0, 0, logit(0.3), logit(0.3 if walled else 0.3 / 0.7)]))


def gp_poisson(d):
    half_squares, nugget = np.subtract.outer(d["x"], d["x"]) ** 2 / 2, 1e-10 * np.eye(len(d["x"]))

    def log_density(x):
        length, height, z = x[0], x[1], x[2:]
        f = jnp.linalg.cholesky(height**2 * jnp.exp(-half_squares / length**2) + nugget) @ z
        prior = 24 * jnp.log(length) - 4 * length + normal(height, 0, 2) + normal(z, 0, 1)
        return prior + jnp.sum(d["k"] * f - jnp.exp(f))

    return with_positive(log_density, np.r_[5.0, 1.0, np.zeros(11)], slice(2))


def radon(d):
    county = d["county_idx"] - 1

    def log_density(x):
        intercept, slope = x[3:5, None] + x[1:3, None] * x[5:].reshape(2, -1)
        fitted = intercept[county] + d["floor_measure"] * slope[county]
        return normal(x[:3], 0, 1) + normal(x[3:5], 0, 10) + normal(x[5:], 0, 1) + normal(d["log_radon"], fitted, x[0])

    return with_positive(log_density, np.r_[np.ones(3), np.zeros(2 + 2 * d["J"])], slice(3))


def load(name, **options):
    """The potential of a posterior, checked against the panel's own density."""
    potential, original = globals()[name](panel.data(name), **options), panel.load(name)
    points = potential.to_panel(potential.start + np.random.default_rng(0).normal(0, 0.1, (2, len(potential.start))))
    ours = np.asarray(jax.jit(jax.vmap(potential.log_density))(points))
    np.testing.assert_allclose(ours, [original.log_density(point) for point in points], rtol=1e-6)
    return potential


def logistic(d):
    """The regression of the benchmark's scaling study."""

    def log_density(beta):
        logits = d["design"] @ beta
        return jnp.sum(d["y"] * logits - jnp.logaddexp(0, logits)) - 0.5 * beta @ beta

    return Potential(log_density, lambda free: (free, 0.0), np.zeros(d["design"].shape[1]))
