"""Comparing draws with exact answers, in units of the Monte Carlo error."""

import os

import numpy as np
import pytest

from mcmckit.diagnostics._arviz import mcse_mean

LIMIT = 4.5  # Standard errors: by chance, one comparison in 150,000.

needs_panel = pytest.mark.skipif("POSTERIORDB" not in os.environ, reason="POSTERIORDB names no clone of posteriordb")


def z_score(draws, expected):
    """Of the mean of one scalar's draws, `(chain, draw)`."""
    draws = np.asarray(draws, dtype=float)
    scale = draws.std()
    return (draws.mean() - expected) / scale / mcse_mean((draws - draws.mean()) / scale)


def assert_mean(draws, expected):
    columns = np.reshape(draws, (*np.shape(draws)[:2], -1))
    for index, value in enumerate(np.broadcast_to(expected, np.shape(draws)[2:]).ravel()):
        z = z_score(columns[..., index], value)
        assert abs(z) < LIMIT, f"element {index}: mean {columns[..., index].mean()}, exact {value}, z = {z:.1f}"


def assert_moments(draws, mean, variance):
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, variance)


def kinds(result):
    return {problem.kind for problem in result.report.problems}


def assert_average(sample, expected):
    """For independent values."""
    z = (np.mean(sample) - expected) / np.std(sample, ddof=1) * np.size(sample) ** 0.5
    assert abs(z) < LIMIT, f"mean {np.mean(sample)}, exact {expected}, z = {z:.1f}"
