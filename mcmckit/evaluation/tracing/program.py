"""A recorded computation as one flat list of steps over numbered values, which is easy to rewrite and replay."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal


@dataclass
class Step:
    name: str
    run: Callable[..., list[Any]]
    inputs: list[int]
    outputs: list[int]
    settings: dict[str, Any]


def _stack_entries(*entries: Any) -> Any:
    """Stays one step in a Program, so that entries made by a loop can be taken from it whole."""
    return jnp.stack(entries)


stack_entries = jax.jit(_stack_entries)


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


class Program:
    """The first values are the inputs. `types` holds the shape and dtype of every value."""

    def __init__(self, closed: Any) -> None:
        self.steps: list[Step] = []
        self.constants: dict[int, Any] = {}
        self.types: list[Any] = []
        self.outputs = self._inline(closed, [self.new(v.aval.shape, v.aval.dtype) for v in closed.jaxpr.invars])

    def new(self, shape: tuple[int, ...], dtype: Any) -> int:
        self.types.append(jax.ShapeDtypeStruct(shape, dtype))
        return len(self.types) - 1

    def constant(self, value: Any, dtype: Any) -> int:
        number = self.new(np.shape(value), dtype)
        self.constants[number] = value if isinstance(value, jax.Array) else np.asarray(value, dtype)
        return number

    def signature(self, step: Step) -> Hashable:
        """Equal for steps that do the same thing to operands of the same types."""
        settings = [(name, _hashable(value)) for name, value in step.settings.items()]
        return (step.name, *settings, *((self.types[n].shape, self.types[n].dtype) for n in step.inputs))

    def _inline(self, closed: Any, inputs: list[int]) -> list[int]:
        jaxpr = closed.jaxpr
        constants = [self.constant(x, v.aval.dtype) for x, v in zip(closed.consts, jaxpr.constvars, strict=True)]
        numbers = dict(zip([*jaxpr.invars, *jaxpr.constvars], [*inputs, *constants], strict=True))

        def read(variables: Any) -> list[int]:
            return [self.constant(v.val, v.aval.dtype) if isinstance(v, Literal) else numbers[v] for v in variables]

        for equation in jaxpr.eqns:
            name, settings, operands = equation.primitive.name, equation.params, read(equation.invars)
            if name == "jit" and settings["name"] != _stack_entries.__name__:
                outputs = self._inline(settings["jaxpr"], operands)
            else:
                outputs = [self.new(v.aval.shape, v.aval.dtype) for v in equation.outvars]
                run = partial(_bind, equation.primitive, settings)
                self.steps.append(Step("stack_entries" if name == "jit" else name, run, operands, outputs, settings))
                if name == "slice" and set(settings["strides"] or ()) <= {1}:
                    self._free_start(self.steps[-1])
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    def _free_start(self, step: Step) -> None:
        """Make a slice's start an operand, so that `x[t]` is the same step for every `t`."""
        shape = self.types[step.outputs[0]].shape

        def run(array: Any, *starts: Any) -> list[Any]:
            if any(isinstance(start, jax.Array) for start in starts):
                return [jax.lax.dynamic_slice(array, starts, shape, allow_negative_indices=False)]
            return [
                jax.lax.slice(array, list(map(int, starts)), [int(a + n) for a, n in zip(starts, shape, strict=True)])
            ]

        step.inputs += [self.constant(start, np.int64) for start in step.settings["start_indices"]]
        step.run, step.settings = run, {"shape": shape}
