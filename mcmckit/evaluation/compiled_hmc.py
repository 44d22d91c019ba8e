"""Hamiltonian trajectories, and runs of whole transitions, in one compiled call.

One function serves a gradient, a trajectory and a run, under a metric of any rank, so it is compiled only once.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.engines import Scan, compile_scan
from mcmckit.evaluation.leapfrog import Metric, Phase, Plan, Transitions, leapfrog
from mcmckit.evaluation.pieces import padded, shared_out
from mcmckit.evaluation.rule import accepts

MOST_STEPS, MOST_NUMBERS = 128, 2**14  # Limits on the transitions of one call, and on one chain's momenta.
MOST_DATA = 2**22  # And on their number times the size of the data, since Ctrl-C waits for a call to end.
RANK_STEP = 8  # Directions are applied this many at a time, as many times as there are any.
MOST_RANK = 400  # Room is kept for this many, so that a change of metric needs no new compilation.
# What a step does. A trajectory takes its end whatever the ratio. A probe visits the point given as momentum.
TRANSITION, TRAJECTORY, PROBE = (np.array(mode) for mode in range(3))


class _BlockMetric(NamedTuple):
    scales: Any
    directions: Any
    excess: Any
    blocks: Any

    def bend(self, vector: Any) -> Any:
        def add(block: Any, total: Any) -> Any:
            directions, excess = (
                jax.lax.dynamic_index_in_dim(part, block, keepdims=False, allow_negative_indices=False)
                for part in (self.directions, self.excess)
            )
            return total + jax.lax.dot(jax.lax.dot(directions, vector) * excess, directions)

        return jax.lax.fori_loop(0, self.blocks, add, vector)


class CompiledHMC:
    """`slope(data, point)` gives the log-density and its gradient."""

    def __init__(self, slope: Callable[..., Any], data: list[Array], dim: int) -> None:
        self._slope, self._data, self._dim = slope, data, dim
        numbers = 1 + sum(array.size for array in data)
        self.room = int(np.clip(min(MOST_NUMBERS // dim, MOST_DATA // numbers), 1, MOST_STEPS))
        """The most transitions that one call takes."""
        self._still = self._in_blocks(Metric(np.zeros(dim), np.zeros((0, dim)), np.zeros(0)))
        self._metric = (b"", self._still)

    @cached_property
    def _scan(self) -> Scan:
        vector, number = np.zeros(self._dim), np.zeros(())
        fixed = [*self._data, *self._still, PROBE]
        examples = fixed, [vector, number, vector, vector], [np.array(1)], [vector, number, number]
        return compile_scan(partial(_step, self._slope), examples, self.room)

    def _in_blocks(self, metric: Metric) -> _BlockMetric:
        rank, dim = metric.directions.shape
        room = -(-min(dim, MOST_RANK) // RANK_STEP) * RANK_STEP
        directions, excess = np.zeros((room, dim)), np.zeros(room)
        directions[:rank], excess[:rank] = metric.directions, metric.stretch - 1
        blocks = np.array(-(-rank // RANK_STEP))
        return _BlockMetric(
            metric.scales, directions.reshape(-1, RANK_STEP, dim), excess.reshape(-1, RANK_STEP), blocks
        )

    def _cached(self, metric: Metric) -> _BlockMetric:
        key = metric.scales.tobytes() + metric.stretch.tobytes() + metric.directions.tobytes()
        if self._metric[0] != key:
            self._metric = key, self._in_blocks(metric)
        return self._metric[1]

    def _run(self, first: Sequence[Array], plan: Plan, metric: _BlockMetric, mode: Array) -> list[Array]:
        """The last points, log-densities, gradients and momenta, and then the fields of `Transitions`."""
        scan, chains, steps = self._scan, len(first[0]), len(plan.counts)
        state = [padded(field, scan.lanes) for field in (*first, first[0])]
        own = [padded(field, scan.lanes, 1) for field in (plan.momenta, plan.sizes, plan.log_uniforms)]

        def run(starts: Sequence[int]) -> list[list[Array]]:
            fixed, groups = [*self._data, *metric, mode], [slice(at, at + scan.lanes) for at in starts]
            return [
                scan([*fixed, *(x[lanes] for x in state), plan.counts, *(x[:, lanes] for x in own)], steps)
                for lanes in groups
            ]

        groups = shared_out(run, range(0, chains, scan.lanes), threads=steps > 1)
        if chains == scan.lanes:
            return list(groups[0])
        fields = list(zip(*groups, strict=True))
        last = [np.concatenate(parts)[:chains] for parts in fields[: len(state)]]
        return last + [np.concatenate(parts, axis=1)[:, :chains] for parts in fields[len(state) :]]

    def trajectory(self, phase: Phase, step: Array, count: int, metric: Metric) -> list[Array]:
        """The fields of the phase after `count` steps."""
        plan = Plan(phase.momentum[None], step.T, np.array([count]), np.zeros_like(step.T))
        first = phase.points, phase.log_density, phase.gradient
        points, log_density, gradient, momentum, *run = self._run(first, plan, self._cached(metric), TRAJECTORY)
        return [points, momentum, log_density, gradient, Transitions(*run).peak[0]]

    def gradients(self, points: Array) -> list[Array]:
        """The log-density and gradient at each row, by steps of size zero, many in each call."""
        count, dim = points.shape
        lanes = self._scan.lanes
        rows, first = padded(points, lanes).reshape(-1, lanes, dim), np.zeros((lanes, dim))

        def run(starts: Sequence[int]) -> list[Transitions]:
            runs = []
            for places in (rows[at : at + self.room] for at in starts):
                zeros = np.zeros(places.shape[:2])
                plan = Plan(places, zeros, np.ones(len(places), dtype=int), zeros)
                runs.append(Transitions(*self._run((first, zeros[0], first), plan, self._still, PROBE)[4:]))
            return runs

        runs = shared_out(run, range(0, len(rows), self.room), threads=True)
        log_density, gradient = (np.concatenate([getattr(r, name) for r in runs]) for name in ("log_density", "points"))
        return [log_density.ravel()[:count], gradient.reshape(-1, dim)[:count]]

    def transitions(self, first: tuple[Array, ...], plan: Plan, metric: Metric) -> list[Array]:
        """The last gradient, and then the fields of `Transitions`, each `(steps, chains, ...)`."""
        _, _, gradient, _, *fields = self._run(first, plan, self._cached(metric), TRANSITION)
        return [gradient, *fields]


def _step(slope: Any, *arguments: Any) -> list[Any]:
    """One chain's transition. It is integrated in whitened space, where a step applies the metric only twice."""
    *data, scales, directions, excess, blocks, mode = arguments[:-8]
    point, log_density, gradient, _, count, momentum, size, log_uniform = arguments[-8:]
    metric, probing = _BlockMetric(scales, directions, excess, blocks), mode == PROBE
    origin = jnp.where(probing, momentum, point)

    def advance(_: Any, now: Any) -> Any:
        reached = []

        def evaluate(whitened: Any) -> tuple[Any, Any]:
            there = origin + scales * metric.bend(whitened[0])
            height, steepness = slope(data, there)
            reached.extend([there, steepness])
            return height[None], metric.bend(scales * steepness)[None]

        return leapfrog(evaluate, now[0], size, Metric(np.ones(()), np.zeros((0, 1)), np.zeros(0)), jnp), *reached

    force = metric.bend(scales * gradient)[None]
    begin = Phase(jnp.zeros_like(force), momentum[None], log_density[None], force, np.full(1, -np.inf))
    end, *reached = jax.lax.fori_loop(0, count, advance, (begin, origin, gradient))
    energy = begin.energy[0]
    log_ratio = energy - end.energy[0]
    taken = accepts(log_ratio, log_uniform) | (mode != TRANSITION)
    pairs = (reached[0], point), (end.log_density[0], log_density), (reached[1], gradient)
    point, log_density, gradient = (jnp.where(taken, *pair) for pair in pairs)
    kept = Transitions(jnp.where(probing, gradient, point), log_density, log_ratio, taken, energy, end.peak[0])
    return [point, log_density, gradient, end.momentum[0], *kept]
