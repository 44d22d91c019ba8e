"""One multinomial no-U-turn transition (Hoffman and Gelman 2014; Betancourt 2017), written once for NumPy and JAX.

The chains of a batch double their trajectories in step. Each chain's random choices are a function of its key, so they
are the same in any batch and with either library.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.leapfrog import Metric, Phase, leapfrog

DIVERGENCE = 1000.0  # The energy error at which a trajectory is given up, as in Stan.


class Dynamics(NamedTuple):
    """What trajectories follow. A coordinate whose scale in the metric and whose momentum are zero is held still."""

    metric: Metric
    size: float


class Outcome(NamedTuple):
    """Where transitions ended, and how they went. Each field has a row for each chain."""

    points: Array
    log_density: Array
    gradient: Array
    energy: Array
    diverging: Array
    tree_depth: Array
    n_steps: Array
    acceptance_rate: Array
    stray: Array
    """A point at which the log-density was NaN or +inf, if there was one; or else NaN."""


class _Branch(NamedTuple):
    """The half that a doubling adds, as it grows leaf by leaf."""

    leaves: Any
    tip: Phase
    chosen: Phase
    log_weight: Array
    alive: Array
    spans: Any
    """For each level, the span of the latest finished subtree of 2**level leaves, `(levels, 3, n, dim)`."""
    steps: Array
    chances: Array


class _Tree(NamedTuple):
    level: Any
    back: Phase
    front: Phase
    total: Array
    """The sum of the momenta."""
    chosen: Phase
    log_weight: Array
    growing: Array
    depth: Array
    branch: _Branch


class Grower:
    """Grows trees with NumPy. A subclass gives JAX's loop and assignment."""

    xp: Any = np

    def __init__(self, evaluate: Callable[[Array, Array], tuple[Array, Array]], dynamics: Dynamics, depth: int) -> None:
        """`evaluate(points, needed)` gives the log-density and gradient of at least the rows that are needed."""
        self._evaluate, self._max_depth, (self._metric, self._size) = evaluate, depth, dynamics

    def loop(self, going: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
        while going(state):
            state = body(state)
        return state

    def put(self, array: Any, index: Any, value: Any) -> Any:
        array[index] = value
        return array

    def __call__(self, start: Phase, keys: Array, most: Any = np.inf) -> Outcome:
        """A transition from `start`, which has fresh momenta. A tree is abandoned after `most` leapfrog steps."""
        xp, (n, dim) = self.xp, start.points.shape
        zeros, counts, true = xp.zeros(n), xp.zeros(n, dtype=int), xp.ones(n, dtype=bool)
        energy = start.energy
        branch = _Branch(0, start, start, zeros, true, xp.zeros((self._max_depth, 3, n, dim)), counts, zeros)
        tree = self.loop(
            lambda tree: (tree.level < self._max_depth) & tree.growing.any(),
            lambda tree: self._double(tree, energy, keys, most),
            _Tree(0, start, start, start.momentum, start, zeros, true, counts, branch),
        )
        chosen, last, steps = tree.chosen, tree.branch.tip, tree.branch.steps
        # Zero density is a wall, not a failure of the integrator. It tells on the step size only if it is hit at once.
        walled = ~xp.isfinite(last.log_density)
        diverging = ~walled & ~(last.energy - energy < DIVERGENCE)
        rate = tree.branch.chances / xp.maximum(steps - walled, 1)
        stray = xp.where((last.log_density < np.inf)[:, None], np.nan, last.points)
        ends = chosen.points, chosen.log_density, chosen.gradient, chosen.energy
        return Outcome(*ends, diverging, tree.depth, steps, rate, stray)

    def _double(self, tree: _Tree, energy: Array, keys: Array, most: Any) -> _Tree:
        xp, count = self.xp, 1 << tree.level
        forward = self._uniform(keys, 3 * count) < 0.5
        near, far = self._pick(forward, tree.front, tree.back), self._pick(forward, tree.back, tree.front)
        step = xp.where(forward, self._size, -self._size)[:, None]
        branch = self.loop(
            lambda branch: (branch.leaves < count) & (branch.alive & (branch.steps < most)).any(),
            lambda branch: self._leaf(branch, step, energy, self._uniform(keys, 3 * (count + branch.leaves) + 1)),
            tree.branch._replace(
                leaves=0,
                tip=self._pick(tree.growing, near, tree.branch.tip),
                log_weight=xp.full(len(keys), -np.inf, dtype=float),
                alive=tree.growing,
            ),
        )
        whole = branch.alive & (branch.leaves == count)
        # Favouring the new half over the old moves further, and keeps the target invariant.
        taken = whole & (xp.log(self._uniform(keys, 3 * count + 2)) < branch.log_weight - tree.log_weight)
        span, straight = self._join(xp.stack([far.momentum, near.momentum, tree.total]), branch.spans[tree.level])
        return _Tree(
            tree.level + 1,
            self._pick(forward, tree.back, branch.tip),
            self._pick(forward, branch.tip, tree.front),
            span[2],
            self._pick(taken, branch.chosen, tree.chosen),
            xp.logaddexp(tree.log_weight, branch.log_weight),
            whole & straight,
            tree.depth + tree.growing,
            branch,
        )

    def _leaf(self, branch: _Branch, step: Array, energy: Array, uniform: Array) -> _Branch:
        xp, index = self.xp, branch.leaves
        tip = leapfrog(lambda points: self._evaluate(points, branch.alive), branch.tip, step, self._metric, xp)
        error = tip.energy - energy
        sound = branch.alive & xp.isfinite(tip.log_density) & (error < DIVERGENCE)
        own = xp.where(sound, -error, -np.inf)
        log_weight = xp.logaddexp(branch.log_weight, own)

        def merge(state: Any) -> Any:
            level, span, alive = state
            span, straight = self._join(branch.spans[level], span)
            return level + 1, span, alive & straight

        # As in counting in binary: a leaf finishes one subtree for each trailing 1 of its index.
        first = 0, xp.stack([tip.momentum] * 3), sound
        level, span, alive = self.loop(lambda state: (index >> state[0]) & 1 == 1, merge, first)
        return _Branch(
            index + 1,
            self._pick(branch.alive, tip, branch.tip),
            self._pick(xp.log(uniform) + log_weight < own, tip, branch.chosen),
            log_weight,
            alive,
            self.put(branch.spans, level, span),
            branch.steps + branch.alive,
            branch.chances + xp.exp(xp.minimum(own, 0)),
        )

    def _join(self, old: Array, new: Array) -> tuple[Array, Array]:
        """Two neighbouring spans as one, and whether it is free of a U-turn.

        A span is a stretch's first momentum, its last, and their sum over it. Each stretch is also tested with one leaf
        of the other, or a trajectory that has gone once round would pass.
        """
        total = old[2] + new[2]
        sums = self.xp.stack([total, old[2] + new[0], new[2] + old[1]])
        ends = self.xp.stack([old[0], old[0], old[1], new[1], new[0], new[1]]).reshape(2, *sums.shape)
        return self.xp.stack([old[0], new[1], total]), ((sums * ends).sum(axis=3) > 0).all(axis=(0, 1))

    def _pick(self, which: Array, these: Phase, those: Phase) -> Phase:
        column = which[:, None]
        pairs = zip(these, those, strict=True)
        return Phase._make(self.xp.where(column if this.ndim == 2 else which, this, that) for this, that in pairs)

    def _uniform(self, keys: Array, place: Any) -> Any:
        """The number at `place` in each key's SplitMix64 stream (Steele, Lea and Flood 2014), between 0 and 1."""
        bits = keys + self.xp.full(keys.shape, place, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
        return (((bits ^ (bits >> 31)) >> 12).astype(float) + 0.5) / 2.0**52
