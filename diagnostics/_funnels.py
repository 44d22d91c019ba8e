"""Finding the scalars whose spread shrinks in another's tail."""

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._long import LONG
from mcmckit.diagnostics._report import listed

# The neck and the mouth are this share of the draws, at either end of the scalar that may be a scale.
_END_SHARE = 0.2
# With this many distinct draws at each end, a threefold change of spread is over four errors from none.
_FEWEST = 40
_NARROWER = 3.0
# Looking for a centre compares all pairs of scalars.
_MOST_PAIRED = 2000


def funnel(draws: Draws, scale: int, sign: int) -> str | None:
    """Advice, if other scalars narrow where `scale` is low (`sign` 1) or high (-1)."""
    others = np.setdiff1d(np.flatnonzero(draws.varying), [scale])
    values = draws.values.reshape(len(draws.names), -1)
    values = values[:, :: -(-values.shape[1] // LONG)]
    order = np.unique(sign * values[scale], return_index=True)[1]  # A chain that sticks in the neck counts once.
    if (count := int(_END_SHARE * len(order))) < _FEWEST or not len(others):
        return None
    neck, mouth = values[np.ix_(others, order[:count])], values[np.ix_(others, order[-count:])]
    with np.errstate(all="ignore"):
        ratios, centre = _narrowing(neck, mouth), None
        if not ratios.any() and len(others) <= _MOST_PAIRED:
            row = _centre(neck, mouth)
            ratios, centre = _narrowing(neck - neck[row], mouth - mouth[row]), draws.names[others[row]]
    if not ratios.any():
        return None
    name, named = draws.names[scale], [draws.names[index] for index in others[ratios > 0]]
    return (
        f"The shape is a funnel: the spread of {listed(named)}{f' about {centre}' if centre else ''} is "
        f"{np.median(ratios[ratios > 0]):,.0f} times smaller where {name} is {'low' if sign > 0 else 'high'}. "
        f"Write {'each' if len(named) > 1 else 'it'} as {centre or 'centre'} + scale * z, with z standard normal "
        f"and the scale that {name} sets."
    )


def _narrowing(neck: Array, mouth: Array) -> Array:
    """How many times narrower each row is in the neck; 0 unless it is much narrower."""
    low, middle, high = np.quantile(neck, [0.25, 0.5, 0.75], axis=1)
    least, wide_low, wide_high, most = np.quantile(mouth, [0.1, 0.25, 0.75, 0.9], axis=1)
    width = wide_high - wide_low
    # A function of the scale itself, such as its square, narrows too, but it also moves.
    in_place = (least < middle) & (middle < most)
    return np.where(in_place & (high > low) & (width > _NARROWER * (high - low)), width / (high - low), 0.0)


def _centre(neck: Array, mouth: Array) -> int:
    """The row that most others close in on. Each member of a group is such a row; their centre is nearest to all."""
    narrow, wide = _variances_of_differences(neck), _variances_of_differences(mouth)
    closing = wide > _NARROWER**2 * narrow
    return int(np.lexsort((np.where(closing, wide, 0).sum(axis=1), -closing.sum(axis=1)))[0])


def _variances_of_differences(rows: Array) -> Array:
    covariance = np.atleast_2d(np.cov(rows))
    return np.asarray(covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance)
