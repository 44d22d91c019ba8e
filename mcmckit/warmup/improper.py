"""Saying why a density seems to have no finite integral."""

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.climb import Mode

_LOSS = "If the function is a loss (a negative log-likelihood, a chi-square), return its negative."
_NOT_LOG = "The function is never negative: if it returns the density itself, return the log of the density instead."


def unbounded(evaluator: Evaluator, mode: Mode) -> Problem:
    """For a climb that never reached a top."""
    where = evaluator.describe(mode.point)
    return Problem(
        f"The log-density rises without limit ({mode.log_density:.3g} at {where}), so the density may be improper. "
        f"{_LOSS} Otherwise give bounds or a proper prior.",
        "improper",
    )


def improper(evaluator: Evaluator, mode: Mode, direction: Array) -> Problem:
    """For a direction along which the density never falls off."""
    involved = np.abs(direction) / evaluator.scales
    labels = evaluator.labels()
    names = list(
        dict.fromkeys(labels[index] for index in np.argsort(-involved)[:3] if involved[index] > 0.1 * involved.max())
    )
    text = (
        f"The density doesn't fall off along {' and '.join(names)}, so it may be improper: there is no distribution "
        "to draw from. Give bounds or a proper prior."
    )
    if 0 <= evaluator.lowest < evaluator.highest:
        text += f" {_NOT_LOG}"
    if evaluator.highest > evaluator.written.start_log_density + 100:
        text += f" {_LOSS}"
    return Problem(text, "improper", names[0])


def mistaken_sign_or_log(evaluator: Evaluator) -> list[str]:
    """A hint for a run that failed for no plain reason, where the function has never been negative."""
    return [f"{_NOT_LOG} {_LOSS}"] if 0 <= evaluator.lowest < evaluator.highest else []
