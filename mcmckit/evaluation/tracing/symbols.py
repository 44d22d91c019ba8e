"""Values that depend on the parameters, and operations on them that JAX traces once however often they recur.

JAX takes some hundreds of microseconds to trace an operation. Copying the steps it made the last time takes a few.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax

from mcmckit.evaluation.tracing.program import Program, Step


class Symbol:
    """A value of a Program. Inside an operation, a JAX tracer takes its place."""

    __slots__ = ("dtype", "ndim", "number", "shape")

    def __init__(self, program: Program, number: int) -> None:
        kind = program.types[number]
        self.number, self.shape, self.dtype, self.ndim = number, kind.shape, kind.dtype, len(kind.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


_SYMBOLIC = (Symbol, jax.core.Tracer)


def is_symbolic(value: object) -> bool:
    return issubclass(type(value), _SYMBOLIC)


def mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """Apply `change` to everything inside nested lists, tuples, dicts and slices."""
    kind = type(value)
    if kind is tuple or kind is list:
        return kind([mapped(change, item) for item in value])
    if kind is dict:
        return {name: mapped(change, item) for name, item in value.items()}
    if kind is slice:
        return slice(change(value.start), change(value.stop), change(value.step))
    if issubclass(kind, tuple) and hasattr(kind, "_make"):
        return kind._make(mapped(change, item) for item in value)
    return change(value)


def leaves(value: Any) -> Iterator[Any]:
    if issubclass(type(value), (list, tuple, dict)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def any_symbolic(value: Any) -> bool:
    return any(map(is_symbolic, leaves(value)))


class Template:
    """The steps of one operation, for any symbols of the same shapes and types among the same other arguments."""

    def __init__(
        self, program: Program, operation: Callable[..., Any], arguments: tuple[Any, Any], symbols: list[Symbol]
    ) -> None:
        def run(*tracers: Any) -> list[Any]:
            supply, found = iter(tracers), list[Any]()
            args, kwargs = mapped(lambda part: next(supply) if type(part) is Symbol else part, arguments)
            self._result = operation(*args, **kwargs)
            mapped(found.append, self._result)
            return list(filter(is_symbolic, found))

        self._program = program
        kinds = [program.types[symbol.number] for symbol in symbols]
        self._inputs = list(map(program.new, kinds))
        self._steps, self._outputs = program.steps_of(jax.make_jaxpr(run)(*kinds), self._inputs)

    def apply(self, symbols: list[Symbol]) -> tuple[Any, list[Symbol]]:
        """Add the steps to the program. Gives the operation's result, and the symbols in it."""
        program = self._program
        numbers = {own: symbol.number for own, symbol in zip(self._inputs, symbols, strict=True)}
        for step in self._steps:
            inputs, outputs = [numbers.get(own, own) for own in step.inputs], []
            for own in step.outputs:
                numbers[own] = number = program.new(program.types[own])
                outputs.append(number)
            program.steps.append(Step(step.name, step.run, inputs, outputs, step.settings, step.signature))
        made = [Symbol(program, numbers.get(own, own)) for own in self._outputs]
        if is_symbolic(self._result):
            return made[0], made
        supply = iter(made)
        return mapped(lambda part: next(supply) if is_symbolic(part) else part, self._result), made
