"""A target traced into JAX: batches, gradients and whole trajectories, each in one call."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import CompileError
from mcmckit.evaluation.compiled_batch import compile_batches
from mcmckit.evaluation.compiled_hmc import CompiledHMC
from mcmckit.evaluation.compiled_tree import CompiledTrees
from mcmckit.evaluation.journal import Journal
from mcmckit.evaluation.leapfrog import Metric, Phase, Plan, Transitions
from mcmckit.evaluation.returns import Extras, unpack
from mcmckit.evaluation.tracing import trace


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
        self._jaxpr, self._batches = closed.jaxpr, compile_batches(closed)
        self.is_quick = self._batches.is_quick
        self._data = [np.asarray(constant, order="C") for constant in closed.consts]
        self.hmc = CompiledHMC(self._slope, self._data, self._space.dim)
        self.trees = CompiledTrees(jax.vmap(self._slope, in_axes=(None, 0)), self._data, self._recorded)

    def _one_point(self, data: list[Any], value: Any) -> tuple[Any, Any]:
        log_density, extras = jax.core.eval_jaxpr(self._jaxpr, data, value)
        return log_density, extras

    def _unconstrained(self, data: list[Any], point: Any) -> Any:
        values, log_jacobian = self._space.constrain(point[None], jnp)
        return self._one_point(data, values[0])[0] + log_jacobian[0]

    def _slope(self, data: list[Any], point: Any) -> tuple[Any, Any]:
        log_density, gradient = jax.value_and_grad(self._unconstrained, argnums=1)(data, point)
        return log_density, jnp.where(jnp.isfinite(log_density) & jnp.isfinite(gradient), gradient, 0.0)

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The user's log-density, which may be NaN, and the extras, at each row."""
        size = self._batches.piece_size(len(values))
        log_density, extras = self._recorded([values], lambda: (self.spread or self.evaluate)(values, size))
        return log_density, extras

    def evaluate(self, values: Array, size: int) -> list[Array]:
        """In pieces of `size` rows. Rounding may depend on that size, but not on a row's place or neighbours."""
        return self._batches.evaluate(values, size)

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
