"""The stand-ins that the user's function sees in place of numbers and arrays.

Their arithmetic and NumPy's protocols are added by `operators`.
"""

import math
import operator
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import FrameType
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np

from mcmckit.evaluation.tracing import functions
from mcmckit.evaluation.tracing.recording import ACTIVE, constant, record, refuse
from mcmckit.evaluation.tracing.source import is_subscripting, package
from mcmckit.evaluation.tracing.storage import Storage, lifted
from mcmckit.evaluation.tracing.symbols import Symbol, any_symbolic, is_symbolic, leaves, mapped
from mcmckit.evaluation.tracing.ufuncs import convert

# Each entry of a list that a parameter indexes costs two paths, since the index might be negative.
MAX_CHOICES = 32

_METHODS = {"all", "any", "argmax", "argmin", "argsort", "conj", "conjugate", "cumprod", "cumsum", "diagonal", "dot"}
_METHODS |= {"max", "mean", "min", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze", "std", "sum"}
_METHODS |= {"nonzero", "swapaxes", "take", "trace", "var"}
_PROPERTIES: dict[str, Any] = {"T": np.transpose, "mT": np.matrix_transpose, "real": np.real, "imag": np.imag}


class Traced:
    """What numbers and arrays have in common. It passes `isinstance` checks as the thing it stands for."""

    _mcmckit_traced = True
    __array_priority__ = __pandas_priority__ = 10_000
    _labels: Any = None  # The index, if the original would be a pandas column.
    _chosen_by: Any = None  # What chose the entries, if their number depends on the parameters.
    shape: tuple[int, ...]
    dtype: Any

    def _read(self) -> Any:
        raise NotImplementedError

    def _apply(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        return function(self, *args, **kwargs)

    def _known(self, use: str) -> Any:
        value = self._read()
        if is_symbolic(value):
            refuse(f"a value that depends on the parameters is {use}")
        return value

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        value = self._known("passed to code that needs an actual array, as solvers and masked arrays do")
        return np.array(value, dtype, copy=copy)

    def __bool__(self) -> bool:
        value = self._read()
        return ACTIVE.get().decide(record(_truth, value)) if is_symbolic(value) else bool(value)

    def __float__(self) -> float:
        return float(self._known("passed to code that needs an actual number"))

    def __int__(self) -> int:
        return int(self._known("passed to code that needs an actual integer"))

    def __index__(self) -> int:
        caller = sys._getframe(1)
        if type(self) is TracedNumber and self.dtype.kind in "iu" and is_subscripting(caller):
            return _choose(self, caller)
        return operator.index(self._known("used as a count or in a slice"))

    def __hash__(self) -> NoReturn:
        refuse("a value that depends on the parameters is used as a key")

    def __round__(self, digits: int | None = None) -> Any:
        if digits is not None:
            return self._apply(np.round, digits)
        return self._apply(np.rint).astype(int)

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return f"<traced {self.dtype}{list(self.shape)}>"

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        refuse("a value that depends on the parameters is pickled")

    def __copy__(self, memo: Any = None) -> Any:
        return self.copy()

    __deepcopy__ = __copy__

    def __getitem__(self, key: Any) -> Any:
        array, key = self._read(), _index_key(key)
        if self._labels is not None:
            refuse("it indexes a pandas column that depends on the parameters; apply .to_numpy() to the data")
        if not any_symbolic((array, key)):
            return wrap(array[key[0] if len(key) == 1 else key])
        if len(key) == 1 and is_symbolic(key[0]) and key[0].dtype == bool and key[0].shape == self.shape != ():
            return np.extract(wrap(key[0]), self)
        result = record(functions.index, array, key)
        if any_symbolic(key):
            ACTIVE.get().faults.append(record(functions.out_of_range, self.shape, key))
        return wrap(result)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return partial(getattr(np, name), self)
        if name in _PROPERTIES:
            return _PROPERTIES[name](self)
        if name.startswith("_"):
            raise AttributeError(name)
        if self._labels is not None and name in ("values", "to_numpy"):
            values = alias(wrap(self._read()), self)
            return values if name == "values" else lambda: values
        if name == "at":
            ACTIVE.get().needs_bare_tracers = True
        elif self._labels is None and not hasattr(self.__class__, name):
            raise AttributeError(f"{self.__class__.__name__!r} object has no attribute {name!r}")
        if name == "flat":
            return self._apply(np.ravel)
        found = getattr(self._known(f"asked for .{name}, which has no compiled form"), name)
        return partial(call_known, found) if callable(found) else found

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        value, dtype = self._read(), np.dtype(dtype)
        if not copy and dtype == self.dtype:
            return self
        result = record(convert, value, dtype) if is_symbolic(value) else value.astype(dtype)
        return labelled(wrap(result), self._labels)

    def copy(self, order: str = "C") -> Any:
        return self.astype(self.dtype)

    def flatten(self, order: str = "C") -> Any:
        return self._apply(np.ravel, order).copy()

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self._apply(np.reshape, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return self._apply(np.transpose, axes[0] if len(axes) == 1 else axes or None)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return self._apply(np.clip, min, max)

    def item(self, *position: int) -> Any:
        entry = (
            self.ravel()[position[0]] if len(position) == 1 else self[position] if position else self.reshape(())[()]
        )
        return entry if isinstance(entry, Traced) else entry.item()

    def tolist(self) -> Any:
        value = self._read()
        if not is_symbolic(value):
            return value.tolist()
        return [wrap(value)[i].tolist() for i in range(self.shape[0])] if self.shape else wrap(value)


class TracedNumber(Traced):
    """A number that depends on the parameters. Like any number it is immutable: `+=` makes a new one."""

    def __init__(self, value: Any) -> None:
        self._symbol, self.shape, self.dtype = value, (), value.dtype

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return self.dtype.type

    def _read(self) -> Any:
        return self._symbol


class TracedArray(Traced):
    """An array, known or not: a known one may be indexed by a parameter, or have one written into it."""

    def __init__(self, storage: Storage, steps: tuple[Callable[[Any], Any], ...] = ()) -> None:
        self._storage, self._steps, self.dtype = storage, steps, storage.dtype  # The steps lead to this view.
        self._positions: Any = self._follow(storage.positions) if steps else None
        self.shape = storage.shape if self._positions is None else self._positions.shape

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return np.ndarray

    def _follow(self, value: Any) -> Any:
        for step in self._steps:
            value = step(value)
        return value

    def _read(self) -> Any:
        return self._follow(self._storage.read())

    def _view(self, step: Callable[[Any], Any]) -> "TracedArray":
        return TracedArray(self._storage, (*self._steps, step))

    def _locate(self, key: tuple[Any, ...]) -> Any:
        return np.asarray((self._positions if self._steps else self._storage.positions)[key])

    def _is_plain_vector_at(self, position: int) -> bool:
        """Whether this is the `a[t]` of a typical loop, which needs none of the general rules."""
        shape = self.shape
        return len(shape) == 1 and -shape[0] <= position < shape[0] and not self._steps and self._labels is None

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        array = self if self._labels is None else self.values
        return (array[i] for i in range(len(self)))

    def __contains__(self, value: Any) -> bool:
        return bool(np.any(self == value))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and self._is_plain_vector_at(key):
            return wrap(self._storage.read_entry(key % self.shape[0]))
        parts = _index_key(key)
        if self._labels is not None or not all(map(_is_basic, parts)):
            return super().__getitem__(key)
        if len(parts) == self.ndim and all(isinstance(part, int | np.integer) for part in parts):
            return wrap(self._storage.read_entry(int(self._locate(parts))))
        return self._view(partial(_basic_index, parts))

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is int and type(value) is TracedNumber and self._is_plain_vector_at(key):
            self._storage.write(np.asarray(key % self.shape[0]), value._symbol)
            return
        if isinstance(value, Traced) and value._chosen_by is not None:
            self[...] = value.written_over(self, key)
            return
        key, value = _index_key(key), as_plain_array(value)
        if self._labels is not None:
            refuse("it writes to a pandas column that depends on the parameters; apply .to_numpy() to the data")
        if not any_symbolic(key):
            self._storage.write(self._locate(key), value)
            return
        updated = record(_assign, self._read(), key, value)
        ACTIVE.get().faults.append(record(functions.out_of_range, self.shape, key))
        self._storage.write(self._locate((...,)), updated)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = self._apply(np.sort, axis)


def _choose(index: Any, caller: FrameType) -> int:
    """One path for each entry of a list. Its length can't be seen from here: an IndexError ends the search."""
    recording = ACTIVE.get()
    for value in range(-1, -MAX_CHOICES - 2, -1) if index < 0 else range(MAX_CHOICES + 1):
        queued = len(recording.pending)
        if index == value:
            is_new = len(recording.pending) > queued
            recording.choice = (caller, caller.f_lasti, len(recording.decisions)) if is_new else None
            return value
    refuse(f"a parameter slices a list, or indexes one of more than {MAX_CHOICES} entries; use an array and np.where")


def _basic_index(key: tuple[Any, ...], value: Any) -> Any:
    if not is_symbolic(value):
        return value[key]
    if key and all(isinstance(part, int | np.integer) for part in key):
        positions = (constant(np.int64(part) % size) for part, size in zip(key, value.shape, strict=False))
        return record(functions.entry, value, *positions)
    return record(functions.index, value, key)


def _truth(value: Any) -> Any:
    bool(functions.example(value))
    return value.reshape(()).astype(bool)


def _assign(array: Any, key: tuple[Any, ...], value: Any) -> Any:
    array, value = jnp.asarray(array), jnp.asarray(value, array.dtype)
    if len(key) == 1 and key[0].dtype == bool and key[0].shape == array.shape and value.ndim == 0:
        return jnp.where(key[0], value, array)
    if any(is_symbolic(part) and part.ndim for part in key):
        refuse("it writes through an array of indices that depends on the parameters; use np.where")
    functions.index(array, key)
    return array.at[key].set(value)


def _is_basic(part: Any) -> bool:
    return part is None or part is Ellipsis or (isinstance(part, slice | int | np.integer) and type(part) is not bool)


def _index_key(key: Any) -> tuple[Any, ...]:
    parts = mapped(operand, key if isinstance(key, tuple) else (key,))
    if any(isinstance(part, slice) and any_symbolic((part.start, part.stop, part.step)) for part in parts):
        refuse("the ends of a slice depend on the parameters; use np.where with np.arange")
    return tuple(parts)


def wrap(value: Any) -> Any:
    """Stand-ins for the symbols and arrays in a result."""
    if type(value) is Symbol and not value.ndim:
        return TracedNumber(value)

    def one(part: Any) -> Any:
        if is_symbolic(part):
            return TracedArray(Storage(part)) if part.ndim else TracedNumber(part)
        if type(part) is np.ndarray and part.dtype.kind in "biufc":
            return TracedArray(Storage(part, None if part.flags.writeable else "it writes to a read-only array"))
        return part

    return mapped(one, value)


def plain(value: Any) -> Any:
    """The symbols, arrays and types behind any stand-ins."""

    def one(part: Any) -> Any:
        if isinstance(part, Traced):
            return part._read()
        return vars(part).get("_original", part) if isinstance(part, type) else part

    return mapped(one, value)


def operand(value: Any) -> Any:
    """Something about to meet a symbol, as an array that means the same."""
    if isinstance(value, Traced | type):
        return plain(value)
    is_table = hasattr(type(value), "__pandas_priority__") or package(type(value).__module__) in ("pandas", "xarray")
    if is_table or isinstance(value, np.ma.MaskedArray | np.matrix):
        if type(value).__name__ != "Series" or not isinstance(value.dtype, np.dtype):
            refuse(f"a {type(value).__name__} has rules of its own for arithmetic; pass plain arrays of valid values")
        return np.asarray(value)
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        if not isinstance(value, np.memmap):
            refuse(f"a {type(value).__name__} may have rules of its own for arithmetic; pass a plain array")
        return np.asarray(value)
    return value


def as_plain_array(value: Any, dtype: Any = None) -> Any:
    value = mapped(operand, value)
    if is_symbolic(value) and dtype is None:
        return value
    return record(convert, mapped(lifted, value), dtype) if any_symbolic(value) else np.asarray(value, dtype)


def depends_on_parameters(value: Any) -> bool:
    return any(
        not part._storage.known if isinstance(part, TracedArray) else isinstance(part, Traced) or is_symbolic(part)
        for part in leaves(value)
    )


def alias(result: Any, source: Any) -> Any:
    for part in leaves(result):
        for origin in leaves(source):
            if isinstance(part, TracedArray) and isinstance(origin, TracedArray):
                part._storage.may_share(origin._storage)
    return result


def call_known(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Call a library's own function, on arguments that don't depend on the parameters."""
    try:
        result = wrap(function(*plain(args), **plain(kwargs)))
    except ValueError as error:
        if "read-only" in str(error):
            refuse(f"{getattr(function, '__name__', 'a call')} changes an array in place")
        raise
    for part in leaves(result):
        if isinstance(part, TracedArray) and part._storage.locked:
            alias(part, (args, kwargs))
    return result


def labelled(result: Any, labels: Any) -> Any:
    if labels is not None:
        for part in leaves(result):
            part._labels = labels
    return result
