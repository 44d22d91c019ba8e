"""Galton-Watson branching."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.random import Generator

from mcmckit._types import Array, Seed
from mcmckit.dist._numbers import numbers
from mcmckit.errors import InputError
from mcmckit.targets._arguments import read_uniforms
from mcmckit.targets._checks import whole
from mcmckit.targets._markov import are_chances, check_chances
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Explosion, Process
from mcmckit.targets._table import Table

LIMIT = 10**15  # Floats hold every whole number up to here.
MOST_CONVOLVED = 600  # Children; for more, a Fourier sum is quicker than convolving.
MOST_PARENTS = 10**10  # The Fourier sum's rounding error is about 1e-16 for each parent.


class Branching(Process):
    """The size of each generation, when everyone has k children with chance `offspring[k]`.

    A generation larger than 1e15 is an error.
    """

    discrete = _discrete_time = True

    def __init__(self, offspring: Any, start: int = 1) -> None:
        self._offspring, self._start = numbers(offspring), whole("start", start, 0)
        if start > LIMIT:
            raise InputError(f"start is {start}. The limit of a generation is {LIMIT:g}.")
        self._built()

    @property
    def support(self) -> Any:
        """The counts."""
        return 0, np.inf

    def _check(self) -> None:
        check_chances("offspring", self._offspring, 1)

    @property
    def _chances(self) -> Array:
        return np.asarray(np.trim_zeros(np.asarray(self._offspring), "b") / self._offspring.sum())

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, uniforms: Any = None) -> Paths:
        """Independent paths. Given `uniforms`, each parent in turn takes one, by inverse transform."""
        steps, count, rng = self._request(times, paths, seed)
        if uniforms is not None:
            values = np.array([self._replayed(row, steps) for row in read_uniforms(uniforms, count, seed)])
        else:
            values, sizes = np.zeros((count, len(steps)), dtype=np.int64), self._initial(count, rng)
            for index, step in enumerate(steps):
                values[:, index] = sizes = self._advance(sizes, steps[index - 1] if index else 0, step, rng)
                if not sizes.any():
                    break
        return Paths(steps, values, exact_mean=lambda: self.mean(steps))

    def mean(self, times: Any) -> Array:
        """The exact mean size of each generation."""
        return np.asarray(self._start * self._moments()[0] ** self._read_times(times))

    def variance(self, times: Any) -> Array:
        """The exact variance of each generation's size."""
        (growth, spread), steps = self._moments(), self._read_times(times)
        if growth == 0:
            return np.zeros(len(steps))
        series = steps if growth == 1 else np.expm1(steps * np.log(growth)) / (growth - 1)
        return np.asarray(self._start * spread * growth ** (steps - 1.0) * series)

    def extinction_probability(self, by: int | None = None) -> float:
        """The exact chance that the line dies out: ever, or by the generation `by`."""
        from scipy.optimize import brentq

        chances, chance = self._chances, 0.0
        if by is not None:
            for _ in range(whole("by", by, 0)):
                chance = float(polynomial.polyval(chance, chances))
        elif chances[0] > 0:
            # With the root at 1 divided out of G(s) = s, what is left is: the sum of P(children > k) s^k is 1.
            tails = np.append(chances[:0:-1].cumsum()[::-1], 0.0)
            tails[0] = -chances[0]
            sure = polynomial.polyval(1.0, tails) <= 0
            chance = 1.0 if sure else brentq(polynomial.polyval, 0, 1, (tails,), xtol=1e-300)
        return float(chance**self._start)

    def _moments(self) -> tuple[float, float]:
        chances = self._chances
        growth = float(chances @ np.arange(len(chances)))
        return growth, float(chances @ (np.arange(len(chances)) - growth) ** 2)

    def _replayed(self, uniforms: Array, steps: Array) -> Array:
        children = Table(self._chances[None]).pick(np.zeros(len(uniforms), dtype=np.int64), uniforms)
        sizes = [self._start]
        for generation in range(steps[-1]):
            if sizes[-1] > len(children):
                raise InputError(f"The uniforms ran out in generation {generation}. Give one for each parent.")
            born, children = children[: sizes[-1]], children[sizes[-1] :]
            sizes.append(int(born.sum()))
        return np.array(sizes)[steps]

    def _log_steps(self, values: Any, times: Array) -> Any:
        if (np.diff(times) != 1).any():
            raise InputError("A branching process has a density only when every generation is seen. Give them all.")
        if not are_chances(self._offspring):
            return np.full(values.shape[:-1], np.nan)
        chances, sizes = self._chances, np.asarray(values, dtype=np.int64)
        pairs = list(zip(sizes[..., :-1].ravel().tolist(), sizes[..., 1:].ravel().tolist(), strict=True))
        known = {pair: _log_chance(chances, *pair) for pair in set(pairs)}
        return np.reshape([known[pair] for pair in pairs], sizes[..., 1:].shape).sum(axis=-1)

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        chances = self._chances
        counts = np.flatnonzero(chances)
        for generation in range(round(start), round(end)):
            sizes = rng.multinomial(states, chances[counts]) @ counts.astype(float)
            if sizes.max() > LIMIT:
                raise Explosion(f"Generation {generation + 1} passed the limit of {LIMIT:g} members. Stop before it.")
            if not (states := sizes.astype(np.int64)).any():
                break
        return states


def _log_chance(chances: Array, parents: int, children: int) -> float:
    """The log of the chance that so many parents have so many children in all."""
    counts = np.flatnonzero(chances)
    fewest, most = parents * int(counts[0]), parents * int(counts[-1])
    if children in (fewest, most):
        return parents * math.log(chances[counts[0 if children == fewest else -1]])
    if not fewest < children < most or (children - fewest) % int(np.gcd.reduce(counts - counts[0])):
        return -math.inf
    if children <= MOST_CONVOLVED:
        power, factor = np.ones(1), chances[: children + 1]
        for bit in bin(parents)[2:]:
            power = np.convolve(power, power)[: children + 1]
            power = np.convolve(power, factor)[: children + 1] if bit == "1" else power
        if power[children] > 1e-280:
            return math.log(power[children])
    return _by_tilting(counts, np.log(chances[counts]), parents, children)


def _by_tilting(counts: Array, logs: Array, parents: int, children: int) -> float:
    """Tilt the law until `children` is the mean, where a Fourier sum is accurate, and then undo the tilt."""
    from scipy.optimize import brentq

    if parents > MOST_PARENTS:
        raise InputError(f"A generation has {parents:g} members. The density is known only up to {MOST_PARENTS:g}.")
    excess = counts - children / parents

    def tilted(tilt: float) -> tuple[Array, float]:
        terms = logs + tilt * excess
        scale = float(np.logaddexp.reduce(terms))
        return np.exp(terms - scale), scale

    law, scale = tilted(brentq(lambda tilt: tilted(tilt)[0] @ excess, -800, 800))
    # Totals this far from the mean, which the sum can't tell from `children`, have no chance to speak of.
    size = int(12 * math.sqrt(parents * (law @ excess**2))) + 24 * int(counts[-1])
    wave = np.fft.fft(np.bincount(counts, law, size))
    chance = float(
        (wave**parents * np.exp(2j * np.pi * (np.arange(size) * (children % size) % size) / size)).real.mean()
    )
    return parents * scale + math.log(chance) if chance > 1e-14 else -math.inf
