"""Tau-leaping that never takes a count below zero."""

import math

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets import _gillespie
from mcmckit.targets._kinetics import Kinetics

_CLEARANCE = 4.0  # A leap is tried only if using up a species is this many standard deviations away.
_ROUNDING = 1e-9  # So that 0.3 / 0.1 is three leaps.


def leap(kinetics: Kinetics, states: Array, start: float, grid: Array, rng: Generator, tau: float) -> Array:
    """As `_gillespie.run`, in equal leaps of at most `tau` from each time to the next."""
    if (grid[-1] - start) / tau > kinetics.max_events:
        raise InputError(f"tau = {tau:g} needs over {kinetics.max_events:,} leaps. Raise tau, or max_events.")
    out = np.empty((len(states), len(grid), states.shape[1]), dtype=np.int64)
    states = states.astype(float)
    for slot, end in enumerate(grid):
        leaps = math.ceil((end - start) / tau * (1 - _ROUNDING))
        for index in range(leaps):
            step = (end - start) / leaps
            with np.errstate(over="ignore"):
                states = _step(kinetics, states, start + index * step, step, rng)
        out[:, slot], start = states, end
    return out


def _step(kinetics: Kinetics, states: Array, now: float, step: float, rng: Generator) -> Array:
    """One leap. Paths that come near to running out of a species take this step by the exact method."""
    changes = kinetics.scheme.changes.astype(float)
    means, losses = kinetics.propensities(states).T * step, np.maximum(-changes, 0)
    if means.max() >= _gillespie.MAX_COUNT:
        _gillespie.explode(kinetics, now, states[means.max(axis=1).argmax()])
    moved: Array = states + rng.poisson(means) @ changes
    exact = ((means @ losses + _CLEARANCE * np.sqrt(means @ losses**2) > states) | (moved < 0)).any(axis=1)
    if exact.any():
        moved[exact] = _gillespie.run(kinetics, states[exact], now, np.array([now + step]), rng)[:, 0]
    if moved.max() >= _gillespie.MAX_COUNT:
        _gillespie.explode(kinetics, now + step, moved[moved.max(axis=1).argmax()])
    return moved
