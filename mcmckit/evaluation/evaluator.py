"""The one seam: samplers hand over unconstrained points and never know how they are evaluated."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import DensityError, InputError
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.compiler import Compiler, Mode
from mcmckit.evaluation.journal import Journal
from mcmckit.evaluation.leapfrog import Metric, Phase, leapfrog
from mcmckit.evaluation.written import Written

if TYPE_CHECKING:
    from mcmckit.evaluation.workers.team import Team

DIFFERENCE_STEP = 1e-5  # In units of a coordinate's scale: small against curvature, large against rounding.
AUDITED = 2  # Points compared with the original at each audit.


class Evaluator:
    """A target's log-density and gradient in unconstrained space, for batches, with a count of what was spent.

    Call it, and everything that uses it, under `np.errstate(all="ignore")`: overflow is routine at far points.
    """

    def __init__(
        self,
        target: Target,
        budget: Budget | None = None,
        compile: Mode = False,
        seed: int = 0,
        journal: Journal | None = None,
        team: "Team | None" = None,
    ) -> None:
        self.target, self.space, self.budget = target, target._space, budget or Budget()
        self.dim = self.space.dim
        self.written = Written(target, self.budget, seed, journal, team)
        self.compiler = Compiler(self.written, compile)
        self.scales = np.ones(self.dim)
        """The target's rough width along each coordinate, which sizes finite differences. Warm-up sets it."""
        self.nan_count = 0
        self.nan_example: Array | None = None
        self.lowest, self.highest = np.inf, -np.inf
        """The range of the user's finite log-densities so far."""
        values = self.written.start[None]
        points = self.space.unconstrain(values)
        log_density = self._screen(values, np.array([self.written.start_log_density]))
        log_jacobian = self.space.constrain(points)[1]
        self.start = Batch(points, values, log_density + log_jacobian, log_jacobian, self.written.start_extras)
        self.best = self.start
        """The highest point so far."""
        self._recent = values
        if self.compiler.is_due():
            self._compile()

    def __call__(self, points: Array) -> Batch:
        """Evaluate unconstrained points, `(n, dim)`."""
        values, log_jacobian = self.space.constrain(points)
        return self._evaluate(points, values, log_jacobian, self.space.contains(values))

    def at_values(self, values: Array, rng: "np.random.Generator | None" = None) -> Batch:
        """Evaluate points given in the user's coordinates, `(n, size)`. The function gets those very numbers.

        A chain's state needs `rng`, to draw the hidden part of an integer or an angle from its exact law.
        """
        values = self.space.wrap(values)
        inside = self.space.contains(values)
        points = self.space.unconstrain(np.where(inside[:, None], values, self.target._start), rng)
        return self._evaluate(points, values, self.space.constrain(points)[1], inside)

    def _evaluate(self, points: Array, values: Array, log_jacobian: Array, inside: Array) -> Batch:
        if inside.all() and len(inside):
            log_density, extras = self._run(values)
        else:
            log_density = np.full(len(values), -np.inf)
            extras = np.full((len(values), self.written.extras.width), np.nan)
            log_jacobian = np.where(inside, log_jacobian, 0.0)
            if inside.any():
                log_density[inside], extras[inside] = self._run(values[inside])
        batch = Batch(points, values, log_density + log_jacobian, log_jacobian, extras)
        if len(points) and batch.log_density[row := batch.log_density.argmax()] > self.best.log_density[0]:
            self.best = batch.take(np.array([row]))
        return batch

    def _run(self, values: Array) -> tuple[Array, Array]:
        self._recent = values
        if self.compiler.is_due():
            self._compile()
        self.budget.reserve(len(values))
        if self.compiler.compiled is None:
            log_density, extras = self.written(values)
        else:
            log_density, extras = self.compiler.compiled(values)
            self.budget.evaluations += len(values)
            if (infinite := np.flatnonzero(log_density == np.inf)[:1]).size:
                self.compiler.compare(values[infinite], log_density[infinite], extras[infinite], self.highest)
        return self._screen(values, log_density), extras

    def _screen(self, values: Array, log_density: Array) -> Array:
        """Refuse +inf, and count NaN and make it -inf."""
        finite = np.isfinite(log_density)
        usable = log_density
        if not finite.all():
            for row in np.flatnonzero(log_density == np.inf):
                raise DensityError(
                    f"log_density is +inf at {self.space.describe(values[row])}. No density can be sampled with an "
                    "infinite value: exclude the point with bounds, or check the sign (a loss must be negated)."
                )
            undefined = np.isnan(log_density)
            self._count_nan(values, undefined)
            log_density, usable = np.where(undefined, -np.inf, log_density), log_density[finite]
        if usable.size:
            self.lowest, self.highest = min(self.lowest, usable.min()), max(self.highest, usable.max())
        return log_density

    def _count_nan(self, values: Array, undefined: Array) -> None:
        self.nan_count += int(undefined.sum())
        if self.nan_example is None and undefined.any():
            self.nan_example = values[np.argmax(undefined)].copy()

    def _compile(self) -> None:
        # Fixed offsets about the start, beside the latest points, reach branches that the run hasn't taken yet.
        offsets = np.sin(np.outer(np.arange(1, 5), np.arange(1, self.dim + 1))) * self.scales / 3
        near = self.space.constrain(self.start.points + offsets)[0]
        values = np.vstack([self.start.values, near[self.space.contains(near)], self._recent[-4:]])
        self.compiler.attempt(values, self.highest)

    def audit(self, batch: Batch) -> None:
        """Hold a few rows that compiled code evaluated to the original. Raises `Mismatch`."""
        if self.compiler.compiled is not None:
            some = batch.take(np.unique(np.linspace(0, len(batch.points) - 1, AUDITED).astype(int)))
            self.compiler.compare(some.values, some.log_density - some.log_jacobian, some.extras, self.highest)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For evaluations that have no bearing on the course of the run, and so are not in its journal."""
        journal = self.written.journal
        if journal is not None:
            journal.paused = True
        try:
            yield
        finally:
            if journal is not None:
                journal.paused = False

    def labels(self) -> list[str]:
        """For each coordinate, the name of what it governs."""
        return self.space.point_labels()

    def describe(self, point: Array) -> str:
        """One point, for a message."""
        return self.space.describe(self.space.constrain(point[None])[0][0])

    def require_exact(self, who: str) -> None:
        if self.written.noisy:
            raise InputError(
                f"{who} needs the density itself, and a particle filter only estimates it. Leave sampler out, or use "
                "MetropolisHastings with a proposal that takes no gradient."
            )

    def seek_gradient(self) -> bool:
        """Compile if that is what a gradient takes. Returns whether it is exact, and not by finite differences."""
        if self.target.gradient is None and self.compiler.is_untried:
            self._compile()
        return self.target.gradient is not None or self.compiler.compiled is not None

    def with_gradient(self, points: Array, columns: Array | slice = slice(None)) -> Batch:
        """Evaluate points and the gradient there, which is zero wherever it is not a finite number.

        Finite differences are taken in `columns` alone, and leave the rest zero.
        """
        if self.compiler.compiled is not None:
            self.budget.reserve(len(points))
            self.budget.evaluations += len(points)
            return self._complete(points, *self.compiler.compiled.gradient(points))
        batch = self(points)
        live = batch.log_density > -np.inf
        gradient = np.zeros_like(points)
        if live.any() and self.target.gradient is not None:
            gradient[live] = self.space.pull_back(points[live], self.written.gradient(batch.values[live]))
        elif live.any():
            shifted = points[live, None, :] + np.diag(DIFFERENCE_STEP * self.scales)[columns]
            heights = self(shifted.reshape(-1, self.dim)).log_density.reshape(len(shifted), -1)
            steps = np.diagonal(shifted[:, :, columns], axis1=1, axis2=2) - points[live][:, columns]
            gradient[np.ix_(live, np.arange(self.dim)[columns])] = (heights - batch.log_density[live, None]) / steps
        return batch._replace(gradient=np.where(np.isfinite(gradient), gradient, 0.0))

    def _complete(self, points: Array, log_density: Array, gradient: Array) -> Batch:
        """The batch for an unconstrained log-density that compiled code gave."""
        values, log_jacobian = self.space.constrain(points)
        inside = self.space.contains(values)
        if self.written.extras.width or (log_density[inside] == np.inf).any():
            return self(points)._replace(gradient=gradient)
        log_jacobian = np.where(inside, log_jacobian, 0.0)
        own = self._screen(values, np.where(inside, log_density - log_jacobian, -np.inf))
        return Batch(points, values, own + log_jacobian, log_jacobian, np.empty((len(points), 0)), gradient)

    def integrate(self, phase: Phase, step: Array, count: int, metric: Metric) -> tuple[Phase, Batch]:
        """Take `count` leapfrog steps: in one call where the target is compiled."""
        if self.compiler.compiled is not None:
            self.budget.reserve(count * len(step))
            self.budget.evaluations += count * len(step)
            phase = self.compiler.compiled.integrate(phase, step, count, metric)
            end = self._complete(phase.points, phase.log_density, phase.gradient)
            return phase._replace(log_density=end.log_density), end
        end = self.start

        def evaluate(points: Array) -> tuple[Array, Array]:
            nonlocal end
            end = self.with_gradient(points)
            assert end.gradient is not None
            return end.log_density, end.gradient

        for _ in range(count):
            phase = leapfrog(evaluate, phase, step, metric)
        return phase, end
