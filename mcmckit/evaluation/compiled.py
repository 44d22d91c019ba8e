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
from mcmckit.evaluation.compiled_hmc import CompiledHMC
from mcmckit.evaluation.compiled_tree import CompiledTrees
from mcmckit.evaluation.journal import Journal
from mcmckit.evaluation.leapfrog import Metric, Phase, Plan, Transitions
from mcmckit.evaluation.pieces import in_pieces
from mcmckit.evaluation.returns import Extras, unpack
from mcmckit.evaluation.tracing import trace

# Each batch size costs a compilation, so batches are cut and padded to one of two.
SMALL, LARGE = 4, 512
LARGE_FROM = 24  # Below this many points, a few small calls are cheaper than a padded large one.
# A large batch shrinks to keep its biggest intermediate array in the cache; but not below 32 rows, which a matrix
# product needs to be efficient, unless that array would pass 32 MB.
CACHED, FEWEST, MAX_ELEMENTS = 2**16, 32, 2**22
THREADED_FROM = 8  # Pieces.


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
        biggest = max([1, *(getattr(v.aval, "size", 1) for e in closed.jaxpr.eqns for v in e.outvars)])
        self._large = int(np.clip(max(CACHED // biggest, min(FEWEST, MAX_ELEMENTS // biggest)) // 8 * 8, SMALL, LARGE))
        self._values = jax.jit(jax.vmap(self._one_point, in_axes=(None, 0)))
        self.hmc = CompiledHMC(self._slopes, self._data, self._space.dim)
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

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The user's log-density, which may be NaN, and the extras, at each row."""
        size = self._large if len(values) >= LARGE_FROM else SMALL
        log_density, extras = self._recorded([values], lambda: (self.spread or self.evaluate)(values, size))
        return log_density, extras

    def evaluate(self, values: Array, size: int) -> list[Array]:
        """In pieces of `size` rows. Rounding may depend on that size, but not on a row's place or neighbours."""
        return in_pieces(partial(self._values, self._data), [values], size, threads=len(values) >= THREADED_FROM * size)

    def _recorded(self, inputs: list[Array], compute: Callable[[], list[Array]]) -> list[Array]:
        return compute() if self._journal is None else self._journal.arrays(inputs, compute)

    def integrate(self, phase: Phase, step: Array, count: int, metric: Metric) -> Phase:
        """`count` leapfrog steps. The log-density at the end may be NaN."""
        inputs = [step, phase.points, phase.momentum, metric.scales, metric.stretch, np.array(count)]
        return Phase(*self._recorded(inputs, lambda: self.hmc.trajectory(phase, step, count, metric)))

    def transitions(self, first: tuple[Array, ...], plan: Plan, metric: Metric) -> tuple[Array, Transitions]:
        """Up to `hmc.room` of them, from points, log-densities and gradients; and the gradient after the last."""
        inputs = [first[0], plan.sizes, plan.counts, metric.scales]
        gradient, *fields = self._recorded(inputs, lambda: self.hmc.transitions(first, plan, metric))
        return gradient, Transitions(*fields)

    def gradient(self, points: Array) -> tuple[Array, Array]:
        """The unconstrained log-density and its gradient."""
        log_density, gradient = self._recorded([points], lambda: self.hmc.gradients(points))
        return log_density, gradient
