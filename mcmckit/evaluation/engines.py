"""The two ways to run a JAX function of one chain, step after step: in vector lanes, or else through XLA."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.lanes import LaneScan, Unsupported

CHAIN_LANES = 4  # The default number of chains, and a register that every recent processor has.
XLA_LANES = 2  # Four chains then keep two cores busy.


class Scan(Protocol):
    """As `LaneScan`."""

    lanes: int

    def __call__(self, arguments: Sequence[Any], steps: int) -> list[Array]: ...


def compile_scan(step: Callable[..., Any], examples: Sequence[Sequence[Any]], room: int) -> Scan:
    """`examples` are one chain's fixed, state, shared and own arguments. A call takes at most `room` steps."""
    fixed, carried, shared, _ = map(len, examples)
    with jax.enable_x64(True):
        closed = jax.make_jaxpr(step)(*(argument for group in examples for argument in group))
    with suppress(Unsupported):
        return LaneScan(closed, fixed, carried, shared, CHAIN_LANES)
    return _XlaScan(closed, fixed, carried, shared, room)


class _XlaScan:
    lanes = XLA_LANES

    def __init__(self, closed: Any, fixed: int, carried: int, shared: int, room: int) -> None:
        self._fixed, self._carried, self._room = fixed, carried, room
        axes = [None] * fixed + [0] * carried + [None] * shared
        step = jax.vmap(
            partial(jax.core.eval_jaxpr, closed.jaxpr, closed.consts),
            (*axes, *[0] * (len(closed.in_avals) - len(axes))),
        )

        def run(given: Any, state: Any, rows: Any, steps: Any) -> Any:
            def turn(index: Any, now: Any) -> Any:
                made = step(*given, *now[:carried], *(row[index] for row in rows))
                kept = zip(now[carried:], made[carried:], strict=True)
                return [*made[:carried], *(table.at[index].set(row) for table, row in kept)]

            blank = [jnp.zeros((room, self.lanes, *each.shape), each.dtype) for each in closed.out_avals[carried:]]
            return jax.lax.fori_loop(0, steps, turn, [*state, *blank])

        self._run = jax.jit(run)
        self._on_device: list[tuple[Any, Any]] = [(None, None)] * fixed

    def __call__(self, arguments: Sequence[Any], steps: int) -> list[Array]:
        fixed, first_row = self._fixed, self._fixed + self._carried
        rows = [array[np.minimum(np.arange(self._room), steps - 1)] for array in arguments[first_row:]]
        with jax.enable_x64(True):
            self._on_device = held = [
                (new, on_device if new is old else jax.device_put(new))
                for new, (old, on_device) in zip(arguments, self._on_device, strict=False)
            ]
            results = self._run([on_device for _, on_device in held], list(arguments[fixed:first_row]), rows, steps)
        return [np.asarray(array)[: steps if place >= self._carried else None] for place, array in enumerate(results)]
