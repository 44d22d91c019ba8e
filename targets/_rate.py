"""A rate that varies with time: its values and its integral."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit._elementwise import elementwise
from mcmckit._types import Array
from mcmckit.errors import InputError

PANELS = 509  # The first look, fine enough for a brief burst. A prime keeps out of step with a periodic rate.
TOLERANCE = 1e-8  # Of a panel's error, as a share of its interval's integral.
HALVINGS = 45  # Pins a jump down to the rounding of its time.
MOST_PANELS = 2**22


def rate_at(rate: Callable[[Any], Any], times: Array, bound: float | None) -> Array:
    if not times.size:
        return np.zeros(0)
    rates = elementwise(rate, times, "rate")
    bad = ~(np.isfinite(rates) & (rates >= 0))
    if bad.any():
        at = np.flatnonzero(bad)[times[bad].argmin()]
        raise InputError(f"The rate is {rates[at]:g} at time {times[at]:g}. It must be finite and not negative.")
    if bound is not None and rates[at := rates.argmax()] > bound * (1 + 1e-12):
        raise InputError(
            f"The rate is {rates[at]:.9g} at time {times[at]:g}, above max_rate = {bound:g}. Raise max_rate."
        )
    return rates


def integrals(rate: Callable[[Any], Any], times: Array) -> Array:
    """The integral of the rate between each time and the next, by adaptive Simpson's rule on all intervals at once.

    SciPy's `quad` would call the rate one point at a time, for each interval, at every evaluation of a model.
    """
    edges = np.union1d(times, np.linspace(times[0], times[-1], PANELS + 1))
    left, width, totals = edges[:-1], np.diff(edges), np.zeros(len(times) - 1)
    owner, scale = np.searchsorted(times, left, side="right") - 1, None
    for halving in range(HALVINGS + 1):
        nodes = left + width * np.linspace(0, 1, 5)[:, None]
        rates = rate_at(rate, nodes.ravel(), None).reshape(nodes.shape)
        fine, coarse = np.array([[1, 4, 2, 4, 1], [2, 0, 8, 0, 2]]) @ rates * width / 12
        scale = np.bincount(owner, fine, len(totals)) if scale is None else scale
        done = (abs(fine - coarse) <= TOLERANCE * scale[owner]) | (halving == HALVINGS)
        totals += np.bincount(owner[done], (fine + (fine - coarse) / 15)[done], len(totals))
        left, width, owner = left[~done], width[~done] / 2, owner[~done]
        if not left.size:
            break
        if left.size > MOST_PANELS:
            raise InputError("The rate varies too fast to integrate. Give its integral from 0 as cumulative=.")
        left, width, owner = np.append(left, left + width), np.tile(width, 2), np.tile(owner, 2)
    return totals
