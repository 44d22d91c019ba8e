"""The search for modes where some parameters are integers: climb in the others and in them by turns."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.evaluation.batch import Batch
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.restricted import Restricted
from mcmckit.warmup.climb import Mode, climb
from mcmckit.warmup.scouts import dispersed
from mcmckit.warmup.survey import NO_MASS, Survey
from mcmckit.warmup.tables import categorical

STARTS = 6
TURNS = 5
EVERY_VALUE = 300  # A range with up to this many values is scanned whole; a longer one at widening offsets.
OFFSETS = np.array(sorted({round(1.4**power) for power in range(40)}), dtype=float)


def search_lattice(evaluator: Evaluator, search: Callable[[Evaluator, Generator], Survey], rng: Generator) -> Survey:
    """`search` serves the continuous coordinates, with the integers at their start."""
    discrete, point = evaluator.space.discrete, evaluator.start.points[0]
    smooth = [Mode(point[:0], np.empty((0, 0)), 0.0)]
    if not discrete.all():
        first = search(view := Restricted(evaluator, point, ~discrete), rng)
        evaluator.scales[~discrete], smooth = view.scales, first.modes
        if first.problems:
            return Survey(
                [_whole(evaluator, evaluator.start, smooth[0], np.ones(evaluator.dim))], problems=first.problems
            )
    # The top of every range turns every indicator on, which lets a climb find the coefficients behind them.
    integers = [point] * len(smooth) + [
        np.where(categorical(evaluator.space), 5.0, point),
        *dispersed(evaluator, STARTS, rng),
    ]
    modes: dict[bytes, Mode] = {}
    for index, start in enumerate(integers):
        shape = smooth[index if index < len(smooth) else 0]
        start = start.copy()
        start[~discrete] = shape.point
        here = evaluator(start[None])
        if here.log_density[0] > -np.inf and (not modes or evaluator.budget.affords()):
            here, mode = _alternate(evaluator, here, shape)
            modes[here.values[0, evaluator.space.whole].tobytes() + np.round(mode.log_density).tobytes()] = mode
    ranked = sorted(modes.values(), key=lambda mode: -mode.log_mass)
    return Survey([mode for mode in ranked if mode.log_mass > ranked[0].log_mass - NO_MASS])


def _alternate(evaluator: Evaluator, here: Batch, shape: Mode) -> tuple[Batch, Mode]:
    discrete = evaluator.space.discrete
    for _ in range(TURNS):
        if not discrete.all():
            view = Restricted(evaluator, here.points[0], ~discrete)
            start = Mode(view.start.points[0], shape.basis, float(here.log_density[0]))
            shape = climb(view, [start], [], evaluator.compiler.compiled is not None and view.dim > 30)[0].shoulder
            here = evaluator(view.widened(shape.point[None]))
        before = here.values
        here, widths = _scan(evaluator, here)
        if (here.values[:, evaluator.space.whole] == before[:, evaluator.space.whole]).all():
            break
    return here, _whole(evaluator, here, shape, widths)


def _scan(evaluator: Evaluator, here: Batch) -> tuple[Batch, Array]:
    """Move each integer in turn to its best value. Also gives each one's spread, in unconstrained space."""
    space, widths = evaluator.space, np.ones(evaluator.dim)
    for column, coordinate in zip(np.flatnonzero(space.whole), np.flatnonzero(space.discrete), strict=True):
        (low, high), now = space.ranges[column], here.values[0, column]
        options = (
            np.arange(low, high + 1) if high - low < EVERY_VALUE else np.r_[now - OFFSETS[::-1], now, now + OFFSETS]
        )
        options = options[(options >= low) & (options <= high)]
        rows = np.repeat(here.values, len(options), axis=0)
        rows[:, column] = options
        batch = evaluator.at_values(rows)
        heights = batch.log_density - batch.log_jacobian
        best = int(np.argmax(heights + 1e-9 * (options == now)))
        if heights[best] == -np.inf:
            continue
        point = here.points.copy()
        point[0, coordinate] = batch.points[best, coordinate]
        here = evaluator(point)
        if not categorical(space)[coordinate]:
            places = batch.points[:, coordinate]
            masses = np.exp(heights - heights[best]) * np.gradient(options)
            cell = np.gradient(places, options)[best]
            widths[coordinate] = np.sqrt(np.average((places - places[best]) ** 2, weights=masses) + cell**2 / 6)
    return here, widths


def _whole(evaluator: Evaluator, here: Batch, shape: Mode, widths: Array) -> Mode:
    basis, smooth = np.diag(widths), ~evaluator.space.discrete
    basis[np.ix_(smooth, smooth)] = shape.basis
    return Mode(here.points[0], basis, float(here.log_density[0]))
