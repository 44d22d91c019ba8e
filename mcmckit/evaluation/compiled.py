"""A target traced into JAX: batches, gradients and whole trajectories, each in one call."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import CompileError
from mcmckit.evaluation.compiled_tree import CompiledTrees
from mcmckit.evaluation.journal import Journal
from mcmckit.evaluation.leapfrog import Metric, Phase, leapfrog
from mcmckit.evaluation.returns import Extras, unpack
from mcmckit.evaluation.tracing import trace

# Each batch size costs a compilation, so batches are cut and padded to one of two.
SMALL, LARGE = 4, 128
LARGE_FROM = 24  # Below this many points, a few small calls are cheaper than a padded large one.
MAX_ELEMENTS = 2**22  # A large batch shrinks to keep its biggest intermediate array to this, 32 MB.
RANK_STEP = 16  # A metric's rank is padded to a multiple of this, for the same reason.


class Compiled:
    """Compiled versions of one target. Nothing is kept from one run to the next: the user's globals may change."""

    def __init__(self, target: Target, extras: Extras, journal: Journal | None = None) -> None:
        self._space, self._journal = target._space, journal
        self.spread: Callable[[Array, int], list[Array]] | None = None
        """Stands in for `evaluate` where there are workers."""

        def one_point(value: Any) -> tuple[Any, Any]:
            args, kwargs = target._arguments(value[None] if target.vectorized else value)
            log_density, named = trace(target.log_density, args, kwargs, unpack)
            if named.keys() != extras.layout.keys():
                raise CompileError("its extras differ from one branch to another")
            columns = [jnp.ravel(named[name]).astype(float) for name in extras.layout]
            return log_density.astype(float), jnp.concatenate([jnp.zeros(0), *columns])

        with jax.enable_x64(True):
            closed = jax.make_jaxpr(one_point)(target._start)
            # The data goes in as arguments: as constants, XLA would spend its time folding them.
            self._data = [jnp.asarray(constant) for constant in closed.consts]
        self._jaxpr = closed.jaxpr
        biggest = max((getattr(v.aval, "size", 1) for e in closed.jaxpr.eqns for v in e.outvars), default=1)
        self._large = int(np.clip(MAX_ELEMENTS // max(biggest, 1), SMALL, LARGE))
        self._values = jax.jit(jax.vmap(self._one_point, in_axes=(None, 0)))
        self._trajectory = jax.jit(self._integrate)
        self.trees = CompiledTrees(self._slopes, self._data, self._recorded)

    def _one_point(self, data: list[Any], value: Any) -> tuple[Any, Any]:
        log_density, extras = jax.core.eval_jaxpr(self._jaxpr, data, value)
        return log_density, extras

    def _unconstrained(self, data: list[Any], point: Any) -> Any:
        values, log_jacobian = self._space.constrain(point[None], jnp)
        return self._one_point(data, values[0])[0] + log_jacobian[0]

    def _slopes(self, data: list[Any], points: Any) -> tuple[Any, Any]:
        differentiated = jax.value_and_grad(self._unconstrained, argnums=1)
        log_density, gradient = jax.vmap(differentiated, in_axes=(None, 0))(data, points)
        return log_density, jnp.where(jnp.isfinite(log_density)[:, None] & jnp.isfinite(gradient), gradient, 0.0)

    def _integrate(self, data: list[Any], phase: Phase, step: Any, count: Any, metric: Metric) -> Any:
        evaluate = partial(self._slopes, data)
        return jax.lax.fori_loop(0, count, lambda _, now: leapfrog(evaluate, now, step, metric, jnp), phase)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The user's log-density, which may be NaN, and the extras, at each row."""
        size = self._large if len(values) >= LARGE_FROM else SMALL
        log_density, extras = self._recorded([values], lambda: (self.spread or self.evaluate)(values, size))
        return log_density, extras

    def evaluate(self, values: Array, size: int) -> list[Array]:
        """In pieces of `size` rows. Rounding may depend on that size, but not on a row's place or neighbours."""
        return _in_pieces(lambda piece: self._values(self._data, piece), [values], size)

    def _recorded(self, inputs: list[Array], compute: Callable[[], list[Array]]) -> list[Array]:
        return compute() if self._journal is None else self._journal.arrays(inputs, compute)

    def integrate(self, phase: Phase, step: Array, count: int, metric: Metric) -> Phase:
        """`count` leapfrog steps. The log-density at the end may be NaN."""
        padding = -len(metric.stretch) % RANK_STEP
        if padding:
            directions = np.vstack([metric.directions, np.zeros((padding, len(metric.scales)))])
            metric = Metric(metric.scales, directions, np.r_[metric.stretch, np.ones(padding)])

        def piece(steps: Array, *fields: Array) -> Any:
            return self._trajectory(self._data, Phase(*fields), steps, count, metric)

        inputs = [step, phase.points, phase.momentum, metric.scales, metric.stretch, np.array(count)]
        return Phase(*self._recorded(inputs, lambda: _in_pieces(piece, [step, *phase], SMALL)))

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The unconstrained log-density and its gradient: one step of size zero, which saves a compilation."""
        (n, dim), zeros = points.shape, np.zeros_like(points)
        plain = Metric(np.ones(dim), np.zeros((0, dim)), np.zeros(0))
        end = self.integrate(Phase(points, zeros, np.zeros(n), zeros, np.zeros(n)), np.zeros((n, 1)), 1, plain)
        return end.log_density, end.gradient


def _in_pieces(function: Callable[..., Any], arrays: list[Array], size: int) -> list[Array]:
    """Apply a compiled function of `size` rows to any number of rows."""
    count = len(arrays[0])
    if count % size:
        rows = np.minimum(np.arange(count + -count % size), count - 1)
        arrays = [array[rows] for array in arrays]
    with jax.enable_x64(True):
        pieces = [function(*(array[at : at + size] for array in arrays)) for at in range(0, count, size)]
    return [np.concatenate([np.asarray(part) for part in parts])[:count] for parts in zip(*pieces, strict=True)]
