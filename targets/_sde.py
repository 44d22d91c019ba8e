"""Stochastic differential equations."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Seed, Shape
from mcmckit.dist._family import FINITE, check_rule
from mcmckit.dist._numbers import is_traced, numbers
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._checks import between, finite
from mcmckit.targets._coefficient import Coefficient
from mcmckit.targets._normals import normal_rows
from mcmckit.targets._paths import Paths
from mcmckit.targets._process import Explosion, Process
from mcmckit.targets._ruled import log_normal_steps

DEFAULT_STEPS, LONGEST_DEFAULT_STEP = 1000, 0.01  # The bias is then under 1% for rates of the order of 1.
MOST_STEPS = 10**8  # Several minutes, for one path.
SLACK = 1e-6  # A gap that is this much over a whole number of steps is so by rounding.
NUDGE = 1e-4  # Milstein's difference quotient spans this share of a typical move.


class SDE(Process):
    """dx = drift(x, t) dt + diffusion(x, t) dW, in Itô's sense, for a number or a vector x.

    The diffusion of a vector gives each coordinate its own noise, or is a matrix `(coordinates, noises)`. `step` is
    the longest step: by default a thousandth of the last time, and at most 0.01. `method` is `"euler"`
    (Euler-Maruyama), or `"milstein"`, for noise in which each coordinate's diffusion depends on no other coordinate.
    """

    def __init__(
        self,
        drift: Callable[[Any, Any], Any],
        diffusion: Callable[[Any, Any], Any],
        start: Any,
        *,
        step: float | None = None,
        method: str = "euler",
    ) -> None:
        for name, function in (("drift", drift), ("diffusion", diffusion)):
            if not callable(function):
                raise InputTypeError(f"{name} is {function!r}. Give a function of (x, t), such as lambda x, t: 0.2.")
        if method not in ("euler", "milstein"):
            raise InputError(f"method is {method!r}. Give 'euler' or 'milstein'.")
        self._drift, self._diffusion, self._start = drift, diffusion, numbers(start)
        if start is None or self._start.ndim > 1 or not self._start.size:
            raise InputError(f"start is {start!r:.80}. Give a number or a vector.")
        self._step, self._milstein = None if step is None else between("step", step, 0), method == "milstein"
        self._built()

    @property
    def _state_shape(self) -> Shape:
        return tuple(self._start.shape)

    def _check(self) -> None:
        check_rule("SDE", "start", self._start, FINITE)

    def simulate(self, times: Any, paths: int = 1, seed: Seed = None, *, normals: Any = None) -> Paths:
        """Independent paths at an array of times. Each interval between them is cut into equal steps.

        `normals` take the place of the random ones: `(paths, steps)`, with a last axis of noises for a vector.
        """
        grid, count, rng = self._request(times, paths, seed)
        given = None if normals is None else finite("normals", normals)
        if given is not None and (seed is not None or given.ndim < 2 or count not in (1, len(given))):
            raise InputError(f"normals has shape {given.shape}. Give a row for each path, and no seed.")
        first = self._initial(count if given is None else len(given), rng)
        values = np.empty((len(grid), *first.T.shape))
        for index, states in enumerate(self._run(first, 0.0, grid, rng if given is None else given)):
            values[index] = states
        return Paths(grid, np.moveaxis(values, -1, 0))

    def _run(self, first: Array, now: float, times: Array, source: Generator | Array) -> Iterator[Array]:
        """The states at each time, as `(*state_shape, count)`."""
        longest = self._step or min(times[-1] / DEFAULT_STEPS, LONGEST_DEFAULT_STEP) or 1.0
        cuts = np.ceil(np.diff(times, prepend=now) / longest * (1 - SLACK))
        if cuts.sum() > MOST_STEPS:
            raise InputError(f"That takes {cuts.sum():.3g} steps, and the limit is {MOST_STEPS:g}. Give a longer step.")
        states, taken = np.array(first.T, dtype=float, order="C"), 0
        with np.errstate(all="ignore"):
            drift, diffusion = self._coefficients(states[..., 0], now)
        mixes = len(diffusion.shape) == 2
        shape = (diffusion.shape[1], len(first)) if mixes else states.shape
        if not isinstance(source, Generator) and source.shape != (wanted := (len(first), int(cuts.sum()), *shape[:-1])):
            raise InputError(f"normals has shape {source.shape}. These times and this step take {wanted}.")
        noises = (
            normal_rows(int(cuts.sum()), shape, source)
            if isinstance(source, Generator)
            else iter(np.moveaxis(source, 0, -1))
        )
        for end, steps in zip(times.tolist(), map(int, cuts), strict=True):
            step = (end - now) / max(steps, 1)
            with np.errstate(all="ignore"):
                for index in range(steps):
                    time = now + index * step
                    noise, spread = next(noises), diffusion(states, time)
                    if self._milstein and taken & (taken - 1) == 0:
                        _check_diagonal(diffusion, states, time)
                    moved = (spread * noise).sum(axis=1) if mixes else spread * noise
                    if self._milstein:
                        bend = diffusion(states + NUDGE * math.sqrt(step) * spread, time) - spread
                        moved += bend * (noise * noise - 1) / (2 * NUDGE)
                    moved *= math.sqrt(step)
                    moved += drift(states, time) * step
                    moved += states
                    if not np.isfinite(moved).all():
                        raise _lost(states, moved, time)
                    states, taken = moved, taken + 1
            now = end
            yield states

    def _coefficients(self, state: Array, time: float) -> tuple[Coefficient, Coefficient]:
        return Coefficient("drift", self._drift, state, time), Coefficient("diffusion", self._diffusion, state, time)

    def _log_steps(self, values: Any, times: Array) -> Any:
        """That of one Euler-Maruyama step from each value to the next."""
        state, shape = self._state_shape, values.shape[: -self.event_ndim]
        if len(times) < 2:
            return np.zeros(shape)
        if self._milstein or (self._step is not None and np.diff(times).max() > self._step * (1 + SLACK)):
            raise InputError(
                "An SDE's density takes one Euler-Maruyama step between observations. Leave out step and method, or "
                "use a particle filter for finer steps."
            )
        ends = (values[..., :-1, :], values[..., 1:, :]) if state else (values[..., :-1], values[..., 1:])
        before, after = (end.reshape(-1, *state).T for end in ends)
        moments, gaps = (np.tile(each, math.prod(shape)) for each in (times[:-1], np.diff(times)))
        pull, spread = self._along(before, moments)
        errors = after - before - pull * gaps
        if np.ndim(spread) < 3:
            terms = log_normal_steps(errors, spread**2 * gaps)
        else:
            if spread.shape[1] < spread.shape[0]:
                raise InputError("With fewer noises than coordinates, a step has no density. Use a particle filter.")
            root = np.linalg.cholesky(np.einsum("ikn,jkn->nij", spread, spread) * gaps[:, None, None])
            white = np.linalg.solve(root, errors.T[..., None])[..., 0].T
            terms = log_normal_steps(white, 1.0) - np.log(np.diagonal(root, axis1=1, axis2=2)).T
        return (terms.sum(axis=0) if state else terms).reshape(*shape, -1).sum(axis=-1)

    def _along(self, states: Any, times: Array) -> tuple[Any, Any]:
        """The drift and the diffusion at each state and its time."""
        functions = self._drift, self._diffusion
        if states.ndim == 1 and any(is_traced(function(states[0], times[0])) for function in functions):
            # The compiled density is compared with this one as written, which checks the batched call.
            return numbers(self._drift(states, times)), numbers(self._diffusion(states, times))
        drift, diffusion = self._coefficients(np.asarray(states[..., 0]), times[0])
        return drift(np.asarray(states), times), diffusion(np.asarray(states), times)

    def _advance(self, states: Array, start: float, end: float, rng: Generator) -> Array:
        return next(self._run(states, start, np.array([end], dtype=float), rng)).T


def _check_diagonal(diffusion: Coefficient, states: Array, time: float) -> None:
    if len(diffusion.shape) == 2:
        raise InputError("Milstein's method takes a diffusion with the shape of x, not a matrix. Use method='euler'.")
    state = states[..., :1]
    for axis in range(len(state) if state.size > 1 else 0):
        others = np.arange(len(state)) != axis
        nudged = state + NUDGE * (1 + abs(state)) * ~others[:, None]
        change = np.broadcast_to(diffusion(nudged, time) - diffusion(state, time), state.shape)
        if (abs(change[others]) > 0).any():
            raise InputError(
                f"Another coordinate's diffusion depends on x[{axis}]. Use method='euler', not Milstein's."
            )


def _lost(states: Array, moved: Array, time: float) -> Explosion:
    path = int(np.isfinite(moved).reshape(-1, moved.shape[-1]).all(axis=0).argmin())
    return Explosion(
        f"A path went from {states[..., path]} to {moved[..., path]} at time {time:g}: it passed 1e308, or left the "
        "domain of the drift or the diffusion. Take a shorter step, or guard them, as in np.sqrt(np.maximum(x, 0))."
    )
