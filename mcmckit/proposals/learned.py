"""Independent candidates from the Student-t mixture that warm-up learns."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.proposals.base import History, IndependentProposal, Proposal, Setting
from mcmckit.warmup.fitting import Sample, improve
from mcmckit.warmup.mixture import StudentMixture

MAX_TRAINING = 20_000  # Points; more would slow the fit for little gain.


def relearn(mixture: StudentMixture, history: History) -> StudentMixture:
    """The mixture refitted to the states of chains, with a quarter of them held out to choose its size."""
    steps, chains, dim = history.points.shape
    stride = int(np.clip(max(0.5 / history.worth, -(-steps * chains // MAX_TRAINING)), 1, max(steps // 4, 1)))
    points = history.points[::-stride].swapaxes(0, 1).reshape(-1, dim)  # By chain, so that the parts are independent.
    sample = Sample(
        points, history.log_density[::-stride].T.ravel(), np.ones(len(points)), min(1, history.worth * stride)
    )
    return improve(mixture, sample, np.arange(len(points)) < len(points) // 4)


@dataclass(frozen=True, eq=False)
class LearnedMixture(IndependentProposal):
    """Draw each candidate afresh from a mixture of Student-t distributions fitted to the target.

    It is the fastest proposal wherever the fit is good, which is common up to about 25 dimensions.
    """

    _mixture: StudentMixture | None = field(default=None, repr=False, kw_only=True)
    unconstrained = True

    def prepare(self, setting: Setting) -> Proposal:
        return replace(self, _mixture=setting.mixture)

    def adapt(self, history: History) -> Proposal:
        assert self._mixture is not None, "prepare comes first"
        return replace(self, _mixture=relearn(self._mixture, history))

    def draw(self, count: int, rng: Generator) -> Array:
        assert self._mixture is not None, "prepare comes first"
        return self._mixture.draw(count, rng)

    def log_density(self, points: Array) -> Array:
        assert self._mixture is not None, "prepare comes first"
        return self._mixture.log_density(points)
