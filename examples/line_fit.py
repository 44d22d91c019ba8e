"""Fit a line through data with outliers, and predict at a new point."""

import numpy as np

import mcmckit as mk

rng = np.random.default_rng(1)
x = np.linspace(0, 10, 40)
y = 1 + 0.5 * x + 0.4 * rng.standard_t(3, size=len(x))


def log_density(intercept, slope, scale):
    residuals = (y - intercept - slope * x) / scale
    log_prior = -0.5 * (intercept / 10) ** 2 - 0.5 * (slope / 10) ** 2 - scale
    log_likelihood = np.sum(-2 * np.log1p(residuals**2 / 3) - np.log(scale))  # Student's t, 3 degrees of freedom.
    return log_prior + log_likelihood, {"line_at_12": intercept + 12 * slope}


result = mk.sample(log_density, {"intercept": 0, "slope": 0, "scale": 1}, bounds={"scale": (0, None)}, seed=1)
print(result.summary())
print(result.report)
result.plot_corner().savefig("line_fit.png")
