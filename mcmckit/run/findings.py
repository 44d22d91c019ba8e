"""What the run itself, as against its draws, adds to the report."""

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.run.options import Options
from mcmckit.run.remarks import notes_on_draws
from mcmckit.samplers.base import Estimate
from mcmckit.samplers.modes import higher_density, mode_findings
from mcmckit.samplers.reach import unvisited
from mcmckit.warmup.importance import Guess

UNFINISHED = "This is a checkpoint of a run that had not ended. The findings that need the density are yet to be made."
CARRIED = (
    "The checkpoint could not be replayed exactly, as happens on other hardware or with other versions. Its {:,} draws "
    "a chain were kept, and the rest follow a new warm-up."
)
MOST_DRAWS = 40_000  # More than this would tell these findings nothing new.


def draw_findings(
    evaluator: Evaluator,
    guess: Guess | None,
    values: Array,
    heights: Array,
    evidence: Estimate | None,
    *,
    settled: bool,
) -> list[Problem | str]:
    """Problems and notes from holding the draws, `(chains, draws, size)`, against all else that the run saw."""
    stride = -(-heights.size // MOST_DRAWS)
    values, heights = values[:, ::stride], heights[:, ::stride]
    flat = values.reshape(-1, values.shape[2])
    with np.errstate(all="ignore"):
        found = list(higher_density(evaluator, guess, flat, heights.ravel()))
        if guess is not None:
            found += [
                *unvisited(evaluator, guess, flat, min(len(flat), 400), evidence),
                *mode_findings(evaluator, guess, values),
            ]
        return [*found, *(notes_on_draws(evaluator.target, values) if settled else [])]


def evaluation_notes(evaluator: Evaluator) -> list[str]:
    notes = []
    if evaluator.nan_example is not None:
        error = evaluator.written.last_error
        notes.append(
            f"log_density was NaN{'' if error is None else f' or raised an error such as {error!r}'} at "
            f"{evaluator.nan_count:,} of {evaluator.budget.evaluations:,} points, for one at "
            f"{evaluator.space.describe(evaluator.nan_example)}. They count as zero density. If they are outside a "
            "parameter's range, give bounds."
        )
    if evaluator.compiler.obstacle is not None:
        notes.append(evaluator.compiler.explanation)
    return notes


def ended_early(ending: str, options: Options, budget: Budget, draws: int) -> str:
    """Why the run stopped before it had done what was asked."""
    when = f"after {draws:,} draws a chain" if draws else "before the first kept draw"
    if ending == "time":
        return f"The run reached max_time ({options.max_time:g} s) {when}."
    if ending == "evaluations" and options.max_evaluations is not None:
        return f"The run reached max_evaluations ({options.max_evaluations:,}) {when}."
    if ending in ("evaluations", "draws"):
        return (
            f"The run used up its default budget ({budget.evaluations:,} evaluations) {when}. A larger "
            "max_evaluations lets it go on."
        )
    if ending == "memory":
        return f"The run stopped {when}, as more would not fit in memory. A larger thin lets it run longer."
    if ending == "interrupt":
        return f"The run was interrupted {when}."
    if ending == "error":
        return f"The run was ended by an exception {when}."
    return f"The sampler gave up {when}."
