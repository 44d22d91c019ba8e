"""Independent draws from one-dimensional laws, made from uniforms.

Every function takes `size` and `seed`, or else `uniforms`: numbers between 0 and 1 to use in place of random ones.
The result has the shape `size`, or that of `uniforms`; with neither it is one number.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mcmckit._chances import checked_chances
from mcmckit._elementwise import elementwise
from mcmckit._invert_cdf import invert_cdf
from mcmckit._invert_density import invert_density
from mcmckit._types import Array, Seed, Shape
from mcmckit.errors import DensityError, InputError

__all__ = ["box_muller", "discrete", "exponential", "from_cdf", "from_density", "from_quantile"]

_Size: TypeAlias = int | Shape | None
_Support: TypeAlias = tuple[float | None, float | None]
# The midpoints of this many equal cells are all floats, and none is 0 or 1.
_CELLS = 2**52


def discrete(
    chances: ArrayLike,
    values: ArrayLike | None = None,
    *,
    size: _Size = None,
    seed: Seed = None,
    uniforms: ArrayLike | None = None,
) -> Any:
    """Draw `values[k]`, or the index k, with chance `chances[k]`: the first k whose running sum exceeds u."""
    weights = checked_chances(chances)
    outcomes = np.arange(len(weights)) if values is None else np.asarray(values)
    if outcomes.shape[:1] != weights.shape:
        raise InputError(f"There are {len(weights)} chances, but values has the shape {outcomes.shape}. Give one each.")
    index = np.searchsorted(np.cumsum(weights), _uniforms(size, seed, uniforms, ends=(0, 1)), side="right")
    return outcomes[np.minimum(index, np.flatnonzero(weights)[-1])]


def exponential(rate: float = 1.0, *, size: _Size = None, seed: Seed = None, uniforms: ArrayLike | None = None) -> Any:
    """Draw waiting times with mean `1 / rate`, as `-log(u) / rate`."""
    given = _floats(rate, "rate")
    if given.ndim or not 0 < given < np.inf:
        raise InputError(f"rate is {rate!r}. Give one positive, finite number.")
    return np.abs(np.log(_uniforms(size, seed, uniforms, ends=(1,)))) / given


def box_muller(*, size: _Size = None, seed: Seed = None, uniforms: ArrayLike | None = None) -> Any:
    """Draw standard normals. A pair (u, v) gives r cos(2 pi v) and r sin(2 pi v), where r = sqrt(-2 log u).

    Given `uniforms` are paired in order along their last axis.
    """
    if uniforms is None:
        shape = _shape(size)
        count = int(np.prod(shape))
        return box_muller(uniforms=_uniforms(count + count % 2, seed, None))[:count].reshape(shape)[()]
    pairs = _uniforms(size, seed, uniforms, ends=(0, 1))
    if pairs.ndim == 0 or pairs.shape[-1] % 2:
        raise InputError(f"uniforms has the shape {pairs.shape}. Box-Muller takes pairs: make the last axis even.")
    if (pairs[..., ::2] == 0).any():
        raise InputError("The first of a pair of uniforms is 0, which gives an infinite radius. Keep it above 0.")
    radius, angle = np.sqrt(-2 * np.log(pairs[..., ::2])), 2 * np.pi * pairs[..., 1::2]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1).reshape(pairs.shape)


def from_quantile(
    quantile: Callable[[Any], Any], *, size: _Size = None, seed: Seed = None, uniforms: ArrayLike | None = None
) -> Any:
    """Draw `quantile(u)`, where `quantile` is the inverse of the law's CDF. It may take arrays or single numbers."""
    chances = _uniforms(size, seed, uniforms, ends=(0, 1))
    draws = elementwise(quantile, chances.ravel(), "quantile")
    for index in np.flatnonzero(~np.isfinite(draws)):
        raise DensityError(f"quantile({chances.flat[index]:g}) is {draws[index]}. It must be finite at every uniform.")
    return draws.reshape(chances.shape)[()]


def from_cdf(
    cdf: Callable[[Any], Any],
    support: _Support = (None, None),
    *,
    size: _Size = None,
    seed: Seed = None,
    uniforms: ArrayLike | None = None,
) -> Any:
    """Draw the least x with `cdf(x) >= u`, to the last bit. The law may have gaps, jumps and any number of modes.

    `cdf` must rise from 0 to 1 across `support`, and is never called outside it. `None` is an open end.
    """
    chances = _uniforms(size, seed, uniforms)
    return invert_cdf(cdf, *_ends(support), chances.ravel()).reshape(chances.shape)[()]


def from_density(
    density: Callable[[Any], Any],
    support: _Support = (None, None),
    *,
    near: ArrayLike = (),
    size: _Size = None,
    seed: Seed = None,
    uniforms: ArrayLike | None = None,
) -> Any:
    """Draw from an unnormalized density (not its logarithm) by inverting its integral, to about 1e-6 in u.

    `density` is called only inside `support`; `None` is an open end. A scan finds every mode wider than a thousandth
    of its distance from 0, from an end of `support`, or from a point in `near`. No scan can promise to find a
    narrower one: put its rough place in `near`.
    """
    low, high = _ends(support)
    hints = _floats(near, "near").ravel()
    if not (np.isfinite(hints) & (low <= hints) & (hints <= high)).all():
        raise InputError(f"near is {near!r}. Give finite points within support.")
    chances = _uniforms(size, seed, uniforms)
    return invert_density(density, low, high, hints, chances.ravel()).reshape(chances.shape)[()]


def _uniforms(size: _Size, seed: Seed, uniforms: ArrayLike | None, ends: tuple[int, ...] = ()) -> Array:
    """Fresh uniforms, or the given ones checked. Of 0 and 1, only `ends` may be given."""
    if uniforms is None:
        try:
            rng = np.random.default_rng(seed)
        except (TypeError, ValueError) as error:
            raise InputError(f"seed is {seed!r}. Give an integer from 0 up, a Generator or None.") from error
        return np.asarray((rng.integers(_CELLS, size=_shape(size)) + 0.5) / _CELLS)
    if size is not None or seed is not None:
        raise InputError("uniforms fixes both the number of draws and their values. Leave out size and seed.")
    given = _floats(uniforms, "uniforms")
    for index in np.argwhere(~np.atleast_1d(((given > 0) & (given < 1)) | np.isin(given, ends))):
        interval = f"{'[' if 0 in ends else '('}0, 1{']' if 1 in ends else ')'}"
        raise InputError(
            f"uniforms{index.tolist()} is {np.atleast_1d(given)[tuple(index)]:g}. It must be in {interval}."
        )
    return given


def _shape(size: _Size) -> Shape:
    try:
        return () if size is None else np.broadcast_shapes(size)
    except (TypeError, ValueError) as error:
        raise InputError(f"size is {size!r}. Give an integer from 0 up, or a tuple of them.") from error


def _floats(given: ArrayLike, name: str) -> Array:
    try:
        return np.array(np.ma.asarray(given, dtype=float).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {given!r}. Give real numbers.") from error


def _ends(support: _Support) -> tuple[float, float]:
    try:
        low, high = support
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError) as error:
        raise InputError(f"support is {support!r}. Give a pair (low, high), with None for an open end.") from error
    if not low < high:
        raise InputError(f"support is {support!r}. Give low below high.")
    return low, high
