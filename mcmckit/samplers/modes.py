"""What the draws show about the modes that the search found."""

from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.importance import Guess, truncated
from mcmckit.warmup.mixture import StudentMixture

WORTH_NAMING, WORTH_A_VERDICT = 0.01, 0.05  # Shares of the mass.
FEWEST_CROSSINGS = 100  # The weights of two modes are known to about one over the root of this.
MOST_POINTS = 20_000
# Where the log-density falls as any power of the distance, the draws lie as far below the mode as its variance.
HEAVY_TAILS = 1.2


def mode_findings(evaluator: Evaluator, guess: Guess, values: Array) -> Iterator[Problem | str]:
    """A note on the modes and the chains' crossings, `values` being `(chains, draws, size)`; or a problem."""
    modes, space = guess.survey.modes, evaluator.space
    if len(modes) < 2 or space.discrete.any() or len(guess.log_weights) == 1:
        return
    chains = len(values)
    values = values[:, :: -(-values[..., 0].size // MOST_POINTS)].reshape(-1, space.size)
    shapes = StudentMixture.around(modes, df=5.0)

    def homes(points: Array) -> Array:
        return np.asarray(shapes.log_terms(points, shapes.squared_distances(points))[: len(modes)].argmax(axis=0))

    weights = truncated(guess.log_weights)
    expected = np.bincount(homes(guess.pool.points[weights > 0]), weights[weights > 0], len(modes)) / weights.sum()
    visited = homes(space.unconstrain(values)).reshape(chains, -1)
    shares = np.bincount(visited.ravel(), minlength=len(modes)) / visited.size
    held = np.maximum(expected, shares)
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
    moves = visited[:, 1:] != visited[:, :-1]
    text = f"{len(named)} modes hold mass. The draws have {listed}, and crossed {moves.sum():,} times."
    entries = np.bincount(visited[:, 1:][moves], minlength=len(modes))
    if (entries[held > WORTH_A_VERDICT] < FEWEST_CROSSINGS / 2 * np.minimum(1, 4 * held[held > WORTH_A_VERDICT])).any():
        mend = "That is too few to weigh them. Leave sampler out, or use mk.ParallelTempering()."
        yield Problem(f"{text} {mend}", "modes", name)
    else:
        yield f"{text} A mean over all of them may lie where there is no mass: look at the plot."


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
