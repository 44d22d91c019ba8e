"""What the draws show about the modes that the search found."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.importance import GOOD_FIT, Guess, truncated
from mcmckit.warmup.mixture import StudentMixture, log_sum_exp

WORTH_NAMING = 0.01  # A share of the mass. Far off, even so little can be much of the variance.
FEWEST_CROSSINGS = 100  # The weights of two modes are known to about one over the root of this.
HOPEFUL = 2  # With so many entries into each mode, the chains do cross.
TELLING = 20  # So many entries into a mode weigh it better than warm-up can.
APART = 3.0  # In quartile ranges of the draws. A mode that is nearer than this to the first has not been overlooked.
MOST_POINTS = 20_000
# Where the log-density falls as any power of the distance, the draws lie as far below the mode as its variance.
HEAVY_TAILS = 1.2


class TooSoon(Problem):
    """One that a longer run would remove."""


def mode_findings(evaluator: Evaluator, guess: Guess, values: Array) -> Iterator[Problem | str]:
    """A note on the modes and the chains' crossings, `values` being `(chains, draws, size)`; or a problem."""
    modes, space = guess.survey.modes, evaluator.space
    if len(modes) < 2 or space.discrete.any() or len(guess.log_weights) == 1:
        return
    chains = len(values)
    points = space.unconstrain(values[:, :: -(-values[..., 0].size // MOST_POINTS)].reshape(-1, space.size))
    weights = truncated(guess.log_weights)
    homes, sure = _homes(modes, guess.pool.points[weights > 0])
    expected = np.bincount(homes, weights[weights > 0] * sure, len(modes)) / weights.sum()
    if guess.cost > GOOD_FIT:  # Such weights can overlook a whole mode. Laplace's estimate is rough, but doesn't.
        log_masses = np.array([mode.log_mass for mode in modes])
        spread = np.subtract(*np.quantile(points, [0.75, 0.25], axis=0))
        far = np.array([(np.abs(mode.point - modes[0].point) > APART * spread).any() for mode in modes])
        expected = np.maximum(expected, far * np.exp(log_masses - log_sum_exp(log_masses)))
    homes, sure = (part.reshape(chains, -1) for part in _homes(modes, points))
    # A chain stays in the last mode that it was surely in.
    latest = np.maximum.accumulate(np.where(sure, np.arange(sure.shape[1]), sure.argmax(axis=1)[:, None]), axis=1)
    visited = np.take_along_axis(homes, latest, axis=1)
    shares = np.bincount(visited.ravel(), minlength=len(modes)) / visited.size
    moves = visited[:, 1:] != visited[:, :-1]
    entries = np.bincount(visited[:, 1:][moves], minlength=len(modes))
    held = np.where(entries >= TELLING, shares, np.maximum(expected, shares))
    named = [index for index in np.argsort(-held) if held[index] > WORTH_NAMING]
    if len(named) < 2:
        return
    places = space.constrain(np.array([modes[index].point for index in named]))[0]
    column = int(np.argmax(np.abs(modes[named[0]].point - modes[named[1]].point) / modes[named[0]].scales))
    name = evaluator.labels()[column]
    where = (
        [f"{name} = {place:.4g}" for place in places[:, space.value_labels().index(name)]]
        if name in space.value_labels()
        else [space.describe(place) for place in places]
    )
    listed = ", ".join(f"{shares[index]:.0%} near {text}" for index, text in zip(named[:4], where, strict=False))
    text = f"{len(named)} modes hold mass. The draws have {listed}, and crossed {moves.sum():,} times."
    if (entries[named] < FEWEST_CROSSINGS / 2 * np.minimum(1, 4 * held[named])).any():
        mend = "mk.ParallelTempering() may cross more often, or the default sampler if you chose another."
        if entries[named].min() >= HOPEFUL:
            yield TooSoon(f"{text} That is too few to weigh them. Run longer. {mend}", "modes", name)
        else:
            yield Problem(f"{text} That is too few to weigh them. {mend}", "modes", name)
    else:
        yield f"{text} A mean over all of them may lie where there is no mass: look at the plot."


def _homes(modes: list[Mode], points: Array) -> tuple[Array, Array]:
    """The mode that each point belongs to, and whether that is sure.

    The far tail of a curved mode fits no mode's shape, and may go to any. So a point must also lie on its mode's side,
    in the few directions in which the modes lie apart.
    """

    def likeliest(these: list[Mode], places: Array) -> Array:
        shapes = StudentMixture.around(these, df=5.0)
        return np.asarray(shapes.log_terms(places, shapes.squared_distances(places))[: len(these)].argmax(axis=0))

    homes, first = likeliest(modes, points), modes[0]
    if len(modes) > points.shape[1]:
        return homes, np.ones(len(points), dtype=bool)
    apart = np.linalg.qr(first.inverse @ np.array([mode.point - first.point for mode in modes[1:]]).T)[0].T
    onto = apart @ first.inverse
    shadows = [Mode(onto @ mode.point, np.linalg.qr((onto @ mode.basis).T)[1].T, 0.0) for mode in modes]
    shadows = [replace(s, log_density=mode.log_mass - s.log_mass) for s, mode in zip(shadows, modes, strict=True)]
    return homes, homes == likeliest(shadows, points @ onto.T)


def higher_density(evaluator: Evaluator, guess: Guess | None, values: Array, heights: Array) -> Iterator[Problem | str]:
    """A place far higher than any draw; `heights` is the user's log-density at `values`, `(n, size)`."""
    best, space = evaluator.best, evaluator.space
    if evaluator.written.noisy or space.hides:
        return
    top = np.argsort(-heights)[:200]
    visited = (heights[top] + space.constrain(space.unconstrain(values[top]))[1]).max()
    # The draws of a normal distribution lie dim / 2 below its mode, give or take the root of that.
    gap = float(best.log_density[0] - visited)
    if not gap > 5 + evaluator.dim / 2 + 3 * np.sqrt(evaluator.dim):
        return
    spread = values.std(axis=0) + 1e-300
    name = space.value_labels()[int(np.argmax(np.abs(best.values[0] - values.mean(axis=0)) / spread))]
    text = f"At {space.describe(best.values[0])} (farthest in {name}) the log-density is {gap:.3g} above any draw's."
    # The search weighs what it sees. In a funnel, a higher point is only a deeper one.
    survey = guess and guess.survey
    if survey and (survey.shoulders or (survey.empty and best.log_density[0] < survey.highest + 5)):
        yield f"{text} That peak is too narrow to hold mass, so an optimiser's answer would mislead."
    elif gap > 5 + HEAVY_TAILS * _height_variance(evaluator, values, heights):
        yield Problem(f"{text} The chains may have missed a mode: start a run there, and compare.", "higher", name)


def _height_variance(evaluator: Evaluator, values: Array, heights: Array) -> float:
    """Of the unconstrained log-density."""
    some, space = slice(None, None, -(-len(heights) // 1000)), evaluator.space
    return float(np.var(heights[some] + space.constrain(space.unconstrain(values[some]))[1]))
