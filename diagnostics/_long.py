"""ESS and R-hat of very long chains, in memory that doesn't grow with their length.

A chain's mean is the mean of its blocks' means, so both have the same Monte Carlo error. The ESS of the draws is thus
that of the blocks' means, times the ratio of the two variances. Every draw counts, and so does every time scale.
"""

from collections.abc import Callable

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._arviz import TAILS

LONG = 2**19  # Draws of one scalar. ArviZ's temporary arrays for so many take about 50 MB.
_BLOCKS = 2**16  # With so many means, an ESS is good to about 2%.
_FEWEST_BLOCKS = 32  # In half a chain, to show its autocorrelation.
_PIECE = 2**16  # Draws worked on at once, and those that stand for all in ranks and quantiles.
_LANDMARKS = 2**12  # Ranks are rounded to so many steps, which stay in the processor's cache.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples are evenly spread, and in step with no period of a chain.


def is_long(chains: int, length: int) -> bool:
    return chains * length > LONG and length >= 8 * _FEWEST_BLOCKS


def long_mixing(values: Array, ess_of_mean: Callable[[Array], float]) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and rank-normalised split R-hat of finite draws `(chain, draw)`.

    `ess_of_mean` gets short chains `(chain, draw)`, and splits them itself.
    """
    places = (np.arange(_PIECE) * _GOLDEN % 1 * values.size).astype(np.int64)
    some = np.sort(values[np.unravel_index(places, values.shape)])
    median, (low, high) = np.median(some), np.quantile(some, TAILS)
    scores, folded = _scorer(some), _scorer(np.sort(np.abs(some - median)))
    chains = [half for chain in values for half in _halves(chain)]
    chains = chains if len(values) > 1 else [quarter for half in chains for quarter in _halves(half)]
    block = max(1, min(values.size // _BLOCKS, len(chains[0]) // _FEWEST_BLOCKS))
    bulk, spread = _reduce(chains, block, scores), _reduce(chains, block, lambda x: folded(np.abs(x - median)))
    tails = _reduce(chains, block, lambda x: x <= low), _reduce(chains, block, lambda x: x <= high)
    with np.errstate(all="ignore"):
        sizes = [_ess(*reduced, block, ess_of_mean) for reduced in (bulk, *tails)]
        # An even split between two values folds to a constant, whose R-hat is NaN.
        return sizes[0], min(sizes[1:]), float(np.fmax(_rhat(*bulk, block), _rhat(*spread, block)))


def _halves(chain: Array) -> tuple[Array, Array]:
    return chain[: len(chain) // 2], chain[-(len(chain) // 2) :]


def _scorer(ordered: Array) -> Callable[[Array], Array]:
    """The normal quantile of a value's rank among `ordered`, ties sharing their mean rank."""
    from scipy.special import ndtri

    step = len(ordered) // _LANDMARKS
    marks, counts = np.unique(ordered[step // 2 :: step], return_counts=True)
    below = np.r_[0, np.cumsum(counts)]
    between, on = (ndtri((ranks + 0.5) / (below[-1] + 1)) for ranks in (below, below + np.r_[counts, 0] / 2))
    padded = np.r_[marks, np.inf]

    def scores(values: Array) -> Array:
        index = np.searchsorted(marks, values)
        return np.asarray(np.where(padded[index] == values, on[index], between[index]))

    return scores


def _reduce(chains: list[Array], block: int, transform: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The transformed draws' means in blocks, `(chain, blocks)`, and their variance in each chain, `(chain,)`."""
    count, together = len(chains[0]) // block, max(1, _PIECE // block)
    means, within = np.empty((len(chains), count)), np.zeros(len(chains))
    origin = float(transform(chains[0][:1])[0])  # So that a constant has no variance at all, not a rounding error's.
    for index, chain in enumerate(chains):
        # What is left over is dropped from the middle of a whole chain.
        kept = chain[-count * block :] if index % 2 else chain[: count * block]
        for first in range(0, count, together):
            piece = (transform(kept[first * block : (first + together) * block]) - origin).reshape(-1, block)
            means[index, first : first + together] = piece.mean(axis=1)
            within[index] += piece.var(axis=1).sum() / count
    return means, within + means.var(axis=1)


def _ess(means: Array, variances: Array, block: int, ess_of_mean: Callable[[Array], float]) -> float:
    total, variance = means.size * block, variances.mean() + means.mean(axis=1).var()
    if not (spread := means.std()) > 0:
        return float(total)
    size = ess_of_mean((means / spread).reshape(len(means) // 2, -1)) * variance / spread**2
    return float(min(size, total * np.log10(total)))  # ArviZ's ceiling for antithetic chains.


def _rhat(means: Array, variances: Array, block: int) -> float:
    length = means.shape[1] * block
    return float(np.sqrt((means.mean(axis=1).var(ddof=1) / variances.mean() + 1) * (1 - 1 / length)))
