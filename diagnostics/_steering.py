"""Cheap stand-ins for ArviZ's ESS and R-hat, to steer a run by. The verdict is always `check`'s.

They follow Vehtari et al. (2021) for many scalars at once, in single precision. A scalar that never changes gets
the best marks, as only `check` knows whether it should; NaN, infinities and too few draws get the worst.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mcmckit._cores import core_count
from mcmckit._types import Array
from mcmckit.diagnostics._arviz import FEWEST_DRAWS, TAILS, as_several_chains, halves
from mcmckit.diagnostics._long import is_long, long_mixing

# Values worked on at once: few enough to stay in the processor's cache.
_BLOCK = 2**16
_THREADED_FROM, _MOST_THREADS = 4, 4  # In blocks; and more threads would mostly wait for the GIL.


def rough_ess(draws: Array) -> Array:
    """About the lesser of bulk and tail ESS: `(chain, draw, k)` in, `(k,)` out."""
    if is_long(*draws.shape[:2]):
        return np.asarray(_of_long_chains(draws)[:, :2].min(axis=1))
    return _by_blocks(_least_ess, draws, best=draws.shape[0] * draws.shape[1], worst=0.0)


def rough_rhat(draws: Array) -> Array:
    """About the rank-normalised split R-hat: `(chain, draw, k)` in, `(k,)` out."""
    if is_long(*draws.shape[:2]):
        return _of_long_chains(draws)[:, 2]
    return _by_blocks(_rank_rhat, as_several_chains(draws), best=1.0, worst=np.inf)


def _of_long_chains(draws: Array) -> Array:
    """Bulk ESS, tail ESS and R-hat, `(k, 3)`."""
    worst, total = (0.0, 0.0, np.inf), draws.shape[0] * draws.shape[1]
    marks = np.tile(worst, (draws.shape[2], 1))
    for index in range(draws.shape[2]):
        values = np.ascontiguousarray(draws[..., index])
        if np.isfinite(low := values.min()) and np.isfinite(high := values.max()):
            marks[index] = long_mixing(values, _ess_of_mean) if low < high else (total, total, 1.0)
    return np.where(np.isnan(marks), worst, marks)


def _ess_of_mean(values: Array) -> float:
    return float(_ess(halves(values)[None])[0])


def _by_blocks(statistic: Callable[[Array], Array], draws: Array, best: float, worst: float) -> Array:
    """Apply `statistic` to split chains `(k, chain, draw)` of the scalars that have one."""
    result = np.full(draws.shape[2], worst, dtype=float)
    if draws.shape[1] < FEWEST_DRAWS or draws.size == 0:
        return result
    step = max(1, _BLOCK // (draws.shape[0] * draws.shape[1]))

    def mark(first: int) -> None:
        block = np.ascontiguousarray(np.moveaxis(halves(draws[..., first : first + step]), 2, 0), dtype=float)
        low, high = block.min(axis=(1, 2)), block.max(axis=(1, 2))
        finite = np.isfinite(low) & np.isfinite(high)
        marks = result[first : first + step]
        marks[finite] = best
        if (varying := finite & (low < high)).any():
            with np.errstate(all="ignore"):
                marks[varying] = statistic(block[varying])

    firsts = range(0, draws.shape[2], step)
    if len(firsts) < _THREADED_FROM:
        for first in firsts:
            mark(first)
    else:  # Sorting and transforms release the GIL.
        with ThreadPoolExecutor(min(core_count(), _MOST_THREADS)) as pool:
            list(pool.map(mark, firsts))
    return np.where(np.isnan(result), worst, result)


def _least_ess(split: Array) -> Array:
    scores, ordered = _normal_scores(split)
    least = _ess(scores)
    for tail in TAILS:
        below = split <= ordered[:, int(tail * (ordered.shape[1] - 1)), None, None]
        least = np.minimum(least, _ess(below.astype(np.float32)))
    return least


def _rank_rhat(split: Array) -> Array:
    scores, ordered = _normal_scores(split)
    middle = ordered.shape[1] // 2
    median = ordered[:, middle - 1] / 2 + ordered[:, middle] / 2
    folded, _ = _normal_scores(np.abs(split - median[:, None, None]))
    # An even split between two values folds to a constant, whose R-hat is NaN.
    return np.asarray(np.fmax(_rhat(scores), _rhat(folded)))


def _normal_scores(split: Array) -> tuple[Array, Array]:
    """The normal quantile of each value's rank, ties sharing their mean rank; and the sorted values `(k, n)`."""
    size = split[0].size
    order = np.argsort(split.reshape(-1, size), axis=1)
    order = (order + size * np.arange(len(split))[:, None]).ravel()
    ordered = split.ravel()[order]
    is_new = np.concatenate([[True], ordered[1:] != ordered[:-1]])
    is_new[::size] = True
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=split.size)
    chances = ((starts % size + (ties + 1) / 2 - 3 / 8) / (size + 1 / 4)).astype(np.float32)
    scores = np.empty(split.size, dtype=np.float32)
    # Tukey's lambda law at 0.14 has nearly the normal's quantiles (Joiner and Rosenblatt 1971); scale is no matter.
    scores[order] = np.repeat(chances**0.14 - (1 - chances) ** 0.14, ties)
    return scores.reshape(split.shape), ordered.reshape(-1, size)


def _rhat(scores: Array) -> Array:
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return np.asarray(np.sqrt(scores.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / scores.shape[2]))


def _ess(series: Array) -> Array:
    """Effective size of `(k, chain, draw)` by Geyer's initial monotone sequence."""
    _, chains, length = series.shape
    means = series.mean(axis=2, keepdims=True)
    padded = min(factor << (-(-2 * length // factor) - 1).bit_length() for factor in (1, 3, 5))
    spectrum = np.fft.rfft(series - means, n=padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power, n=padded)[:, : length - length % 2] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    kept = (pairs > 0).sum(axis=1)
    # As in ArviZ, the even lag after the last positive pair counts too: it steadies antithetic chains.
    last = correlation[np.arange(len(series)), 2 * np.minimum(kept, pairs.shape[1] - 1)]
    time = 2 * pairs.clip(min=0).sum(axis=1) - 1 + last.clip(min=0)
    total = chains * length
    return np.asarray(np.where(variance[:, 0] > 0, total / np.maximum(time, 1 / np.log10(total)), total))
