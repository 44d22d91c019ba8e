"""Eight schools: how much does coaching raise test scores? The data is from Rubin (1981)."""

import numpy as np

import mcmckit as mk

effects = np.array([28, 8, -3, 7, -1, 1, 18, 12])
errors = np.array([15, 10, 16, 11, 9, 11, 10, 18])


def log_density(mu, tau, z):
    theta = mu + tau * z
    log_prior = -0.5 * (mu / 5) ** 2 - np.log1p((tau / 5) ** 2) - 0.5 * np.sum(z**2)
    return log_prior - 0.5 * np.sum(((effects - theta) / errors) ** 2), {"theta": theta}


result = mk.sample(log_density, {"mu": 0, "tau": 1, "z": np.zeros(8)}, bounds={"tau": (0, None)}, seed=1)
print(result.summary())
print(result.report)
result.plot().savefig("demo.png")
print("The plot is in demo.png.")
