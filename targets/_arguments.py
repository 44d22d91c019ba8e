"""Reading the arguments of a simulation."""

from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._memory import require
from mcmckit._types import Array, Seed
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._checks import finite, whole


def read_times(times: Any) -> Array:
    """Increasing times from 0 up, as floats."""
    if getattr(getattr(times, "dtype", None), "kind", "") in ("m", "M"):
        raise InputTypeError("times holds dates or durations. Give numbers, such as the days since the first date.")
    grid = finite("times", times)
    if grid.ndim != 1:
        given = f"has shape {grid.shape}" if grid.ndim else f"is the one number {times}"
        raise InputError(f"times {given}. Give a list of times, such as np.linspace(0, 10, 101).")
    if grid[0] < 0:
        raise InputError(f"times[0] is {grid[0]:g}. A process starts at time 0: give times from 0 up.")
    if not (rising := grid[1:] > grid[:-1]).all():
        at = int(rising.argmin()) + 1
        raise InputError(f"times[{at}] is {grid[at]:g}, after {grid[at - 1]:g}. Sort the times, and drop repeats.")
    return grid


def read_steps(times: Any) -> Array:
    """Increasing steps, as integers. One number n stands for 0, 1, ..., n."""
    if np.isscalar(times):
        steps = whole("The number of steps", times, 0)
        check_memory(steps)
        return np.arange(steps + 1)
    grid = read_times(times)
    if (broken := (grid != np.floor(grid)) | (grid > 2**53)).any():
        at = broken.argmax()
        raise InputError(f"times[{at}] is {grid[at]:g}, but this process moves in steps. Give whole numbers to 2**53.")
    return grid.astype(np.int64)


def read_seed(seed: Seed) -> Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}. Give an integer from 0 up, a Generator or None.") from error


def read_uniforms(uniforms: Any, paths: int, seed: Seed, each: int | None = None) -> Array:
    """Given uniforms, as `(paths, count)`. Where it is known, `each` is the count that a path takes."""
    if seed is not None:
        raise InputError("Both seed and uniforms are given. The uniforms take the place of random ones: drop one.")
    given = np.atleast_2d(finite("uniforms", uniforms))
    if given.ndim != 2 or paths not in (1, len(given)) or each not in (None, given.shape[1]):
        raise InputError(
            f"uniforms has shape {np.shape(uniforms)}. Give one row for each path: ({paths}, {each or 'any length'})."
        )
    if (outside := (given < 0) | (given > 1)).any():
        raise InputError(f"uniforms holds {given[outside][0]:g}. Give numbers from 0 to 1.")
    return given


def check_memory(numbers: float, mend: str = "Ask for fewer paths or fewer times.") -> None:
    """Refuse an output of this many 8-byte numbers if it can't fit."""
    require(8 * numbers, "The output", mend)


def read_moments(times: Any) -> Any:
    """One time, or an array of them in any order, for an exact answer."""
    moments = finite("times", times)
    if (moments < 0).any():
        raise InputError(f"times holds {moments.min():g}. A process starts at time 0: give times from 0 up.")
    return moments[()]
