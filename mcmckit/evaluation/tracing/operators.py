"""Python's operators and NumPy's protocols, for the stand-ins."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit.evaluation.tracing.dispatch import apply_function, apply_ufunc, are_numbers, ufunc_of_numbers
from mcmckit.evaluation.tracing.selection import Selection
from mcmckit.evaluation.tracing.standin import Traced, TracedArray, call_known, depends_on_parameters


def _binary(name: str, ufunc: Any, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        operands = (other, self) if reflected else (self, other)
        if are_numbers(operands):
            return ufunc_of_numbers(ufunc, operands)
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


def add_operators() -> None:
    protocols = {
        "__array_ufunc__": lambda self, *args, **options: apply_ufunc(*args, **options),
        "__array_function__": lambda self, function, types, args, kwargs: apply_function(function, *args, **kwargs),
    }
    for name, method in protocols.items():
        setattr(Traced, name, method)
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "matmul": "matmul"}
    arithmetic |= {"floordiv": "floor_divide", "mod": "remainder", "pow": "power", "divmod": "divmod"}
    arithmetic |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}
    arithmetic |= {"lshift": "left_shift", "rshift": "right_shift"}
    for name, ufunc in arithmetic.items():
        setattr(Traced, f"__{name}__", _binary(name, getattr(np, ufunc)))
        setattr(Traced, f"__r{name}__", _binary(name, getattr(np, ufunc), reflected=True))
        for mutable in (TracedArray, Selection):
            setattr(mutable, f"__i{name}__", _in_place(getattr(np, ufunc)))
    comparisons = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    for name, ufunc in {**comparisons, "eq": "equal", "ne": "not_equal"}.items():
        setattr(Traced, f"__{name}__", _binary(name, getattr(np, ufunc)))
    for name, ufunc in {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}.items():
        setattr(Traced, f"__{name}__", _unary(getattr(np, ufunc)))
