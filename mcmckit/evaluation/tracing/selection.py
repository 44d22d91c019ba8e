"""`x[mask]` where the mask depends on the parameters.

Compiled arrays have fixed sizes, so every entry is computed, and the mask is applied when they are reduced or assigned.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from mcmckit.evaluation.tracing.recording import ACTIVE, VARYING_SIZE, raise_where, refuse
from mcmckit.evaluation.tracing.standin import Traced, as_plain_array, plain, wrap
from mcmckit.evaluation.tracing.symbols import is_symbolic, leaves

_NEUTRAL: dict[Any, Any] = {np.sum: 0, np.nansum: 0, np.count_nonzero: 0, np.prod: 1, np.any: False, np.all: True}
_EXTREMES: dict[Any, float] = {np.max: -np.inf, np.amax: -np.inf, np.min: np.inf, np.amin: np.inf}


class Selection(Traced):
    def __init__(self, mask: Any, entries: Any) -> None:
        self._chosen_by, self._entries, self.dtype = mask, entries, entries.dtype

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return np.ndarray

    def _read(self, *args: Any) -> NoReturn:
        refuse(VARYING_SIZE)

    __len__ = __iter__ = __setitem__ = _read
    shape = property(_read)

    @property
    def ndim(self) -> int:
        return 1

    @property
    def size(self) -> Any:
        return np.sum(wrap(self._chosen_by))

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return self if not copy and dtype == self.dtype else Selection(self._chosen_by, self._entries.astype(dtype))

    def filled(self, others: Any) -> Any:
        return np.where(wrap(self._chosen_by), self._entries, others)

    def written_over(self, array: Any, key: Any) -> Any:
        """What `array` holds after `array[key] = self`."""
        mask = plain(key)
        if not is_symbolic(mask) or mask.shape != array.shape or not ACTIVE.get().same(mask, self._chosen_by):
            refuse(VARYING_SIZE)
        return self.astype(array.dtype).filled(array)


def select(mask: Any, array: Any) -> Selection:
    mask, array = as_plain_array(mask), wrap(as_plain_array(array))
    if mask.dtype != bool or not mask.shape or mask.shape != array.shape:
        refuse(VARYING_SIZE)
    return Selection(mask, array.copy())


def any_selection(value: Any) -> bool:
    return any(type(part) is Selection for part in leaves(value))


def entrywise(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of single entries to numbers and to selections by one mask."""
    masks = [part._chosen_by for part in operands if isinstance(part, Selection)]
    others = [part for part in operands if not isinstance(part, Selection)]
    if not masks or not all(ACTIVE.get().same(mask, masks[0]) for mask in masks) or any(map(np.ndim, others)):
        refuse(VARYING_SIZE)
    with np.errstate(all="ignore"):  # The original never sees the entries that are left out.
        return Selection(masks[0], function(*(p._entries if isinstance(p, Selection) else p for p in operands)))


def ufunc_of_selections(ufunc: Any, method: str, inputs: tuple[Any, ...], out: Any, options: dict[str, Any]) -> Any:
    if method != "__call__" or options or ufunc.nout > 1:
        refuse(VARYING_SIZE)
    if ufunc is np.matmul and out is None:
        return function_of_selections(np.dot, inputs, {})
    if ufunc.signature:
        refuse(VARYING_SIZE)
    result = entrywise(ufunc, *inputs)
    if out is None:
        return result
    (target,) = out if isinstance(out, tuple) else (out,)
    fits = isinstance(target, Selection) and ACTIVE.get().same(target._chosen_by, result._chosen_by)
    if not fits or not np.can_cast(result.dtype, target.dtype, "same_kind"):
        refuse(VARYING_SIZE)
    target._entries = result._entries.astype(target.dtype)
    return target


def function_of_selections(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if kwargs:
        refuse(VARYING_SIZE)
    if function in (np.where, np.clip) and len(args) == 3:
        return entrywise(function, *args)
    if not all(isinstance(part, Selection) for part in args):
        refuse(VARYING_SIZE)
    if function is np.dot and all(part.dtype.kind != "b" for part in args):
        return np.sum(entrywise(np.multiply, *args))
    if len(args) != 1:
        refuse(VARYING_SIZE)
    (chosen,) = args
    if function in _NEUTRAL:
        return function(chosen.filled(_NEUTRAL[function]))
    if function is np.size:
        return chosen.size
    if function is np.mean:
        return np.sum(chosen) / chosen.size
    if function in (np.var, np.std):
        variance = np.mean(abs(chosen - np.mean(chosen)) ** 2)
        return variance if function is np.var else np.sqrt(variance)
    if function in _EXTREMES and chosen.dtype.kind == "f":
        empty = plain(chosen.size == 0)
        raise_where(lambda: empty, ValueError("zero-size array to reduction operation which has no identity"))
        ACTIVE.get().faults.append(empty)
        return function(chosen.filled(_EXTREMES[function]))
    refuse(VARYING_SIZE)
