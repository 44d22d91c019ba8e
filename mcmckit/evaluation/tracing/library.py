"""Stand-ins for the functions of NumPy, SciPy, math and JAX, and for Python's built-ins.

They reach the calls that NumPy's protocols don't: `np.array([a, b])`, `math.log(a)`, `float(a)`.
To support another function, give it a rule in `_RULES` or `formulas`, or a JAX form in `functions`.
"""

import builtins
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
import scipy.special

from mcmckit.evaluation.tracing import functions
from mcmckit.evaluation.tracing.dispatch import apply_function, apply_ufunc
from mcmckit.evaluation.tracing.formulas import formula
from mcmckit.evaluation.tracing.recording import ACTIVE, explain, raise_where, record, refuse
from mcmckit.evaluation.tracing.selection import Selection
from mcmckit.evaluation.tracing.standin import (
    Traced,
    TracedArray,
    TracedNumber,
    alias,
    as_plain_array,
    call_known,
    depends_on_parameters,
    plain,
    wrap,
)
from mcmckit.evaluation.tracing.symbols import leaves, mapped


def _array(object: Any, dtype: Any = None, *, copy: bool | None = True, order: Any = None, ndmin: int = 0) -> Any:
    dtype = plain(dtype)
    same = isinstance(object, TracedArray) and not copy and (dtype is None or object.dtype == dtype)
    if same and object._labels is None:
        result = object
    elif depends_on_parameters(object):
        result = alias(wrap(as_plain_array(object, dtype)), object if same else None)
    else:
        result = call_known(np.array, object, dtype, copy=copy, order=order)
        if isinstance(result, TracedArray) and not copy and hasattr(object, "__array__"):
            result._storage.locked = "it writes to an array that may be a view of its data; copy it first"
    return result[(None,) * (ndmin - result.ndim)] if ndmin > result.ndim else result


def _as_array(a: Any, dtype: Any = None, order: Any = None, *, copy: bool | None = None) -> Any:
    return _array(a, dtype, copy=copy)


def _number(dtype: Any, value: Any) -> Any:
    return value.item().astype(dtype)


def _elementary(ufunc: Any, outside: Callable[..., Any] | None = None) -> Callable[..., Any]:
    """A function of `math`, which raises where NumPy gives NaN or an infinity."""

    def rule(*args: Any) -> Any:
        numbers = [_number(float, value) if isinstance(value, Traced) else float(value) for value in args]
        result = apply_ufunc(ufunc, "__call__", *numbers)
        if outside:
            raise_where(lambda: plain(outside(*numbers)), ValueError("math domain error"))
        if ufunc in (np.exp, np.expm1, np.sinh, np.cosh, np.power):
            raise_where(lambda: plain(np.isinf(result) & np.isfinite(numbers[0])), OverflowError("math range error"))
        return result

    return rule


def _log(x: Any, base: Any = None) -> Any:
    log = _elementary(np.log, lambda x: x <= 0)
    return log(x) if base is None else log(x) / log(base)


def _at_pole(x: Any) -> Any:
    return (x <= 0) & (x % 1 == 0)


def _extreme(original: Any, beats: Callable[[Any, Any], Any], *args: Any, **options: Any) -> Any:
    """`min` or `max` without a path for each comparison. As in Python, a NaN wins only if it comes first."""
    items = list(args[0] if len(args) == 1 else args)
    numbers = all(isinstance(item, int | float | np.number) for item in items)
    if options or not numbers or not depends_on_parameters(items):
        return original(items, **options)
    return reduce(lambda best, item: apply_function(np.where, beats(item, best), item, best), items)


def _sum(items: Any, /, start: Any = 0) -> Any:
    return start + items.sum() if isinstance(items, Selection) else sum(items, start)


def _length(items: Any, /) -> Any:
    return items.size if isinstance(items, Selection) else len(items)


def _quantifier(original: Any, reduction: Any, items: Any) -> Any:
    if isinstance(items, Selection) or (isinstance(items, TracedArray) and items.ndim == 1):
        return bool(reduction(items))
    return original(items)


_SAME_NAME = (
    "cbrt copysign cos cosh degrees exp exp2 expm1 fabs fmod hypot isfinite isinf isnan radians sin sinh tan tanh"
)
# These run even on known values, since their result may be the very array they were given.
_CONVERSIONS: dict[Any, Callable[..., Any]] = {np.array: _array, np.asarray: _as_array}
_RULES: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): _elementary(getattr(np, name)) for name in _SAME_NAME.split()},
    math.log: _log,
    math.log2: _elementary(np.log2, lambda x: x <= 0),
    math.log10: _elementary(np.log10, lambda x: x <= 0),
    math.log1p: _elementary(np.log1p, lambda x: x <= -1),
    math.sqrt: _elementary(np.sqrt, lambda x: x < 0),
    math.pow: _elementary(np.power, lambda x, y: ((x < 0) & (y % 1 != 0)) | ((x == 0) & (y < 0))),
    math.asin: _elementary(np.arcsin, lambda x: abs(x) > 1),
    math.acos: _elementary(np.arccos, lambda x: abs(x) > 1),
    math.atan: _elementary(np.arctan),
    math.atan2: _elementary(np.arctan2),
    math.asinh: _elementary(np.arcsinh),
    math.acosh: _elementary(np.arccosh, lambda x: x < 1),
    math.atanh: _elementary(np.arctanh, lambda x: abs(x) >= 1),
    math.erf: _elementary(scipy.special.erf),
    math.erfc: _elementary(scipy.special.erfc),
    math.gamma: _elementary(scipy.special.gamma, _at_pole),
    math.lgamma: _elementary(scipy.special.gammaln, _at_pole),
    math.floor: lambda x: _number(int, np.floor(x)),
    math.ceil: lambda x: _number(int, np.ceil(x)),
    math.trunc: partial(_number, int),
    math.fsum: sum,
    math.prod: math.prod,
    np.asanyarray: lambda a, dtype=None: a if getattr(a, "_labels", None) is not None else _as_array(a, dtype),
    np.ascontiguousarray: lambda a, dtype=None: alias(_array(a, dtype, ndmin=1), a),
    np.isscalar: lambda value: isinstance(value, TracedNumber),
    np.iterable: lambda value: not isinstance(value, Traced) or value.ndim > 0,
}


