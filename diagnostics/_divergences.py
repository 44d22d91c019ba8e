"""Counting divergences, and finding where they gather."""

import math
from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._funnels import funnel
from mcmckit.diagnostics._report import Problem

# A trajectory that diverges in a funnel's neck may start well outside it, so a cluster need not hold them all.
_CLUSTER_SHARE = 0.8
# A region that holds more of the draws than this tells the reader nothing.
_WIDEST_REGION = 0.4
# The chance, over all scalars and both sides, of naming a place for divergences that are spread evenly.
_FALSE_ALARM = 0.01


def divergences(draws: Draws) -> Iterator[Problem]:
    """A problem if any step diverged."""
    if draws.diverging is None or not draws.diverging.any():
        return
    count = int(draws.diverging.sum())
    text = f"{count:,} step{'s' * (count > 1)} diverged"
    cluster = _cluster(draws, draws.diverging)
    if cluster is None:
        advice = "Take smaller steps, or rewrite the model so that its curvature varies less."
        yield Problem(f"{text}, so part of the target may have been missed. {advice}", "divergences")
        return
    index, sign, edge = cluster
    name = draws.names[index]
    share = "all" if (sign * draws.values[index][draws.diverging] <= sign * edge).all() else "most"
    text += f", {share} where {name} is {'below' if sign > 0 else 'above'} {_shown(edge, draws.values[index])}."
    if (shape := funnel(draws, index, sign)) is not None:
        text += f" {shape}"
    elif sign > 0:
        text += (
            f" If {name} sets the scale of other parameters, the shape is a funnel: "
            "write each of them as centre + scale * z, with z standard normal."
        )
    else:
        text += " The density bends sharply or ends there: give that edge as a bound, or take smaller steps."
    yield Problem(text, "divergences", name)


def _cluster(draws: Draws, diverging: Array) -> tuple[int, int, float] | None:
    """The scalar, side (1 for low, -1 for high) and edge of the narrowest tail that holds most divergences."""
    candidates = np.flatnonzero(draws.varying)
    # A chain that diverges again and again from one point has given one piece of evidence.
    points = np.unique(draws.values[:, diverging][candidates], axis=1)
    count = points.shape[1]
    inside = math.ceil(_CLUSTER_SHARE * count)
    best, narrowest = None, _WIDEST_REGION
    for index, places in zip(candidates, points, strict=True):
        for sign in (1, -1):
            edge = np.sort(sign * places)[inside - 1]
            width = float(np.mean(sign * draws.values[index] <= edge))
            if width < narrowest:
                best, narrowest = (int(index), sign, float(sign * edge)), width
    if best is None:
        return None
    from scipy.special import bdtrc

    return best if 2 * len(candidates) * bdtrc(inside - 1, count, narrowest) < _FALSE_ALARM else None


def _shown(edge: float, values: Array) -> str:
    """The edge, with enough digits to tell it from the median."""
    gap = abs(edge - float(np.median(values))) or 1.0
    return f"{edge:.{3 + int(math.log10(max(abs(edge) / gap, 1)))}g}"
