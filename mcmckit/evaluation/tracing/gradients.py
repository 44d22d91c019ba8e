"""Replay a recorded computation so that what a branch not taken computes stays out of the gradient.

The reverse pass sends a zero down such a branch, and zero times a NaN or infinite derivative is NaN. For an `if`,
a gate at the entrance to each path drops whatever comes back. `where` chooses entry by entry, so each nonlinear
operation that feeds one is made to return zero for zero.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

from mcmckit.evaluation.tracing.program import Program, Step, is_inexact

_LINEAR_NAMES = (
    "add add_any broadcast_in_dim concatenate convert_element_type copy cumsum dynamic_slice dynamic_update_slice "
    "gather neg pad reduce_sum reshape rev scatter scatter-add select_n slice split squeeze stack stack_entries "
    "stop_gradient sub transpose"
)
_NEED_NO_GUARD = frozenset([*_LINEAR_NAMES.split(), "loop"])  # A loop guards its own steps.
_BROADCASTING = frozenset({"atan2", "div", "igamma", "igammac", "max", "min", "mul", "polygamma", "pow", "rem"})
_MIXING = frozenset({"cholesky", "cumlogsumexp", "cumprod", "dot_general", "fft", "sort", "triangular_solve"})


def needed_steps(program: Program, wanted: Sequence[int]) -> list[Step]:
    users, _ = _users(program, [wanted])
    return [step for step in program.steps if _union(users, step.outputs)]


def plain_values(program: Program, inputs: Sequence[Any], wanted: Sequence[int]) -> list[Any]:
    """The wanted values, without gradients."""
    values = {**program.constants, **dict(enumerate(map(jax.lax.stop_gradient, inputs)))}
    for step in needed_steps(program, wanted):
        values.update(zip(step.outputs, step.run(*(values[number] for number in step.inputs)), strict=True))
    return [values[number] for number in wanted]


def path_values(
    program: Program, inputs: Sequence[Any], paths: Sequence[Sequence[int]], taken: Sequence[Any]
) -> list[list[Any]]:
    """The values that each path wants, with gradients only from the path that is taken."""
    users, chosen_from = _users(program, paths)
    values = {**program.constants, **dict(enumerate(inputs))}
    varying = {number for number, value in enumerate(inputs) if is_inexact(value)}
    users.update(dict.fromkeys(range(len(inputs)), (1 << len(paths)) - 1))

    @cache
    def read(number: int, readers: int) -> Any:
        if number not in varying or users[number] == readers:
            return values[number]
        return _gate(values[number], any_taken(readers))

    @cache
    def any_taken(readers: int) -> Any:
        return jnp.stack([flag for i, flag in enumerate(taken) if readers >> i & 1]).any()

    for step in program.steps:
        if readers := _union(users, step.outputs):
            moving = [number in varying for number in step.inputs]
            operands = [read(number, readers) for number in step.inputs]
            guard = chosen_from.intersection(step.outputs)
            results = run_guarded(program, step, moving, *operands) if guard else step.run(*operands)
            values.update(zip(step.outputs, results, strict=True))
            varying.update(number for number in step.outputs if any(moving) and is_inexact(values[number]))
    return [[values[number] for number in path] for path in paths]


def _users(program: Program, paths: Sequence[Sequence[int]]) -> tuple[dict[int, int], set[int]]:
    """For each value, the paths that need it, as bits; and the values that feed a side of a `where`."""
    users: dict[int, int] = defaultdict(int)
    chosen_from: set[int] = set()
    for i, path in enumerate(paths):
        for number in path:
            users[number] |= 1 << i
    for step in reversed(program.steps):
        if readers := _union(users, step.outputs):
            for number in step.inputs:
                users[number] |= readers
            if step.name == "select_n" or step.settings.get("chooses") or chosen_from.intersection(step.outputs):
                chosen_from.update(number for number in step.inputs if is_inexact(program.types[number]))
    return users, chosen_from


def _union(users: dict[int, int], numbers: list[int]) -> int:
    bits = 0
    for number in numbers:
        bits |= users[number]
    return bits


_gate = jax.custom_jvp(lambda value, is_open: value)
_gate.defjvp(lambda primals, tangents: (primals[0], jnp.where(primals[1], tangents[0], 0)))


def run_guarded(program: Program, step: Step, moving: list[bool], *operands: Any) -> list[Any]:
    """Run a step so that its derivative gives zero, not NaN, wherever it is handed a zero."""
    name, results = step.name, [program.types[number] for number in step.outputs]
    if name in _NEED_NO_GUARD or not any(moving) or not any(map(is_inexact, results)):
        return step.run(*operands)
    shape = results[0].shape
    fits = all(jnp.ndim(x) == 0 or (x.ndim == len(shape) and _stretches(x.shape, shape)) for x in operands)
    entrywise = fits and len(results) == 1 and name not in _MIXING
    if name in _BROADCASTING:
        # Otherwise the derivative for a broadcast operand is summed before its NaNs can be dropped.
        operands = tuple(jnp.broadcast_to(x, shape) for x in operands)

    def backward(operands: Any, cotangents: Any) -> tuple[Any, ...]:
        if name == "dot_general":
            operands = [jnp.where(jnp.isfinite(x), x, 0) for x in operands]

        def of_moving(*values: Any) -> list[Any]:
            supply = iter(values)
            return step.run(*(next(supply) if moves else x for x, moves in zip(operands, moving, strict=True)))

        pulled = jax.vjp(of_moving, *(x for x, moves in zip(operands, moving, strict=True) if moves))[1](cotangents)
        unused = jnp.stack([jnp.all(part == 0) for part in cotangents if is_inexact(part)]).all()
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
