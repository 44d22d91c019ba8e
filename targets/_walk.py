"""Random walks on the integers."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._family import CHANCE, Rule
from mcmckit.dist._numbers import numbers, require, special, xlogy
from mcmckit.errors import InputError
from mcmckit.targets._arguments import check_memory, read_uniforms
from mcmckit.targets._checks import finite, whole
from mcmckit.targets._jit import Loop
from mcmckit.targets._marching import WORTH_VECTORS, compiles, march
from mcmckit.targets._markov import MarkovChain
from mcmckit.targets._paths import Paths
from mcmckit.targets._ruled import Ruled

FAR = 2**62  # Stands for no barrier.
MOST_PLOTTED_WORK = 2e7  # Steps times places: beyond this, the exact mean would hold up a plot for seconds.


class RandomWalk(Ruled):
    """Each step picks one of `dim` axes at random, and moves up it by 1 with chance `p`, or else down.

    At `lower` or `upper`, the walk stops for good (`"absorb"`) or its next step on that axis is inward (`"reflect"`).
    `start`, `p` and the barriers may have one entry for each axis.
    """

    discrete = _discrete_time = True
    _rules: ClassVar[dict[str, Rule]] = {"p": CHANCE}

    def __init__(
        self, start: Any = 0, p: Any = 0.5, dim: int = 1, lower: Any = None, upper: Any = None, boundary: str = "absorb"
    ) -> None:
        if boundary not in ("absorb", "reflect"):
            raise InputError(f"boundary is {boundary!r}. Give 'absorb' or 'reflect'.")
        self._dim, self._p, self._absorbs = whole("dim", dim, 1), numbers(p), boundary == "absorb"
        self._free = lower is None and upper is None
        self._lower = np.full(dim, -FAR) if lower is None else self._place("lower", lower)
        self._upper = np.full(dim, FAR) if upper is None else self._place("upper", upper)
        first = self._place("start", start)
        if not ((self._lower <= first) & (first <= self._upper) & (self._lower < self._upper)).all():
            raise InputError(
                f"start is {start}, lower {lower} and upper {upper}. Start between two different barriers."
            )
        self._start = first.reshape(self._state_shape)
        self._built()

    def _place(self, name: str, value: Any) -> Array:
        place = finite(name, value)
        if place.shape not in ((), (self._dim,)) or (place != np.floor(place)).any() or abs(place).max() > 2**53:
            raise InputError(f"{name} is {value!r}. Give a whole number, or one for each of dim = {self._dim} axes.")
        return np.full(self._dim, place, dtype=np.int64)

    @property
    def _state_shape(self) -> Shape:
        return (self._dim,) if self._dim > 1 else ()

    @property
    def support(self) -> Any:
        """The barriers."""
        ends = (np.where(abs(end) == FAR, np.copysign(np.inf, end), end) for end in (self._lower, self._upper))
        return tuple(end.reshape(self._state_shape)[()] for end in ends)

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, uniforms: Any = None) -> Paths:
        """Independent paths. Given `uniforms`, one a step, a step is up when u >= 1 - p.

        With several axes, the whole part of `dim * u` is the axis, and the rest takes the place of u.
        """
        steps, count, rng = self._request(times, paths, seed)
        given = None if uniforms is None else read_uniforms(uniforms, count, seed, int(steps[-1]))
        first = self._initial(count if given is None else len(given), rng)
        values = march(first, steps, self._fill, rng if given is None else given)
        work = float(steps[-1]) * min(2.0 * steps[-1], float(self._upper[0]) - self._lower[0])
        known = self._free or (self._dim == 1 and work < MOST_PLOTTED_WORK and steps[-1] < 1e5)
        return Paths(steps, values, steps=True, exact_mean=(lambda: self.mean(steps)) if known else None)

    def mean(self, times: Any) -> Array:
        """The exact mean at each step. With barriers, it is known in one dimension."""
        return self._moments(self._read_times(times))[0]

    def variance(self, times: Any) -> Array:
        """The exact variance of each coordinate at each step. With barriers, it is known in one dimension."""
        return self._moments(self._read_times(times))[1]

    def hitting_chance(self, levels: Any = None) -> float:
        """The exact chance of ever being at one of these levels (by default, the barriers), in one dimension."""
        return self._hitting(levels)[0]

    def mean_hitting_time(self, levels: Any = None) -> float:
        """The exact mean number of steps to one of these levels (by default, the barriers). It may be infinite."""
        return self._hitting(levels)[1]

    def _moments(self, steps: Array) -> tuple[Array, Array]:
        if self._free:
            drift = np.broadcast_to(2 * self._p - 1, self._state_shape) / self._dim
            return self._start + np.multiply.outer(steps, drift), np.multiply.outer(steps, 1 / self._dim - drift**2)
        reach = int(steps[-1]) + 1
        chain, places = self._chain(int(self._start.flat[0]) - reach, int(self._start.flat[0]) + reach)
        chances, moved = chain.chances(steps), (places - self._start).astype(float)
        return self._start + chances @ moved, np.maximum(chances @ moved**2 - (chances @ moved) ** 2, 0)

    def _chain(self, low: int, high: int) -> tuple[MarkovChain, Array]:
        """The walk as a chain, stopped at `low` and `high` if they are inside the barriers; and each state's place."""
        from scipy.sparse import diags_array

        self._need_line()
        low, high = max(low, self._lower[0]), min(high, self._upper[0])
        check_memory(50 * float(high - low), "That is to solve for every place between the ends: bring them closer.")
        places = np.arange(low, high + 1)
        up, stay = np.full(len(places), self._p), np.zeros(len(places))
        up[0], up[-1] = 1, 0
        stay[0], stay[-1] = self._absorbs or low > self._lower[0], self._absorbs or high < self._upper[0]
        matrix = diags_array([((1 - up) * (1 - stay))[1:], stay, (up * (1 - stay))[:-1]], offsets=[-1, 0, 1])
        return MarkovChain(matrix, int(self._start - low)), places

    def _need_line(self) -> None:
        if self._dim > 1:
            raise InputError("That is known exactly only in one dimension. Estimate it from simulated paths.")

    def _hitting(self, levels: Any) -> tuple[float, float]:
        self._need_line()
        start, lower, upper = int(self._start), int(self._lower[0]), int(self._upper[0])
        goals = np.array([lower, upper]) if levels is None else finite("levels", levels).ravel()
        if (goals != np.floor(goals)).any() or (levels is None and self._free):
            raise InputError(f"levels is {levels!r}. Give the whole numbers that the walk is to reach.")
        goals = goals[(goals >= lower) & (goals <= upper) & (abs(goals) < FAR)].astype(np.int64)
        if start in goals or not goals.size:
            return (1.0, 0.0) if goals.size else (0.0, math.inf)
        low, high = int(goals[goals < start].max(initial=lower)), int(goals[goals > start].min(initial=upper))
        if low > -FAR and high < FAR:
            chain, places = self._chain(low, high)
            states = np.flatnonzero(np.isin(places, goals))
            return chain.hitting_chance(states), chain.mean_hitting_time(states)
        if start in (lower, upper) and self._absorbs:
            return 0.0, math.inf
        toward, distance = (float(self._p), high - start) if high < FAR else (1 - float(self._p), start - low)
        if (high if high < FAR else low) not in goals:
            return 0.0, math.inf
        if toward > 0.5:
            return 1.0, distance / (2 * toward - 1)
        return (toward / (1 - toward)) ** distance, math.inf

    def _fill(self, states: Array, uniforms: Array, out: Array) -> None:
        states, out = states.reshape(-1, self._dim), out.reshape(*uniforms.shape, self._dim)
        axes = np.minimum((uniforms * self._dim).astype(np.int64), self._dim - 1)
        chance = self._p[axes] if self._p.ndim else self._p
        moves = 2 * ((uniforms * self._dim - axes >= 1 - chance) & (chance > 0)) - 1
        if self._free:
            np.cumsum(moves[..., None] * (axes[..., None] == np.arange(self._dim)), axis=1, out=out)
            out += states[:, None]
        elif compiles(uniforms.size) or len(states) < WORTH_VECTORS:
            loop = _confined.compiled if compiles(uniforms.size) else _confined.plain
            loop(states.copy(), axes, moves, self._lower, self._upper, self._absorbs, out)
        else:
            for step in range(uniforms.shape[1]):
                move = np.where(states == self._lower, 1, np.where(states == self._upper, -1, moves[:, step, None]))
                moving = (axes[:, step, None] == np.arange(self._dim)) & ~self._stopped(states)[:, None]
                out[:, step] = states = states + move * moving

    def _stopped(self, states: Any) -> Any:
        return ((states == self._lower) | (states == self._upper)).any(axis=-1) & self._absorbs

    def _log_steps(self, values: Any, times: Array) -> Any:
        places, gaps = values if self._dim > 1 else values[..., None], np.diff(times)
        before, moves = places[..., :-1, :], np.diff(places, axis=-2)
        if (gaps == 1).all():
            up = np.where(before == self._lower, 1.0, np.where(before == self._upper, 0.0, self._p))
            chances = ((moves == 1) * up + (moves == -1) * (1 - up)).sum(axis=-1) / self._dim
            length = abs(moves).sum(axis=-1)
            terms = np.log(np.where(self._stopped(before), length == 0, chances * (length == 1)))
        elif self._free and self._dim == 1:
            ups, downs = (gaps + moves[..., 0]) / 2, (gaps - moves[..., 0]) / 2
            ways = special.gammaln(gaps + 1) - special.gammaln(ups + 1) - special.gammaln(downs + 1)
            possible = (ups >= 0) & (downs >= 0) & (ups == np.floor(ups))
            terms = np.where(possible, ways + xlogy(ups, self._p) + xlogy(downs, 1 - self._p), -np.inf)
        else:
            raise InputError("This walk has a density only when it is seen at every step. Give the whole path.")
        return terms.sum(axis=-1) + require(self._valid())

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        return march(states, np.array([round(end - start)]), self._fill, rng)[:, 0]


@Loop
def _confined(states: Array, axes: Array, moves: Array, lower: Array, upper: Array, absorbs: bool, out: Array) -> None:
    for path in range(len(states)):
        stopped = False
        for axis in range(len(lower)):
            stopped = stopped or (absorbs and not lower[axis] < states[path, axis] < upper[axis])
        for step in range(axes.shape[1]):
            if not stopped:
                axis = axes[path, step]
                place = states[path, axis]
                states[path, axis] += 1 if place == lower[axis] else -1 if place == upper[axis] else moves[path, step]
                stopped = absorbs and not lower[axis] < states[path, axis] < upper[axis]
            for axis in range(len(lower)):
                out[path, step, axis] = states[path, axis]
