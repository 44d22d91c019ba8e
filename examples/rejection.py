"""Exact draws from a bumpy density, its integral, and a picture of the envelope."""

import numpy as np
from scipy import stats

import mcmckit as mk


def log_density(x):
    return -0.5 * x**2 + np.log(1.2 + np.sin(4 * x))


result = mk.sample(log_density, 0.0, sampler=mk.Rejection(stats.norm(0, 1.2)), draws=2000, seed=1)
print(f"Accepted {result.acceptance_rate:.0%} of the candidates.")
print(f"Log of the integral: {result.log_evidence.value:.3f} +- {result.log_evidence.error:.3f}")
print(f"Exactly: {np.log(1.2 * np.sqrt(2 * np.pi)):.3f}")
result.plot_envelope().savefig("rejection.png")