def _call_on_data(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The parameters may still get in through a callback, as with a root finder, and then it makes decisions."""
    decisions = ACTIVE.get().decisions
    before = len(decisions)
    try:
        return call_known(function, *args, **kwargs)
    except Exception:
        if len(decisions) > before and str(function.__module__).startswith("scipy"):
            refuse(f"it hands a function of the parameters to {function.__name__}, which has no compiled form")
        raise


class LibraryFunction:
    """A function of NumPy, SciPy or math. On known values it is the function itself."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __getattr__(self, name: str) -> Any:
        if isinstance(self._function, np.ufunc) and name in ("reduce", "accumulate", "outer", "at", "reduceat"):
            return partial(apply_ufunc, self._function, name)
        return getattr(self._function, name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function: Any = np.zeros if self._function is np.empty else self._function  # Leftover memory differs by path.
        if isinstance(function, np.ufunc):
            return apply_ufunc(function, "__call__", *args, **kwargs)
        if function in _CONVERSIONS and "subok" not in kwargs:
            return _CONVERSIONS[function](*args, **kwargs)
        if function is np.piecewise:  # Its pieces may read the parameters without being handed them.
            return formula(function)(*args, **kwargs)  # type: ignore[misc]
        if function not in _RULES and (functions.jax_form(function) or function is np.isrealobj):
            return apply_function(function, *args, **kwargs)
        if function in (math.fsum, math.prod):
            args = (list(args[0]),)
        if not depends_on_parameters((args, kwargs)):
            return _call_on_data(function, args, kwargs)
        try:
            rule: Any = _RULES.get(function) or formula(function) or function
            return rule(*args, **kwargs)
        except Exception as error:
            if function in _RULES and str(error).startswith("math "):
                raise
            refuse(explain(error))


class JaxFunction(LibraryFunction):
    """A function of JAX's, which takes the tracers themselves."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        recording = ACTIVE.get()
        recording.uses_jax = True
        if any(callable(part) and not isinstance(part, type) for part in leaves((args, kwargs))):
            recording.needs_bare_tracers = True
            refuse("it hands a function to JAX")
        result = record(self._function, *plain(args), **plain(kwargs))
        return wrap(mapped(from_jax, result))


def from_jax(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer) else value


class Concatenator:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if not depends_on_parameters(parts):
            return call_known(self._original.__getitem__, key)
        return apply_function(np.hstack if self._original is np.r_ else np.column_stack, list(parts))


class _TypeStandIn(type):
    """The class of the stand-ins for `float`, `int` and the like: they convert stand-ins, and pass for the type."""

    _original: Any

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if cls._original is type and len(args) == 1:
            kind = args[0].__class__ if isinstance(args[0], Traced) else type(args[0])
            if isinstance(args[0], TracedNumber):
                refuse("it asks for the exact type of a number that depends on the parameters; use isinstance")
            return TYPES.get(kind, kind)
        if len(args) == 1 and isinstance(args[0], Traced) and depends_on_parameters(args):
            return args[0].astype(cls._original) if cls._original is np.float64 else _number(cls._original, args[0])
        return call_known(cls._original, *args, **kwargs)

    def __instancecheck__(cls, instance: Any) -> bool:
        # An integer parameter may reach the original as either kind of integer.
        return isinstance(instance, cls._original) or (
            cls._original is int and isinstance(instance, TracedNumber) and instance.dtype.kind == "i"
        )

    def __subclasscheck__(cls, subclass: type) -> bool:
        return issubclass(plain(subclass), cls._original)

    def __eq__(cls, other: object) -> bool:
        return bool(cls._original == plain(other))

    def __hash__(cls) -> int:
        return hash(cls._original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls._original, name)


class _ClassStandIn(_TypeStandIn):
    _make: Any

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        return cls._make(*args, **kwargs)


def class_stand_in(kind: type, make: Callable[..., Any]) -> Any:
    """Passes for a library's class, but leaves the making of instances to `make`."""
    return _ClassStandIn(kind.__name__, (), {"_original": kind, "_make": staticmethod(make)})


TYPES: dict[type, Any] = {
    kind: _TypeStandIn(kind.__name__, (), {"_original": kind, **({} if kind is type else {"dtype": np.dtype(kind)})})
    for kind in (float, int, np.float64, np.int64, type)
}
BUILTINS: dict[str, Any] = {
    **{name: TYPES[getattr(builtins, name)] for name in ("float", "int", "type")},
    "min": partial(_extreme, min, operator.lt),
    "max": partial(_extreme, max, operator.gt),
    "sum": _sum,
    "len": _length,
    "any": partial(_quantifier, any, np.any),
    "all": partial(_quantifier, all, np.all),
}
