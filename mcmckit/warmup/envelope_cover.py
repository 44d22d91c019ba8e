"""The warm-up of rejection sampling: a proposal and a bound that cover the target, or the reason why none do."""

import math

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.density.external import External
from mcmckit.diagnostics import Problem
from mcmckit.errors import DensityError
from mcmckit.evaluation.batch import concatenate
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.warmup.bound import DEPTH, Peak, climb, search_floor
from mcmckit.warmup.envelope import Fit, fit_envelope
from mcmckit.warmup.envelope_mixture import Bump
from mcmckit.warmup.envelope_patches import patched
from mcmckit.warmup.envelope_ratio import EnvelopeRatio, ExternalRatio, Ratio, Scored
from mcmckit.warmup.search import search

PILOT = 1000  # Candidates that look for what the search from the start may have missed.
SMALLEST_PILOT = 32
MIN_ACCEPTANCE = 1e-4  # Below this a usual run takes over 40 million evaluations.
MARGIN = 1e-4  # Added to a log bound that was found, for what the climb left. It costs that share of the acceptance.
MARGIN_GROWTH = 3  # The margin's factor each time it proves too small.
SLACK = 1e-4  # A user's bound may be short by this share, as five digits or float32 are. No run could see the bias.
ROUNDING = 1e-14  # A sum of many terms is known to about this share of its size.
MAX_UNCOVERED = 1e-4  # The share of the target that a proposal may miss: under one draw of a usual run.
NOTED_UNCOVERED = 1e-9  # Less than this is not worth a word.


