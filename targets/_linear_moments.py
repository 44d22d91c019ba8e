"""Exact moments of a mass-action network in which no reaction has more than one reactant."""

import numpy as np

from mcmckit._types import Array
from mcmckit.targets._kinetics import Kinetics


def linear_moments(kinetics: Kinetics, start: Array, times: Array, variance: bool) -> Array:
    """The means, or variances, `(times, species)`. The vector (1, mean, covariance) obeys a linear equation."""
    from scipy.linalg import expm

    needs, changes, size = kinetics.scheme.needs, kinetics.scheme.changes, len(start)
    rates = np.column_stack([1 - needs.sum(axis=1), needs]) * kinetics.constants[:, None]
    drift = changes.T @ rates
    system, first = np.vstack([np.zeros(size + 1), drift]), np.append(1.0, start)
    wanted = 1 + np.arange(size)
    if variance:
        noise = np.einsum("ja,jb,jc->abc", changes, changes, rates).reshape(size**2, -1)
        spread = np.kron(drift[:, 1:], np.eye(size)) + np.kron(np.eye(size), drift[:, 1:])
        system = np.block([[system, np.zeros((size + 1, size**2))], [noise, spread]])
        first, wanted = np.append(first, np.zeros(size**2)), (size + 1) * wanted
    return np.array([(expm(system * time) @ first)[wanted] for time in times])
