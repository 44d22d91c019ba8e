"""Hamiltonian trajectories, and runs of whole transitions, in one compiled call.

One function serves a gradient, a trajectory and a run, under a metric of any rank: compiling is most of a run's time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.leapfrog import Metric, Phase, Plan, Transitions, leapfrog
from mcmckit.evaluation.pieces import in_pieces
from mcmckit.evaluation.rule import accepts

LANES = 2  # Chains in one call: four chains then keep two cores busy.
MOST_STEPS, MOST_NUMBERS = 32, 2**13  # Limits on the transitions of one call, and on one chain's momenta.
RANK_STEP = 8  # Directions are applied this many at a time, as many times as there are any.
MOST_RANK = 400  # Room is kept for this many, so that a change of metric needs no new compilation.


class _BlockMetric(NamedTuple):
    scales: Any
    directions: Any
    excess: Any
    blocks: Any

    def bend(self, vectors: Any) -> Any:
        def add(block: Any, total: Any) -> Any:
            along = (vectors[:, None, :] * self.directions[block]).sum(axis=2) * self.excess[block]
            return total + (along[:, :, None] * self.directions[block]).sum(axis=1)

        return jax.lax.fori_loop(0, self.blocks, add, vectors)

    def forward(self, whitened: Any) -> Any:
        return self.scales * self.bend(whitened)

    def force(self, gradient: Any) -> Any:
        return self.bend(self.scales * gradient)


class CompiledHMC:
    """`slopes(data, points)` gives the log-density and its gradient."""

    def __init__(self, slopes: Callable[..., Any], data: list[Any], dim: int) -> None:
        self._call = partial(jax.jit(partial(_run, slopes)), data)
        self.room = int(np.clip(MOST_NUMBERS // dim, 1, MOST_STEPS))
        """The most transitions that one call takes."""
        self._metric: tuple[bytes, _BlockMetric] | None = None

    def _on_device(self, metric: Metric) -> _BlockMetric:
        key = metric.scales.tobytes() + metric.stretch.tobytes() + metric.directions[:1].tobytes()
        if self._metric is None or self._metric[0] != key:
            rank, dim = metric.directions.shape
            room = -(-max(rank, dim if dim <= MOST_RANK else 64) // RANK_STEP) * RANK_STEP
            directions = np.pad(metric.directions, ((0, room - rank), (0, 0))).reshape(-1, RANK_STEP, dim)
            excess = np.pad(metric.stretch - 1, (0, room - rank)).reshape(-1, RANK_STEP)
            with jax.enable_x64(True):
                self._metric = (
                    key,
                    jax.device_put(_BlockMetric(metric.scales, directions, excess, -(-rank // RANK_STEP))),
                )
        return self._metric[1]

    def _pieces(self, first: tuple[Array, ...], plan: Plan, metric: Metric, pick: Callable[[Any], Any]) -> list[Array]:
        steps, on_device = len(plan.counts), self._on_device(metric)
        rows = np.minimum(np.arange(self.room), steps - 1)
        by_chain = [field[rows].swapaxes(0, 1) for field in (plan.momenta, plan.sizes, plan.log_uniforms)]

        def piece(*fields: Array) -> Any:
            return pick(self._call(fields[:3], *fields[3:], plan.counts[rows], steps, on_device, False))

        return in_pieces(piece, [*first, *by_chain], LANES, threads=steps > 1)

    def trajectory(self, phase: Phase, step: Array, count: int, metric: Metric) -> list[Array]:
        """The fields of the phase after `count` steps."""
        plan = Plan(phase.momentum[None], step.T, np.array([count]), np.zeros_like(step.T))
        return self._pieces((phase.points, phase.log_density, phase.gradient), plan, metric, lambda out: out[0])

    def gradients(self, points: Array) -> list[Array]:
        """The log-density and gradient at each row, by steps of size zero, many in each call."""
        count, dim = points.shape
        steps = min(self.room, -(-count // LANES))
        rows = np.minimum(np.arange(-(-count // steps))[:, None] * steps + np.arange(self.room), count - 1)
        first, zeros = (np.zeros((LANES, dim)), np.zeros(LANES), np.zeros((LANES, dim))), np.zeros((LANES, self.room))
        still = self._on_device(Metric(np.zeros(dim), np.zeros((0, dim)), np.zeros(0)))

        def piece(places: Array) -> Any:
            kept = self._call(first, places, zeros, zeros, np.ones(self.room, dtype=int), steps, still, True)[2]
            return kept.log_density, kept.points

        fields = in_pieces(piece, [points[rows]], LANES)
        return [field[:, :steps].reshape(-1, *field.shape[2:])[:count] for field in fields]

    def transitions(self, first: tuple[Array, ...], plan: Plan, metric: Metric) -> list[Array]:
        """The last gradient, and then the fields of `Transitions`, each `(steps, chains, ...)`."""
        gradient, *fields = self._pieces(first, plan, metric, lambda out: (out[1], *out[2]))
        return [gradient, *(field.swapaxes(0, 1)[: len(plan.counts)] for field in fields)]


def _run(
    slopes: Any,
    data: Any,
    first: Any,
    momenta: Any,
    sizes: Any,
    log_uniforms: Any,
    counts: Any,
    steps: Any,
    metric: Any,
    probing: Any,
) -> Any:
    """When `probing`, `momenta` holds points to visit, and their gradients are kept in place of the states."""
    evaluate = partial(slopes, data)

    def transition(index: Any, carried: Any) -> Any:
        _, (points, log_density, gradient), kept = carried
        begin = Phase(
            jnp.where(probing, momenta[:, index], points),
            momenta[:, index],
            log_density,
            gradient,
            jnp.full(LANES, -jnp.inf),
        )
        size = sizes[:, index, None]
        end = jax.lax.fori_loop(0, counts[index], lambda _, now: leapfrog(evaluate, now, size, metric, jnp), begin)
        log_ratio = begin.energy - end.energy
        taken = accepts(log_ratio, log_uniforms[:, index])
        points, gradient = (
            jnp.where(taken[:, None], *pair) for pair in ((end.points, points), (end.gradient, gradient))
        )
        log_density = jnp.where(taken, end.log_density, log_density)
        row = Transitions(
            jnp.where(probing, end.gradient, points),
            jnp.where(probing, end.log_density, log_density),
            log_ratio,
            taken,
            begin.energy,
            end.peak,
        )
        return (
            end,
            (points, log_density, gradient),
            jax.tree.map(lambda all_, one: all_.at[:, index].set(one), kept, row),
        )

    numbers = jnp.zeros_like(sizes)
    blank = Transitions(jnp.zeros_like(momenta), numbers, numbers, numbers.astype(bool), numbers, numbers)
    unused = Phase(first[0], first[0], first[1], first[2], first[1])
    end, last, kept = jax.lax.fori_loop(0, steps, transition, (unused, first, blank))
    return end, last[2], kept
