"""Many no-U-turn transitions of all the chains in one compiled call."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.leapfrog import Phase
from mcmckit.evaluation.tree import Dynamics, Grower, Outcome

PAUSE = 20_000  # A call returns after about this many gradients, so that the clock and Ctrl-C are heeded.
MOST_STEPS, MOST_NUMBERS = 32, 2**15  # Limits on the transitions of one call, and on the momenta handed to it.
PADDED_RANK = 32  # Each rank costs a compilation, so lower ones are padded to this.


class _JaxGrower(Grower):
    xp = jnp

    def loop(self, going: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
        return jax.lax.while_loop(going, body, state)

    def put(self, array: Any, index: Any, value: Any) -> Any:
        return array.at[index].set(value)


class CompiledTrees:
    """The chains take their turns inside the call, so that none waits on another's longer tree."""

    def __init__(
        self, slopes: Callable[[list[Any], Any], tuple[Any, Any]], data: list[Any], recorded: Callable[..., list[Array]]
    ) -> None:
        self._slopes, self._data, self._recorded = slopes, data, recorded

    @cached_property
    def _call(self) -> Callable[..., Any]:
        with jax.enable_x64(True):
            data = jax.device_put(self._data)
        return partial(jax.jit(partial(_transitions, self._slopes), static_argnames="max_depth"), data)

    def __call__(
        self, first: tuple[Array, ...], momenta: Array, keys: Array, dynamics: Dynamics, depth: int, most: int
    ) -> tuple[Outcome, int]:
        """The first few transitions for `momenta`, `(steps, chains, dim)`, and `keys`; and the gradients spent.

        `first` is the chains' points, log-densities and gradients. A transition that `most` cuts short is left out.
        """
        room = int(np.clip(MOST_NUMBERS // momenta[0].size, 1, MOST_STEPS))
        rows = np.minimum(np.arange(room), len(keys) - 1)
        metric = dynamics.metric
        dim, rank = len(metric.scales), len(metric.stretch)
        if (rank or dim <= PADDED_RANK) and (padding := min(dim, PADDED_RANK) - rank) > 0:
            metric = metric._replace(
                directions=np.pad(metric.directions, ((0, padding), (0, 0))),
                stretch=np.pad(metric.stretch, (0, padding), constant_values=1),
            )
        limits = np.array([min(room, len(keys)), most])

        def compute() -> list[Array]:
            with jax.enable_x64(True):
                counts, outcomes = self._call(
                    first, momenta[rows], keys[rows], dynamics._replace(metric=metric), limits, max_depth=depth
                )
            done, spent = np.asarray(counts).tolist()
            return [np.array(spent), *(np.asarray(field)[: done - (spent >= most)] for field in outcomes)]

        spent, *fields = self._recorded([first[0], keys[rows], metric.scales], compute)
        return Outcome._make(fields), int(spent)


def _transitions(
    slopes: Any, data: Any, first: Any, momenta: Any, keys: Any, dynamics: Dynamics, limits: Any, max_depth: int
) -> Any:
    grow = _JaxGrower(lambda points, _: slopes(data, points), dynamics, max_depth)
    wanted, most = limits

    def one_chain(spent: Any, row: Any) -> Any:
        points, log_density, gradient, momentum, key = (field[None] for field in row)
        outcome = grow(Phase(points, momentum, log_density, gradient, jnp.zeros(1)), key, most - spent)
        return spent + outcome.n_steps[0], Outcome._make(field[0] for field in outcome)

    def all_chains(state: Any) -> Any:
        done, spent, now, kept = state
        spent, outcome = jax.lax.scan(one_chain, spent, (*now, momenta[done], keys[done]))
        return done + 1, spent, outcome[:3], jax.tree.map(lambda rows, row: rows.at[done].set(row), kept, outcome)

    vectors, numbers, counts = jnp.zeros(momenta.shape), jnp.zeros(keys.shape), jnp.zeros(keys.shape, dtype=int)
    blank = Outcome(vectors, numbers, vectors, numbers, counts.astype(bool), counts, counts, numbers, vectors)
    done, spent, _, kept = jax.lax.while_loop(
        lambda state: (state[0] < wanted) & (state[1] < jnp.minimum(most, PAUSE)), all_chains, (0, 0, first, blank)
    )
    return jnp.array([done, spent]), kept
