"""Targets with exact draws, to try a sampler on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit import targets
from mcmckit._types import Array
from mcmckit.density.target import Target


class Case(NamedTuple):
    """A target, and a function of a count and a generator that gives exact draws from it."""

    name: str
    target: Target
    draw: Callable[[int, Generator], Array]


def built_in(target: Any) -> Case:
    return Case(type(target).__name__, target, target.draw)


def _shaped(name: str, log_density: Callable[[Any], Any], start: Array, bounds: Any, draw: Any, dim: int) -> Case:
    """A case from a log-density of each coordinate. In one dimension its point is a number."""
    if dim == 1:
        return Case(name, Target(log_density, start[0], bounds=bounds, vectorized=True), draw)
    return Case(name, Target(lambda x: log_density(x).sum(axis=-1), start, bounds=bounds, vectorized=True), draw)


def _poisson_rates(dim: int) -> Case:
    """The rates of Poisson processes, each seen until time 2, under a unit exponential prior."""
    counts = targets.PoissonProcess(1.5).simulate([2.0], paths=dim, seed=0).values[:, 0] + 1
    return _shaped(
        "Poisson process rate",
        lambda rate: counts * np.log(rate) - 3 * rate,
        np.ones(dim),
        (0, None),
        lambda size, rng: rng.gamma(counts + 1, 1 / 3, (size, dim)),
        dim,
    )


def _staying_chances(dim: int) -> Case:
    """The chance that a two-state Markov chain stays in its first state, under a flat prior; one for each path."""
    paths = targets.MarkovChain([[0.7, 0.3], [0.4, 0.6]]).simulate(20, paths=dim, seed=0).values
    stays, moves = (((paths[:, :-1] == 0) & (paths[:, 1:] == state)).sum(axis=1) for state in (0, 1))
    return _shaped(
        "Markov chain",
        lambda p: stays * np.log(p) + moves * np.log1p(-p),
        np.full(dim, 0.5),
        (0, 1),
        lambda size, rng: rng.beta(stays + 1, moves + 1, (size, dim)),
        dim,
    )


def _drifts(dim: int) -> Case:
    """The drift of geometric Brownian motion of unit volatility, seen at time 1, under a flat prior."""
    ends = targets.GeometricBrownianMotion(0.5, 1.0, 1.0).simulate([1.0], paths=dim, seed=0).values[:, 0]
    centres = np.log(ends) + 0.5
    return _shaped(
        "geometric Brownian drift",
        lambda drift: -((drift - centres) ** 2) / 2,
        np.ones(dim),
        None,
        lambda size, rng: rng.normal(centres, 1, (size, dim)),
        dim,
    )


def cases(dim: int) -> list[Case]:
    """The posteriors of three processes, and some built-in densities, in `dim` dimensions."""
    densities: list[Any] = [targets.TwoWells()]
    if dim > 1:
        densities = [targets.CorrelatedNormal(dim, 0.7), targets.StudentT(dim, 5), targets.Banana(dim, 0.2, 1.5)]
    return [_drifts(dim), _poisson_rates(dim), _staying_chances(dim), *map(built_in, densities)]
