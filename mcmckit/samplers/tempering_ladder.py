"""Ladders of replicas with non-reversible swaps (Syed, Bouchard-Côté, Deligiannidis and Doucet 2022)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.rule import accepts
from mcmckit.samplers.accept import acceptance_chance
from mcmckit.samplers.tempering_moves import Path, Rung, Walkers, join

AHEAD, AHEAD_POINTS = 32, 20_000  # The most scans, and points, whose independent candidates go into one batch.
GLIDE_EVERY = 4  # Crank-Nicolson's step takes a call for each rung, where the walk takes one for all.


class Scan(NamedTuple):
    """A fresh draw from the reference, a jump and a local step at every other rung, and then swaps."""

    log_ratio: Array
    """Of the target to the reference, before the swaps, `(rungs + 1, ladders)`. The reference's row is first."""
    glided: bool
    moved: Array
    """Who took the local step, `(rungs, ladders)`."""
    arrived: Array
    """Whether a replica has completed a round trip, `(ladders,)`."""


class Ladders:
    """Independent ladders with the same rungs. `walkers` holds every ladder's hottest rung first, the target last."""

    def __init__(self, path: Path, rungs: list[Rung], walkers: Walkers) -> None:
        self.path, self.rungs, self.walkers = path, rungs, walkers
        self.count = len(walkers.log_reference) // len(rungs)
        self._from_reference = np.zeros((len(rungs) + 1, self.count), dtype=bool)
        """Whether each replica has been at the reference since it was last at the target."""
        self._scans = 0

    @property
    def betas(self) -> Array:
        return np.array([0.0, *(rung.beta for rung in self.rungs)])

    @property
    def cost(self) -> int:
        """The evaluations of one scan."""
        return self.count * (2 * len(self.rungs) + 1)

    def keep(self, count: int) -> None:
        """Go on with this many of the ladders."""
        self.walkers = self.walkers.take(np.flatnonzero(np.arange(len(self.rungs) * self.count) % self.count < count))
        self._from_reference, self.count = self._from_reference[:, :count], count

    def run(self, scans: int, rng: Generator) -> Iterator[Scan]:
        """Fewer scans are the beginning of more."""
        path, count, size = self.path, self.count, len(self.rungs) * self.count
        ahead = int(np.clip(AHEAD_POINTS // size, 1, AHEAD))
        for first in range(0, scans, ahead):
            used = min(ahead, scans - first) * count
            hot = path.reference.draw(ahead * count, rng)[:used]
            points = np.concatenate([path.draw_jumps(rung, ahead * count, rng)[:used] for rung in self.rungs])
            new, log_new = path(np.concatenate([points, hot])), path.log_jump(self.rungs, points)
            for offset in range(0, used, count):
                rows = (used * np.arange(len(self.rungs) + 1)[:, None] + offset + np.arange(count)).ravel()
                walkers, _ = path.jump(self.rungs, self.walkers, new.take(rows[:size]), log_new[rows[:size]], rng)
                glide = self._scans % GLIDE_EVERY == 1
                walkers, moved = path.local(self.rungs, walkers, glide, rng)
                walkers = join([new.take(rows[size:]), walkers])
                log_ratio = walkers.log_ratio.reshape(-1, count)
                yield Scan(log_ratio, glide, moved.reshape(-1, count), self._swap(walkers, log_ratio, rng))

    def _swap(self, walkers: Walkers, log_ratio: Array, rng: Generator) -> Array:
        """Even pairs and odd pairs by turns, so that a replica keeps its direction until a swap is refused."""
        odds = swap_log_odds(self.betas, log_ratio)
        turn = np.arange(len(odds))[:, None] % 2 == self._scans % 2
        swapped = turn & accepts(odds, -rng.standard_exponential(odds.shape))
        rows = np.arange(log_ratio.size).reshape(log_ratio.shape)
        rows[:-1] += self.count * swapped
        rows[1:] -= self.count * swapped
        self._from_reference[0] = True
        self._from_reference = self._from_reference.ravel()[rows]
        arrived: Array = self._from_reference[-1].copy()
        self._from_reference[-1] = False
        self.walkers, self._scans = walkers.take(rows[1:].ravel()), self._scans + 1
        return arrived


def swap_log_odds(betas: Array, log_ratio: Array) -> Array:
    """For each pair of neighbours. `log_ratio` is `(..., len(betas), ladders)`."""
    return np.asarray(-np.diff(betas)[:, None] * np.diff(log_ratio, axis=-2))


def rejections(betas: Array, log_ratio: Array) -> Array:
    """The mean for each pair over `(scans, len(betas), ladders)`, leaving out zero density, which no spacing mends."""
    odds = swap_log_odds(betas, log_ratio)
    live = np.isfinite(odds)
    return np.asarray(((1 - acceptance_chance(odds)) * live).sum(axis=(0, 2)) / np.maximum(live.sum(axis=(0, 2)), 1))


def equalised(betas: Array, rejected: Array) -> Array:
    """As many betas, placed so that each pair would refuse equally many swaps."""
    barrier = np.r_[0, np.cumsum(rejected + 1e-6)]
    aims = np.linspace(0, barrier[-1], len(betas))
    # Betas span many powers of ten, so it is their logarithm that is smooth; but the first is 0.
    geometric = np.exp(np.interp(aims, barrier[1:], np.log(betas[1:])))
    return np.append(np.where(aims < barrier[1], betas[1] * aims / barrier[1], geometric)[:-1], 1.0)