class Cover:
    """A proposal and its bound, held against the target. No draws may be taken once there are `problems`."""

    def __init__(self, evaluator: Evaluator, proposal: External | None, log_bound: float | None, rng: Generator):
        self.method = "rejection sampling" + (" under a fitted envelope" if proposal is None else "")
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        self._given, self._margin = log_bound is not None, MARGIN
        self.log_bound = math.nan if log_bound is None else float(log_bound)
        self._describe = evaluator.space.describe
        external = None if proposal is None else ExternalRatio(evaluator, proposal)
        modes = self._modes(evaluator, proposal, rng)
        fit = fit_envelope(evaluator if external is None else external.evaluate, modes, evaluator.budget, rng)
        self._guide = fit.envelope
        self.ratio: Ratio = external or EnvelopeRatio(evaluator, fit.envelope)
        if not self.problems:
            self._find_bound(fit, rng)

    def _modes(self, evaluator: Evaluator, proposal: External | None, rng: Generator) -> list[Bump]:
        start = Bump(evaluator.start.points[0], np.eye(evaluator.dim))
        if proposal is None or not proposal.discrete.any():
            survey = search(evaluator, rng)
            self.problems += survey.problems
            return [Bump(mode.point, mode.basis) for mode in survey.modes + survey.shoulders]
        # A mass function has no slope to follow, so look around the start and around the proposal.
        values = proposal.draw(PILOT, rng)
        points = evaluator.space.unconstrain(
            np.vstack([evaluator.start.values, values[evaluator.space.contains(values)]])
        )
        low, middle, high = np.quantile(points, [0.1, 0.5, 0.9], axis=0)
        return [start, Bump(middle, np.diag(np.where(high > low, high - low, 1.0)))]

    def _find_bound(self, fit: Fit, rng: Generator) -> None:
        ratio, size = self.ratio, PILOT
        while size > SMALLEST_PILOT and not ratio.evaluator.budget.affords(2 * size):
            size //= 2
        pilot = ratio.draw(size, rng)
        self._log_mass = max(np.logaddexp.reduce(fit.log_weights), np.logaddexp.reduce(pilot.log_ratio) - np.log(size))
        self._check_support(ratio.score(fit.sample), fit.log_weights)
        if self.problems:
            return
        self._floor = min(
            search_floor(fit.sample.log_density, fit.log_weights),
            search_floor(pilot.batch.log_density, pilot.log_ratio),
        )
        seen = ratio.score(concatenate([ratio.evaluator.start, fit.sample, pilot.batch]))
        peak = climb(ratio, seen, self._guide, self._floor, rng)
        if isinstance(ratio, EnvelopeRatio):
            ratio, peak = patched(ratio, peak, seen.batch, self._log_mass, self._floor, rng)
            self.ratio, self._guide = ratio, ratio.envelope
        self._settle(peak)

    def _check_support(self, sample: Scored, log_weights: Array) -> None:
        """Weigh the part of the target where the proposal is zero, which no candidate would ever reveal."""
        missed = np.where(sample.log_ratio == np.inf, log_weights, -np.inf)
        share = np.exp(np.logaddexp.reduce(missed) - self._log_mass)
        if not share > NOTED_UNCOVERED:
            return
        text = (
            f"The proposal never reaches about {100 * share:.2g}% of the target's mass: its density is zero at "
            f"{self._describe(sample.batch.values[missed.argmax()])}."
        ).replace("1e+02%", "100%")
        if share > MAX_UNCOVERED:
            self.problems.append(Problem(f"{text} Widen the proposal, or give bounds if the target ends.", "support"))
        else:
            self.notes.append(text)

    def raise_bound(self, candidates: Scored, rng: Generator) -> bool:
        """Check candidates. Returns whether one broke a bound that was found, which is then raised.

        Raises `DensityError` if one broke the user's bound.
        """
        broken = candidates.log_ratio > self._limit()
        if not broken.any():
            return False
        self._floor = min(self._floor, candidates.batch.log_density[broken].min() - DEPTH)
        self._margin *= MARGIN_GROWTH
        self._settle(climb(self.ratio, candidates, self._guide, self._floor, rng))
        return True

    def _limit(self) -> float:
        return self.log_bound + (SLACK + ROUNDING * abs(self.log_bound) if self._given else 0.0)

    def _settle(self, peak: Peak) -> None:
        """Take the greatest ratio as the bound, or hold the user's bound to it, and judge whether sampling can work."""
        needed = peak.log_ratio + self._margin + ROUNDING * abs(peak.log_ratio)
        if not math.isfinite(needed + self._log_mass):
            text = "No candidate has a positive density. Check that the target has some width, and that the proposal"
            self.problems.append(Problem(f"{text} reaches it.", "support"))
            return
        hopeless = self._log_mass - needed < math.log(MIN_ACCEPTANCE)
        if self._given and peak.log_ratio > self._limit():
            advice = self._mismatch(peak) if hopeless else "Pass that, or leave log_bound out to have it found."
            least = math.ceil(peak.log_ratio * 1e6) / 1e6
            text = (
                f"log_bound is {self.log_bound:.7g}, which is too small and would bias the draws: at "
                f"{self._describe(peak.value)} it needs to be at least {least}. {advice}"
            )
            self.problems.append(Problem(text, "bound"))  # For the draws so far, which the error carries.
            raise DensityError(text)
        if not self._given:
            self.log_bound = needed
        if hopeless:
            self.problems.append(Problem(self._mismatch(peak), "bound"))
        elif self._log_mass - self.log_bound < math.log(MIN_ACCEPTANCE):
            text = (
                f"log_bound is {self.log_bound:.7g}, so high that under 1 in {1 / MIN_ACCEPTANCE:,.0f} candidates "
                f"would be accepted. {needed:.7g} is enough. It is the log of the bound; leave it out to have it found."
            )
            self.problems.append(Problem(text, "acceptance"))

    def _mismatch(self, peak: Peak) -> str:
        found = (
            f"Under 1 in {1 / MIN_ACCEPTANCE:,.0f} candidates would be accepted: at {self._describe(peak.value)} the "
            f"normalized target is exp({peak.log_ratio - self._log_mass:.3g}) times the"
        )
        if isinstance(self.ratio, EnvelopeRatio):
            return (
                f"{found} best envelope found. If the density rises without limit at an edge, give that edge in "
                "bounds. Otherwise give Rejection a proposal, or leave sampler out."
            )
        return (
            f"{found} proposal. The proposal is in the wrong place, or too wide, or its tails are lighter than the "
            "target's. Use one that is closer and has tails at least as heavy, or leave it out to have one built."
        )
