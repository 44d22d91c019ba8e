"""The stand-ins that the user's function sees in place of numbers and arrays."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NoReturn

import jax.numpy as jnp
import numpy as np

from mcmckit.evaluation.tracing import functions
from mcmckit.evaluation.tracing.recording import (
    ACTIVE,
    any_symbolic,
    is_symbolic,
    leaves,
    mapped,
    raise_where,
    record,
    refuse,
)
from mcmckit.evaluation.tracing.source import package
from mcmckit.evaluation.tracing.storage import Storage
from mcmckit.evaluation.tracing.ufuncs import as_array, call_ufunc, convert

_METHODS = {"all", "any", "argmax", "argmin", "argsort", "conj", "conjugate", "cumprod", "cumsum", "diagonal", "dot"}
_METHODS |= {"max", "mean", "min", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze", "std", "sum"}
_METHODS |= {"nonzero", "swapaxes", "take", "trace", "var"}
_PROPERTIES: dict[str, Any] = {"T": np.transpose, "mT": np.matrix_transpose, "real": np.real, "imag": np.imag}
_NEED_ONLY_SHAPES = {np.shape, np.ndim, np.size, np.result_type, np.iscomplexobj, np.isrealobj, np.zeros_like}
_NEED_ONLY_SHAPES |= {np.ones_like, np.diag_indices_from, np.tril_indices_from, np.triu_indices_from}
_VIEWS = {np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims, np.flip}
_VIEWS |= {np.atleast_1d, np.atleast_2d, np.atleast_3d}
# Whether these give a view depends on the layout in memory or on their arguments.
_MAYBE_VIEWS = {np.reshape, np.ravel, np.diagonal, np.broadcast_to, np.broadcast_arrays, np.split, np.array_split}
_MAYBE_VIEWS |= {np.hsplit, np.vsplit, np.real, np.imag, np.fliplr, np.flipud, np.rot90, np.rollaxis, *_VIEWS}
# A pandas column hands these to its own methods, which skip missing values.
_SKIP_MISSING = {np.sum: np.nansum, np.mean: np.nanmean, np.prod: np.nanprod, np.min: np.nanmin, np.max: np.nanmax}
_IGNORE_LABELS = {np.where, np.dot, np.any, np.all, np.concatenate, np.stack, np.column_stack, np.outer}


class Traced:
    """What numbers and arrays have in common. It passes `isinstance` checks as the thing it stands for."""

    _mcmckit_traced = True
    __array_priority__ = __pandas_priority__ = 10_000
    _labels: Any = None  # The index, if the original would be a pandas column.
    shape: tuple[int, ...]
    dtype: Any

    def _read(self) -> Any:
        raise NotImplementedError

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
        return int(np.prod(self.shape))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return apply_function(function, *args, **kwargs)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(
            self._known("passed to code that needs an actual array, as scipy.stats and masked arrays do"),
            dtype,
            copy=copy,
        )

    def __bool__(self) -> bool:
        value = self._read()
        return ACTIVE.get().decide(record(_truth, value)) if is_symbolic(value) else bool(value)

    def __float__(self) -> float:
        return float(self._known("passed to code that needs an actual number"))

    def __int__(self) -> int:
        return int(self._known("passed to code that needs an actual integer"))

    def __index__(self) -> int:
        return operator.index(self._known("used as a count, a slice or an index into a list"))

    def __hash__(self) -> NoReturn:
        refuse("a value that depends on the parameters is used as a key")

    def __round__(self, digits: int | None = None) -> Any:
        if digits is not None:
            return apply_function(np.round, self, digits)
        return apply_ufunc(np.rint, "__call__", self).astype(int)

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
        result = record(functions.index, array, key)
        if any_symbolic(key):
            ACTIVE.get().faults.append(record(functions.out_of_range, self.shape, key))
        return wrap(result)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return partial(apply_function, getattr(np, name), self)
        if name in _PROPERTIES:
            return apply_function(_PROPERTIES[name], self)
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
            return apply_function(np.ravel, self)
        found = getattr(self._known(f"asked for .{name}, which has no compiled form"), name)
        return partial(call_known, found) if callable(found) else found

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        value, dtype = self._read(), np.dtype(dtype)
        if not copy and dtype == self.dtype:
            return self
        result = record(convert, value, dtype) if is_symbolic(value) else value.astype(dtype)
        return _labelled(wrap(result), self._labels)

    def copy(self, order: str = "C") -> Any:
        return self.astype(self.dtype)

    def flatten(self, order: str = "C") -> Any:
        return apply_function(np.ravel, self, order).copy()

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return apply_function(np.reshape, self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return apply_function(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return apply_function(np.clip, self, min, max)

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
        self._tracer, self.shape, self.dtype = value, (), value.dtype

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return self.dtype.type

    def _read(self) -> Any:
        return self._tracer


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
        parts = _index_key(key)
        if self._labels is not None or not all(map(_is_basic, parts)):
            return super().__getitem__(key)
        if len(parts) == self.ndim and all(isinstance(part, int | np.integer) for part in parts):
            return wrap(self._storage.read_entry(int(self._locate(parts))))
        return self._view(lambda value: record(functions.index, value, parts) if is_symbolic(value) else value[parts])

    def __setitem__(self, key: Any, value: Any) -> None:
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
        self[...] = apply_function(np.sort, self, axis)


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
    parts = mapped(_operand, key if isinstance(key, tuple) else (key,))
    if any(isinstance(part, slice) and any_symbolic((part.start, part.stop, part.step)) for part in parts):
        refuse("the ends of a slice depend on the parameters; use np.where with np.arange")
    return tuple(parts)


def wrap(value: Any) -> Any:
    """Stand-ins for the tracers and arrays in a result."""

    def one(part: Any) -> Any:
        if is_symbolic(part):
            return TracedArray(Storage(part)) if part.ndim else TracedNumber(part)
        if type(part) is np.ndarray and part.dtype.kind in "biufc":
            return TracedArray(Storage(part, None if part.flags.writeable else "it writes to a read-only array"))
        return part

    return mapped(one, value)


def plain(value: Any) -> Any:
    """The tracers, arrays and types behind any stand-ins."""

    def one(part: Any) -> Any:
        if isinstance(part, Traced):
            return part._read()
        return vars(part).get("_original", part) if isinstance(part, type) else part

    return mapped(one, value)


def _operand(value: Any) -> Any:
    """Something about to meet a tracer, as an array that means the same."""
    if isinstance(value, Traced | type):
        return plain(value)
    if isinstance(value, np.ma.MaskedArray | np.matrix) or package(type(value).__module__) in ("pandas", "xarray"):
        if type(value).__name__ != "Series" or not isinstance(value.dtype, np.dtype):
            refuse(f"a {type(value).__name__} has rules of its own for arithmetic; pass plain arrays of valid values")
        return np.asarray(value)
    if isinstance(value, np.ndarray) and type(value) is not np.ndarray:
        if not isinstance(value, np.memmap):
            refuse(f"a {type(value).__name__} may have rules of its own for arithmetic; pass a plain array")
        return np.asarray(value)
    return value


def as_plain_array(value: Any, dtype: Any = None) -> Any:
    value = mapped(_operand, value)
    if is_symbolic(value) and dtype is None:
        return value
    return record(convert, value, dtype) if any_symbolic(value) else np.asarray(value, dtype)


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


def _common_labels(inputs: Any) -> Any:
    found: list[Any] = [
        part._labels if isinstance(part, Traced) else part.index if type(part).__name__ == "Series" else None
        for part in inputs
    ]
    found = [labels for labels in found if labels is not None]
    if not all(labels.equals(found[0]) for labels in found[1:]):
        refuse("it combines pandas columns whose indexes differ; apply .to_numpy() to them")
    return found[0] if found else None


def _labelled(result: Any, labels: Any) -> Any:
    if labels is not None:
        for part in leaves(result):
            part._labels = labels
    return result


def apply_ufunc(ufunc: Any, method: str, /, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if method == "__call__" and len(inputs) > ufunc.nin:
        inputs, out = inputs[: ufunc.nin], inputs[ufunc.nin :]
    if out is not None:
        return _write_result(out, options.pop("where", True), ufunc, method, inputs, options)
    if method == "at":
        if ufunc is not np.add or not isinstance(inputs[0], TracedArray) or depends_on_parameters(inputs[1]):
            refuse(f"{ufunc.__name__}.at has no compiled form here")
        inputs[0][...] = record(_add_at, *mapped(_operand, inputs[:2]), as_plain_array(inputs[2]))
        return None
    if not depends_on_parameters((inputs, options)):
        return call_known(getattr(ufunc, method), *inputs, **options)
    operands, labels = mapped(_operand, inputs), _common_labels(inputs)
    if method != "__call__":
        if labels is not None:
            refuse(f"{ufunc.__name__}.{method} is applied to a pandas column; apply .to_numpy() to the data")
        return wrap(record(functions.call_method, ufunc, method, *operands, **plain(options)))
    if options:
        refuse(f"{ufunc.__name__} has no compiled form with {', '.join(options)}")
    return _labelled(wrap(record(call_ufunc, ufunc, *operands)), None if ufunc is np.matmul else labels)


def _add_at(array: Any, key: Any, value: Any) -> Any:
    key = tuple(map(as_array, key if isinstance(key, tuple) else (key,)))
    functions.index(array, key)
    return jnp.asarray(array).at[key].add(value)


def _write_result(out: Any, where: Any, ufunc: Any, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    (target,) = out if isinstance(out, tuple) else (out,)
    if not isinstance(target, TracedArray):
        if depends_on_parameters((inputs, where)):
            refuse("it writes in place to an array made outside the function; write a = a + b for a += b")
        return getattr(ufunc, method)(*plain(inputs), out=target, where=plain(where), **plain(options))
    if where is not True and method != "__call__":
        refuse(f"{ufunc.__name__}.{method} has no compiled form with both out and where")
    result = as_plain_array(apply_ufunc(ufunc, method, *inputs, **options))
    if not np.can_cast(result.dtype, target.dtype, "same_kind") or result.ndim > target.ndim:
        refuse(f"a result of type {result.dtype} and shape {result.shape} doesn't fit the array it is written to")
    if where is not True:
        result = as_plain_array(apply_function(np.where, where, result, target))
    if is_symbolic(result) and not target._steps and (result.shape, result.dtype) == (target.shape, target.dtype):
        target._storage.replace(result)
    else:
        target._storage.write(target._locate((...,)), result)
    return target


def apply_function(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    first = args[0] if args else None
    if function is np.empty_like:
        function = np.zeros_like
    if function in _NEED_ONLY_SHAPES:
        return wrap(function(*mapped(functions.example, plain(args)), **mapped(functions.example, plain(kwargs))))
    if function is np.fill_diagonal and isinstance(first, TracedArray) and len(args) == 2 and not kwargs:
        first[(np.arange(min(first.shape)),) * first.ndim] = args[1]
        return None
    if function in _VIEWS and isinstance(first, TracedArray) and first._labels is None:
        rest, options = plain(args[1:]), plain(kwargs)
        if not any(isinstance(part, Traced) for part in args[1:]) and not (rest and "atleast" in function.__name__):
            return first._view(lambda value: _evaluate(function, (value, *rest), options))
    if not depends_on_parameters((args, kwargs)):
        return call_known(function, *args, **kwargs)
    if _common_labels((*args, *kwargs.values())) is not None and function not in _IGNORE_LABELS:
        if function not in _SKIP_MISSING and package(function.__module__) != "scipy":
            refuse(f"{function.__name__} is applied to a pandas column; apply .to_numpy() to the data")
        function = _SKIP_MISSING.get(function, function)
    operands, options = mapped(_operand, args), mapped(_operand, kwargs)
    result = record(functions.call_function, function, *operands, **options)
    if function in functions.FACTORISATIONS or function in functions.INVERSIONS:
        failed = functions.any_nan if function in functions.FACTORISATIONS else functions.any_not_finite
        raise_where(lambda: record(failed, next(leaves(result))), np.linalg.LinAlgError("The factorisation failed"))
    if function is np.take and len(args) > 1 and "mode" not in kwargs and any_symbolic(operands[1]):
        axis = args[2] if len(args) > 2 else kwargs.get("axis")
        length = np.size(first, axis)  # type: ignore[arg-type]
        ACTIVE.get().faults.append(record(functions.out_of_range, (length,), (operands[1],)))
    shares = function in _MAYBE_VIEWS or (function is np.einsum and len(args) == 2)
    shares = shares or (function is np.diag and np.ndim(operands[0]) == 2)
    return alias(wrap(result), args) if shares else wrap(result)


def _evaluate(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if is_symbolic(args[0]):
        return record(functions.call_function, function, *args, **kwargs)
    return function(*args, **kwargs)


def _binary(name: str, ufunc: Any, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if getattr(other, "__array_ufunc__", True) is None:
            return NotImplemented
        if not depends_on_parameters(operands):
            return call_known(getattr(operator, f"__{name}__", divmod), *operands)
        if other is None or isinstance(other, str):
            return NotImplemented
        return apply_ufunc(ufunc, "__call__", *operands)

    return method


def _in_place(ufunc: Any) -> Callable[[Any, Any], Any]:
    return lambda self, other: apply_ufunc(ufunc, "__call__", self, other, out=self)


def _unary(ufunc: Any) -> Callable[[Any], Any]:
    return lambda self: apply_ufunc(ufunc, "__call__", self)


def _add_operators() -> None:
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "matmul": "matmul"}
    arithmetic |= {"floordiv": "floor_divide", "mod": "remainder", "pow": "power", "divmod": "divmod"}
    arithmetic |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}
    arithmetic |= {"lshift": "left_shift", "rshift": "right_shift"}
    for name, ufunc in arithmetic.items():
        setattr(Traced, f"__{name}__", _binary(name, getattr(np, ufunc)))
        setattr(Traced, f"__r{name}__", _binary(name, getattr(np, ufunc), reflected=True))
        setattr(TracedArray, f"__i{name}__", _in_place(getattr(np, ufunc)))
    comparisons = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    for name, ufunc in {**comparisons, "eq": "equal", "ne": "not_equal"}.items():
        setattr(Traced, f"__{name}__", _binary(name, getattr(np, ufunc)))
    for name, ufunc in {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}.items():
        setattr(Traced, f"__{name}__", _unary(getattr(np, ufunc)))


_add_operators()
