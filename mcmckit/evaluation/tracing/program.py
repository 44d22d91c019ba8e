"""A recorded computation as one flat list of steps over numbered values, which is easy to rewrite and replay."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal


@dataclass(slots=True)
class Step:
    name: str
    run: Callable[..., list[Any]]
    inputs: list[int]
    outputs: list[int]
    settings: dict[str, Any]
    signature: int = -1  # Equal for steps that do the same thing to operands of the same types.


def _stack_entries(*entries: Any) -> Any:
    """Stays one step in a Program, so that entries made by a loop can be taken from it whole."""
    return jnp.stack(entries)


stack_entries = jax.jit(_stack_entries)
value_type = lru_cache(jax.ShapeDtypeStruct)


def is_inexact(value: Any) -> bool:
    return bool(jnp.issubdtype(getattr(value, "dtype", type(value)), jnp.inexact))


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


def _bind(primitive: Any, settings: dict[str, Any], *operands: Any) -> list[Any]:
    result = primitive.bind(*operands, **primitive.get_bind_params(settings))
    return list(result) if primitive.multiple_results else [result]


def _block(shape: tuple[int, ...], array: Any, *starts: Any) -> list[Any]:
    if any(isinstance(start, jax.Array) for start in starts):
        return [jax.lax.dynamic_slice(array, starts, shape, allow_negative_indices=False)]
    first = [min(max(int(start), 0), size - n) for start, size, n in zip(starts, array.shape, shape, strict=True)]
    return [jax.lax.slice(array, first, [start + n for start, n in zip(first, shape, strict=True)])]


class Program:
    """The first values are the inputs. `types` holds the shape and dtype of every value."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        self.steps: list[Step] = []
        self.constants: dict[int, Any] = {}
        self.types: list[Any] = [jax.ShapeDtypeStruct(value.shape, value.dtype) for value in inputs]
        self.outputs: list[int] = []
        self._signatures: dict[Hashable, int] = {}
        self._arrays: dict[Hashable, int] = {}

    def new(self, kind: Any) -> int:
        self.types.append(kind)
        return len(self.types) - 1

    def constant(self, value: Any, dtype: Any) -> int:
        """The number of a value that never changes. Data that several operations use is held once."""
        if isinstance(value, jax.Array):
            key: Hashable = id(value)
        else:
            value = np.asarray(value, dtype)
            key = (value.dtype, value.shape, value.strides, value.ctypes.data if value.ndim else value.tobytes())
        if key not in self._arrays:
            self._arrays[key] = self.new(value_type(value.shape, dtype))
            self.constants[self._arrays[key]] = value
        return self._arrays[key]

    def steps_of(self, closed: Any, inputs: list[int]) -> tuple[list[Step], list[int]]:
        """The steps of a jaxpr on these values, and its outputs. The steps are not yet part of the program."""
        jaxpr, steps = closed.jaxpr, []
        constants = [self.constant(x, v.aval.dtype) for x, v in zip(closed.consts, jaxpr.constvars, strict=True)]
        numbers = dict(zip([*jaxpr.invars, *jaxpr.constvars], [*inputs, *constants], strict=True))

        def read(variables: Any) -> list[int]:
            return [self.constant(v.val, v.aval.dtype) if isinstance(v, Literal) else numbers[v] for v in variables]

        for equation in jaxpr.eqns:
            if equation.primitive.name == "jit" and equation.params["name"] != _stack_entries.__name__:
                inner, outputs = self.steps_of(equation.params["jaxpr"], read(equation.invars))
                steps += inner
            else:
                outputs = [self.new(value_type(v.aval.shape, v.aval.dtype)) for v in equation.outvars]
                steps.append(self._step(equation.primitive, equation.params, read(equation.invars), outputs))
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return steps, read(jaxpr.outvars)

    def drop_repeats(self) -> None:
        """Compute nothing twice. This must wait until loops are rolled up, since it makes their turns differ."""
        first: dict[Hashable, Step] = {}
        equal: dict[int, int] = {}
        wanted, steps, self.steps = set(self.outputs), self.steps, []
        for step in steps:
            step.inputs = [equal.get(number, number) for number in step.inputs]
            twin = first.setdefault((step.signature, *step.inputs), step) if step.signature >= 0 else step
            if twin is step or not wanted.isdisjoint(step.outputs):
                self.steps.append(step)
            else:
                equal.update(zip(step.outputs, twin.outputs, strict=True))

    def _step(self, primitive: Any, settings: dict[str, Any], inputs: list[int], outputs: list[int]) -> Step:
        name, run = "stack_entries" if primitive.name == "jit" else primitive.name, partial(_bind, primitive, settings)
        if name == "slice" and set(settings["strides"] or ()) <= {1}:
            # With its start as an operand, `x[t]` is the same step for every `t`.
            name, inputs = "dynamic_slice", inputs + [self.constant(i, np.int64) for i in settings["start_indices"]]
        if name == "dynamic_slice":
            settings = {"shape": self.types[outputs[0]].shape}
            run = partial(_block, settings["shape"])
        kinds = [(self.types[number].shape, self.types[number].dtype) for number in inputs]
        signature = (name, *((key, _hashable(value)) for key, value in settings.items()), *kinds)
        return Step(name, run, inputs, outputs, settings, self._signatures.setdefault(signature, len(self._signatures)))
