"""Student-t preconditioned Crank-Nicolson steps (Grumitt, Karamanis and Seljak 2024), over a mixture."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.proposals.base import Candidates, History, Proposal, Setting, check_positive, nudged
from mcmckit.proposals.learned import relearn
from mcmckit.warmup.mixture import StudentMixture, log_sum_exp

BEST_RATE = 0.3  # Where the mixture fits badly the step is a random walk, whose best rate is near this.


@dataclass(frozen=True, eq=False)
class CrankNicolson(Proposal):
    """A local step that leaves the learned mixture invariant, so that only its misfit causes rejections.

    `step`, in (0, 1], is the share of fresh noise. It is tuned unless given.
    """

    step: float | None = None
    _size: float = field(default=0.5, repr=False, kw_only=True)
    _mixture: StudentMixture | None = field(default=None, repr=False, kw_only=True)
    unconstrained = True

    def __post_init__(self) -> None:
        check_positive(self.step, "CrankNicolson's step")
        if self.step is not None and self.step > 1:
            raise InputError(f"CrankNicolson's step is {self.step}. It is a share: give at most 1.")

    def prepare(self, setting: Setting) -> Proposal:
        return replace(self, _mixture=setting.mixture)

    def tune(self, acceptance: float, gain: float) -> Proposal:
        return replace(self, _size=nudged(self._size, acceptance, BEST_RATE, gain, most=1.0))

    def adapt(self, history: History) -> Proposal:
        assert self._mixture is not None, "prepare comes first"
        return replace(self, _mixture=relearn(self._mixture, history))

    def propose(self, points: Array, rng: Generator) -> Candidates:
        mixture, size = self._mixture, self.step or self._size
        assert mixture is not None, "prepare comes first"
        # Draw the component and the Student-t's hidden scale given the point, then step within that normal. Each
        # part is reversible for the mixture, so the Hastings term is the mixture's own ratio.
        squared = mixture.squared_distances(points)
        terms = mixture.log_terms(points, squared)
        guarded, component = np.divmod((terms + rng.gumbel(size=terms.shape)).argmax(axis=0), len(squared))
        df, variance = mixture.tails(guarded)
        hidden = (variance * df + squared[component, np.arange(len(points))]) / rng.chisquare(df + mixture.dim)
        noise = mixture.stretch(
            component, rng.standard_normal((len(points), mixture.dim)) * (size * np.sqrt(hidden))[:, None]
        )
        centres = mixture.centres[component]
        candidates = centres + np.sqrt(1 - size**2) * (points - centres) + noise
        if mixture.tables is not None:
            candidates[:, mixture.tables.columns] = points[:, mixture.tables.columns]
        return Candidates(candidates, log_sum_exp(terms) - mixture.log_density(candidates))
