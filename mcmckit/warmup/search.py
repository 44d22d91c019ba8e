"""Finding the modes of a target: climb from the start, send scouts far and wide, and climb from the best of them."""

import numpy as np
from numpy.random import Generator

from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import SAME_MODE, UNBOUNDED, Mode, Summit, climb
from mcmckit.warmup.improper import improper, unbounded
from mcmckit.warmup.lattice import search_lattice
from mcmckit.warmup.noisy import wander
from mcmckit.warmup.scouts import dispersed, promising, scatter, scout_count, separated
from mcmckit.warmup.survey import NO_MASS, Survey
from mcmckit.warmup.widths import axis_widths, endless, reach

MAX_CLIMB_DIM = 300  # Beyond this a Hessian costs more than it saves.
GRADIENT_DIM = 30  # Beyond this, gradients are worth compiling for.
BARREN_ROUNDS = 3
CLIMB_EVALUATIONS = 2500  # What a round of climbs may cost; but there are always `MIN_CLIMBS`.
MIN_CLIMBS, MAX_CLIMBS = 2, 16
MAX_ROUNDS = 12
MAX_MODES = 32


def search(evaluator: Evaluator, rng: Generator) -> Survey:
    """Find the modes that hold mass."""
    if evaluator.written.noisy:
        return Survey([wander(evaluator, rng)])
    discrete = evaluator.space.discrete.any()
    survey = search_lattice(evaluator, _search_smooth, rng) if discrete else _search_smooth(evaluator, rng)
    survey.highest = float(evaluator.best.log_density[0])
    return survey


def _search_smooth(evaluator: Evaluator, rng: Generator) -> Survey:
    point, height = evaluator.start.points[0], float(evaluator.start.log_density[0])
    evaluator.scales = axis_widths(evaluator, point, height)
    start = Mode(point, np.diag(evaluator.scales), height)
    use_gradient = evaluator.seek_gradient() if evaluator.dim > GRADIENT_DIM else evaluator.target.gradient is not None
    if evaluator.dim > MAX_CLIMB_DIM or not evaluator.budget.affords(evaluator.dim**2):
        return Survey([start])
    before = evaluator.budget.evaluations
    fresh = climb(evaluator, [start], [], use_gradient)
    cost = max(evaluator.budget.evaluations - before, 10 * evaluator.dim**2 // (1 + use_gradient * evaluator.dim))
    climbs = int(np.clip(CLIMB_EVALUATIONS // cost, MIN_CLIMBS, MAX_CLIMBS))
    summits: list[Summit] = []
    modes: list[Mode] = []
    count, barren = scout_count(evaluator.dim), 0
    for round_ in range(MAX_ROUNDS + 1):
        new = _distinct(evaluator, fresh, summits)
        summits += new
        floor = max(summit.shoulder.log_mass for summit in summits) - NO_MASS
        new = sorted((s for s in new if s.shoulder.log_mass >= floor), key=lambda s: -s.shoulder.log_mass)[:MAX_MODES]
        measured = [_measure(evaluator, summit.mode) for summit in new]
        for problem in (found for found in measured if isinstance(found, Problem)):
            return Survey([start], problems=[problem])
        modes += [found for found in measured if isinstance(found, Mode)]
        # A round that finds nothing with mass ends the search; but where there are several modes, it takes more.
        barren = 0 if new else barren + 1
        patience = 1 if len(modes) == 1 else BARREN_ROUNDS
        affordable = evaluator.budget.affords(count + climbs * cost)
        if barren >= patience or round_ == MAX_ROUNDS or len(modes) >= MAX_MODES or not affordable:
            break
        best = sorted(modes, key=lambda mode: -mode.log_mass)
        scouts = evaluator(scatter(evaluator, best[:4] + modes[-2:], count, rng))
        starts = promising(evaluator, scouts, modes + [s.mode for s in summits if s.shoulder.log_mass < floor])[:climbs]
        if round_ == 0 or len(modes) > 1:
            starts += _blind_starts(evaluator, best[0], climbs // 2, rng)
        fresh = climb(evaluator, starts, [summit.mode for summit in summits], use_gradient)
    shoulders = [s.shoulder for s in summits if s.shoulder.log_mass > max(floor, s.mode.log_mass + 1)]
    floor = max(mode.log_mass for mode in modes) - NO_MASS
    modes = sorted((mode for mode in modes if mode.log_mass >= floor), key=lambda mode: -mode.log_mass)[:MAX_MODES]
    evaluator.scales = 1 / np.sqrt((modes[0].inverse ** 2).sum(axis=0))
    return Survey(modes, shoulders[:4], empty=[s.mode for s in summits if s.mode.log_mass < floor])


def _blind_starts(evaluator: Evaluator, best: Mode, count: int, rng: Generator) -> list[Mode]:
    """Dispersed starts, for a hill that no scout can see from below. Each is the best of a few: a mild tempering."""
    few = 8
    batch = evaluator(dispersed(evaluator, count * few, rng))
    rows = batch.log_density.reshape(count, few).argmax(axis=1) + few * np.arange(count)
    basis = np.diag(1 / np.sqrt((best.inverse**2).sum(axis=0)))
    return [Mode(batch.points[row], basis, batch.log_density[row]) for row in rows if batch.log_density[row] > -np.inf]


def _distinct(evaluator: Evaluator, fresh: list[Summit], known: list[Summit]) -> list[Summit]:
    """Those fresh summits that are higher than the nearest other, or that a valley parts from it."""
    kept: list[Summit] = []
    for summit in sorted(fresh, key=lambda summit: -summit.mode.log_density):
        mode = summit.mode
        nearest = min((s.mode for s in known + kept), key=lambda other: float(other.distance(mode.point)), default=None)
        if (
            nearest is None
            or mode.log_density > nearest.log_density + 1
            or (nearest.distance(mode.point) > SAME_MODE and separated(evaluator, [mode], [nearest])[0])
        ):
            kept.append(summit)
    return kept


def _measure(evaluator: Evaluator, mode: Mode) -> Mode | Problem:
    """The mode with its widths measured, where curvature misleads (a flat top, a kink, a wall); or what is wrong."""
    if mode.log_density > UNBOUNDED:
        return unbounded(evaluator, mode)
    directions = 1.93 * np.vstack([mode.basis.T, -mode.basis.T])
    radii = reach(evaluator, mode.point, mode.log_density, directions)
    directions = directions * radii[:, None]
    # Along a ridge that is flat to rounding, only the error in its direction ever ends the probe.
    open_ended = (radii > 1e7) | endless(evaluator, mode.point, mode.log_density, directions)
    if open_ended.any():
        return improper(evaluator, mode, directions[np.argmax(open_ended)])
    widths = radii.reshape(2, -1).mean(axis=0)
    return Mode(mode.point, mode.basis * np.where((widths > 0.5) & (widths < 2), 1, widths), mode.log_density)
