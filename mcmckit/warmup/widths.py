"""How far a density reaches from a point: its width at any scale, and whether it ever falls off."""

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.evaluator import Evaluator

DROP = 2.0  # A normal log-density falls by this much at two standard deviations.
FIRST_STEP = 0.0731  # Not a round number, so that probes miss the round places where densities have poles.
FARTHEST, NEAREST = 1e60, 1e-60
LOG_REACH = 6.0  # A width, in a logarithmic coordinate, stops at this: models get stiff at remote values.
TAIL_LENGTH = 1e12  # A tail that holds as much mass this many widths out as near the mode is taken to be endless.
LOG_TAIL_LENGTH = 300.0
TAIL_DROP = 6.0  # A tail has ended once the mass per decade has fallen by this much in the log.


def limits(evaluator: Evaluator, directions: Array, log_reach: float) -> Array:
    """The multiple of each row that is as far as it makes sense to go."""
    size = np.abs(directions)
    logarithmic = size[:, evaluator.space.logarithmic].max(axis=1, initial=0)
    return np.asarray(np.minimum(FARTHEST / size.max(axis=1), log_reach / logarithmic))


def reach(evaluator: Evaluator, point: Array, log_density: float, directions: Array) -> Array:
    """The multiple of each direction at which the log-density has changed by about `DROP`, or meets a wall."""
    top = limits(evaluator, directions, LOG_REACH)
    drop = max(DROP, 1e-9 * abs(log_density))  # Stay clear of rounding.
    radius = np.minimum(1.0, top)
    short, long = np.zeros_like(radius), np.full_like(radius, np.inf)
    active = np.arange(len(radius))
    for attempt in range(40):
        tried = radius[active]
        change = np.abs(evaluator(point + tried[:, None] * directions[active]).log_density - log_density) / drop
        short[active] = np.where(change < 1, tried, short[active])
        long[active] = np.where(change < 1, long[active], tried)
        stride = 4.0 ** (attempt + 1)
        guess = tried * np.clip(change**-0.5, 1 / stride, stride)
        low, high = short[active], long[active]
        found = (change > 0.25) & (change < 4)
        guess = np.where((low > 0) & (high < np.inf) & ~found, np.sqrt(low * high), guess)
        narrowed = high < 1.5 * low
        radius[active] = np.minimum(
            np.where(narrowed, low, np.where(found, np.clip(guess, low, high), guess)), top[active]
        )
        active = active[~(found | narrowed | (low >= top[active]) | (tried < NEAREST))]
        if not active.size:
            break
    return radius


def axis_widths(evaluator: Evaluator, point: Array, log_density: float) -> Array:
    """A rough scale for each coordinate, `(dim,)`, at a point that need not be a mode."""
    first = FIRST_STEP * np.where((point == 0) | evaluator.space.logarithmic, 1, np.abs(point))
    sides = reach(evaluator, point, log_density, np.vstack([np.diag(first), -np.diag(first)])).reshape(2, -1) * first
    # The longer side, since the shorter may end at a wall; but a side that never ends says nothing about scale.
    width = np.where(sides < FARTHEST / 10, sides, 0.0).max(axis=0) / 2
    return np.where(width > 0, width, 1.0)


def endless(evaluator: Evaluator, point: Array, log_density: float, directions: Array) -> Array:
    """Along which directions, each about a width long, the mass never runs out."""
    top = np.minimum(TAIL_LENGTH, limits(evaluator, directions, LOG_TAIL_LENGTH))
    verdict = np.abs(directions).max(axis=1) > FARTHEST / TAIL_LENGTH
    active, radius = np.flatnonzero(~verdict), 1.0
    while active.size:
        radius *= 2.9 if radius < 100 else 97.0
        tried = np.minimum(radius, top[active])
        fall = log_density - evaluator(point + tried[:, None] * directions[active]).log_density
        going = fall - np.log(tried) < TAIL_DROP
        verdict[active] = going & (radius >= top[active])
        active = active[going & (radius < top[active])]
    return np.asarray(verdict)
