"""Heavy tails in the importance weights of an independence proposal (Vehtari and others 2024)."""

import numpy as np

from mcmckit.diagnostics import Problem, _arviz
from mcmckit.samplers.base import Weights

HEAVY = 0.7  # Above this, an average over the weights converges too slowly to be of use.
FEWEST = 200
# The tail of bounded weights can fit a large k too. They matter only if the largest is many times the mean.
LARGEST = np.log(20)


def weight_findings(weights: Weights | None) -> tuple[list[Problem], list[str]]:
    """Problems and notes. Only a sampler that has no local moves depends on the weights being light."""
    if weights is None or len(logs := weights.logs[np.isfinite(weights.logs)]) < FEWEST:
        return [], []
    if -np.log(np.exp(logs - logs.max()).mean()) < LARGEST or not (k := _arviz.pareto_k(logs)) > HEAVY:
        return [], []
    text = f"The proposal's tails are too thin (Pareto k {k:.2f}, over {HEAVY}), most of all in {weights.worst}."
    if weights.alone:
        return [
            Problem(
                f"{text} Choose a heavier-tailed distribution, or mix in a local proposal.", "weights", weights.worst
            )
        ], []
    return [], [f"{text} Local moves make up for it; if those tails matter to you, ask for a larger ess."]
