"""Replay a recorded computation so that what a branch not taken computes stays out of the gradient.

The reverse pass sends a zero down such a branch, and zero times a NaN or infinite derivative is NaN. For an `if`,
a gate at the entrance to each path drops whatever comes back. `where` chooses entry by entry, so each nonlinear
operation that feeds one is made to return zero for zero.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

_LINEAR_NAMES = (
    "add add_any broadcast_in_dim concatenate convert_element_type copy cumsum dynamic_slice dynamic_update_slice "
    "gather neg pad reduce_sum reshape rev scatter scatter-add select_n slice split squeeze stack stop_gradient sub "
    "transpose"
)
_LINEAR = frozenset(_LINEAR_NAMES.split())
_MIXING = frozenset({"cholesky", "cumlogsumexp", "cumprod", "custom_linear_solve", "scan", "triangular_solve"})


@dataclass
class _Step:
    equation: Any
    inputs: list[int]
    outputs: list[int]

    def run(self, *operands: Any) -> list[Any]:
        primitive = self.equation.primitive
        result = primitive.bind(*operands, **primitive.get_bind_params(self.equation.params))
        return list(result) if primitive.multiple_results else [result]


class Program:
    """A jaxpr as one flat list of steps over numbered values."""

    def __init__(self, closed: Any) -> None:
        self._steps: list[_Step] = []
        self._constants: dict[int, Any] = {}
        self._count = len(closed.jaxpr.invars)
        self.outputs = self._inline(closed, list(range(self._count)))

    def _new(self, constant: Any = None) -> int:
        self._count += 1
        if constant is not None:
            self._constants[self._count] = constant
        return self._count

    def _inline(self, closed: Any, inputs: list[int]) -> list[int]:
        jaxpr = closed.jaxpr
        numbers = dict(zip([*jaxpr.invars, *jaxpr.constvars], [*inputs, *map(self._new, closed.consts)], strict=True))

        def read(variables: Any) -> list[int]:
            return [self._new(v.val) if isinstance(v, Literal) else numbers[v] for v in variables]

        for equation in jaxpr.eqns:
            if equation.primitive.name in ("jit", "pjit"):
                outputs = self._inline(equation.params["jaxpr"], read(equation.invars))
            else:
                outputs = [self._new() for _ in equation.outvars]
                self._steps.append(_Step(equation, read(equation.invars), outputs))
            numbers.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr.outvars)

    def values(self, inputs: Sequence[Any], wanted: Sequence[int]) -> list[Any]:
        """The wanted values, without gradients."""
        users, _ = self._users([wanted])
        values = {**self._constants, **dict(enumerate(map(jax.lax.stop_gradient, inputs)))}
        for step in self._steps:
            if any(users[number] for number in step.outputs):
                values.update(zip(step.outputs, step.run(*(values[number] for number in step.inputs)), strict=True))
        return [values[number] for number in wanted]

    def path_values(
        self, inputs: Sequence[Any], paths: Sequence[Sequence[int]], taken: Sequence[Any]
    ) -> list[list[Any]]:
        """The values that each path wants, with gradients only from the path that is taken."""
        users, chosen_from = self._users(paths)
        values = {**self._constants, **dict(enumerate(inputs))}
        varying = {number for number, value in enumerate(inputs) if _is_inexact(value)}
        everyone = (1 << len(paths)) - 1
        users.update(dict.fromkeys(range(len(inputs)), everyone))

        @cache
        def read(number: int, readers: int) -> Any:
            if number not in varying or users[number] == readers:
                return values[number]
            return _gate(values[number], any_taken(readers))

        @cache
        def any_taken(readers: int) -> Any:
            return jnp.stack([flag for i, flag in enumerate(taken) if readers >> i & 1]).any()

        for step in self._steps:
            if not (readers := _union(users, step.outputs)):
                continue
            moving = [number in varying for number in step.inputs]
            run: Callable[..., list[Any]] = step.run
            if any(moving) and chosen_from.intersection(step.outputs) and step.equation.primitive.name not in _LINEAR:
                run = partial(_zero_for_zero, step, moving)
            for number, value in zip(step.outputs, run(*(read(n, readers) for n in step.inputs)), strict=True):
                values[number] = value
                if any(moving) and _is_inexact(value):
                    varying.add(number)
        return [[values[number] for number in path] for path in paths]

    def _users(self, paths: Sequence[Sequence[int]]) -> tuple[dict[int, int], set[int]]:
        """For each value, the paths that need it, as bits; and the values that feed a side of a `where`."""
        users: dict[int, int] = defaultdict(int)
        chosen_from: set[int] = set()
        for i, path in enumerate(paths):
            for number in path:
                users[number] |= 1 << i
        for step in reversed(self._steps):
            if readers := _union(users, step.outputs):
                for number in step.inputs:
                    users[number] |= readers
                if step.equation.primitive.name == "select_n" or chosen_from.intersection(step.outputs):
                    pairs = zip(step.inputs, step.equation.invars, strict=True)
                    chosen_from.update(number for number, variable in pairs if _is_inexact(variable.aval))
        return users, chosen_from


def _union(users: dict[int, int], numbers: list[int]) -> int:
    bits = 0
    for number in numbers:
        bits |= users[number]
    return bits


def _is_inexact(value: Any) -> bool:
    return bool(jnp.issubdtype(getattr(value, "dtype", type(value)), jnp.inexact))


_gate = jax.custom_jvp(lambda value, is_open: value)
_gate.defjvp(lambda primals, tangents: (primals[0], jnp.where(primals[1], tangents[0], 0)))


def _zero_for_zero(step: _Step, moving: list[bool], *operands: Any) -> list[Any]:
    """Run a step whose derivative gives zero, not NaN, wherever it is handed a zero."""
    name, results = step.equation.primitive.name, [variable.aval for variable in step.equation.outvars]
    shape = results[0].shape
    fits = all(jnp.ndim(x) == 0 or (x.ndim == len(shape) and _stretches(x.shape, shape)) for x in operands)
    entrywise = fits and len(results) == 1 and name not in _MIXING and name != "dot_general"
    if entrywise and not any(key.endswith("jaxpr") for key in step.equation.params):
        # Otherwise the derivative for a broadcast operand is summed before its NaNs can be dropped.
        operands = tuple(jnp.broadcast_to(x, shape) for x in operands)

    def backward(operands: Any, cotangents: Any) -> tuple[Any, ...]:
        if name == "dot_general":
            operands = [jnp.where(jnp.isfinite(x), x, 0) for x in operands]

        def of_moving(*values: Any) -> list[Any]:
            supply = iter(values)
            return step.run(*(next(supply) if moves else x for x, moves in zip(operands, moving, strict=True)))

        pulled = jax.vjp(of_moving, *(x for x, moves in zip(operands, moving, strict=True) if moves))[1](cotangents)
        unused = jnp.stack([jnp.all(part == 0) for part in cotangents if _is_inexact(part)]).all()
        cleaned = (
            jnp.where(jnp.isnan(part) & (cotangents[0] == 0 if entrywise and part.shape == shape else unused), 0, part)
            for part in pulled
        )
        return tuple(next(cleaned) if moves else None for moves in moving)

    guarded = jax.custom_vjp(lambda *operands: step.run(*operands))
    guarded.defvjp(lambda *operands: (step.run(*operands), operands), backward)
    return list(guarded(*operands))


def _stretches(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    return all(size in (1, full) for size, full in zip(shape, to, strict=True))
