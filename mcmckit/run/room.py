"""The memory that a run needs."""

from mcmckit import _memory
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.run.options import Options

STATISTICS = 17  # Bytes a draw: lp, accepted and acceptance_rate.
WORKING_STATES = 64  # The smallest block of steps is held twice over, as candidates and as states.
GROWTH = 1.25  # A full store is copied into one this much larger.


def _bytes_per_draw(evaluator: Evaluator, report: bool) -> int:
    """The report works on a copy of the parameters."""
    return 8 * ((1 + report) * evaluator.space.size + evaluator.written.extras.width) + STATISTICS


def check_room(evaluator: Evaluator, options: Options) -> None:
    """Refuse a request that can't fit, even at its smallest."""
    chains, numbers = options.chains, evaluator.space.size + evaluator.written.extras.width
    working = chains * WORKING_STATES * (8 * (evaluator.dim + numbers) + STATISTICS)
    _memory.require(working, f"Running {chains:,} chains", "Ask for fewer chains.")
    each = f"of {numbers:,} number{'s' * (numbers > 1)}"
    if options.draws is not None:
        _memory.require(
            working + chains * options.draws * _bytes_per_draw(evaluator, options.diagnose),
            f"{chains:,} chains of {options.draws:,} draws {each}",
            "Ask for fewer draws, with thin to run as long; or leave draws out, and give ess or max_time.",
        )
    elif options.max_time is None and options.max_evaluations is None:
        _memory.require(
            working + options.ess * _bytes_per_draw(evaluator, report=True),
            f"Even if independent, {options.ess:,.0f} draws {each}",
            "Ask for a smaller ess, or give max_time or max_evaluations to get what there is by then.",
        )


def most_draws(evaluator: Evaluator, chains: int) -> int:
    """The draws a chain at which a run of open length must stop: its store could not be copied into a larger one."""
    return int(_memory.memory() / ((1 + GROWTH) * chains * _bytes_per_draw(evaluator, report=False)))
