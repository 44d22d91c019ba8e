"""What a call of a ufunc or a NumPy function does with stand-ins: run it, record it, or refuse."""

from contextlib import suppress
from typing import Any

import jax.numpy as jnp
import numpy as np

from mcmckit.evaluation.tracing import functions
from mcmckit.evaluation.tracing.recording import ACTIVE, constant, raise_where, record, refuse
from mcmckit.evaluation.tracing.selection import any_selection, function_of_selections, select, ufunc_of_selections
from mcmckit.evaluation.tracing.source import package
from mcmckit.evaluation.tracing.standin import (
    Traced,
    TracedArray,
    TracedNumber,
    alias,
    as_plain_array,
    call_known,
    depends_on_parameters,
    labelled,
    operand,
    plain,
    wrap,
)
from mcmckit.evaluation.tracing.storage import lifted
from mcmckit.evaluation.tracing.symbols import any_symbolic, is_symbolic, leaves, mapped
from mcmckit.evaluation.tracing.ufuncs import as_array, call_ufunc, operand_types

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
_NUMBERS = {TracedNumber, float, int, np.float64, np.int64}
# These treat data just as they treat a parameter, and are common in loops over data.
_TAKE_ANY_DATA = {np.where, np.dot, np.inner, np.outer}


def _common_labels(inputs: Any) -> Any:
    found: list[Any] = [
        part._labels if isinstance(part, Traced) else part.index if type(part).__name__ == "Series" else None
        for part in inputs
    ]
    found = [labels for labels in found if labels is not None]
    if not all(labels.equals(found[0]) for labels in found[1:]):
        refuse("it combines pandas columns whose indexes differ; apply .to_numpy() to them")
    return found[0] if found else None


def apply_ufunc(ufunc: Any, method: str, /, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if method == "__call__" and out is None and not options and len(inputs) == ufunc.nin and are_numbers(inputs):
        return ufunc_of_numbers(ufunc, inputs)
    if method == "__call__" and len(inputs) > ufunc.nin:
        inputs, out = inputs[: ufunc.nin], inputs[ufunc.nin :]
    if any_selection((inputs, out)):
        return ufunc_of_selections(ufunc, method, inputs, out, options)
    if out is not None:
        return _write_result(out, options.pop("where", True), ufunc, method, inputs, options)
    if method == "at":
        if ufunc is not np.add or not isinstance(inputs[0], TracedArray) or depends_on_parameters(inputs[1]):
            refuse(f"{ufunc.__name__}.at has no compiled form here")
        inputs[0][...] = record(_add_at, *mapped(operand, inputs[:2]), as_plain_array(inputs[2]))
        return None
    if not depends_on_parameters((inputs, options)):
        return call_known(getattr(ufunc, method), *inputs, **options)
    operands, labels = mapped(operand, inputs), _common_labels(inputs)
    if method != "__call__":
        if labels is not None:
            refuse(f"{ufunc.__name__}.{method} is applied to a pandas column; apply .to_numpy() to the data")
        return wrap(record(functions.call_method, ufunc, method, *operands, **plain(options)))
    if options:
        refuse(f"{ufunc.__name__} has no compiled form with {', '.join(options)}")
    return labelled(wrap(_record_ufunc(ufunc, operands)), None if ufunc is np.matmul else labels)


def are_numbers(values: Any) -> bool:
    """Whether these are plain numbers of which one depends on the parameters: the bulk of a Python loop's work."""
    kinds = set(map(type, values))
    return TracedNumber in kinds and kinds <= _NUMBERS


def ufunc_of_numbers(ufunc: Any, inputs: Any) -> Any:
    return wrap(_record_ufunc(ufunc, [x._symbol if type(x) is TracedNumber else x for x in inputs]))


def _record_ufunc(ufunc: Any, operands: Any) -> Any:
    # A known exponent stays known, since a whole power becomes a product.
    if ufunc is not np.power or is_symbolic(operands[1]):
        with suppress(AttributeError, OverflowError, TypeError):  # Lists, and what call_ufunc will refuse.
            operands = [
                x if is_symbolic(x) else constant(np.asarray(x, dtype)[()])
                for x, dtype in zip(operands, operand_types(ufunc, operands), strict=False)
            ]
    return record(call_ufunc, ufunc, *operands)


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
    if any_selection((args, kwargs)):
        return function_of_selections(function, args, kwargs)
    if function is np.extract and len(args) == 2 and depends_on_parameters(first):
        return select(*args)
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
    operands, options = mapped(operand, args), mapped(operand, kwargs)
    if function in _TAKE_ANY_DATA and len(operands) > 1:
        operands = tuple(map(lifted, operands))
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
