"""The only loop over draws."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit.density.target import Target
from mcmckit.diagnostics import Problem
from mcmckit.evaluation.budget import Budget, BudgetEnded
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.gradient_check import check_gradient
from mcmckit.run import stopping
from mcmckit.run.circular import seamless
from mcmckit.run.findings import draw_findings, ended_early, evaluation_notes
from mcmckit.run.options import Options
from mcmckit.run.progress import Progress
from mcmckit.run.result import Result
from mcmckit.run.store import Store
from mcmckit.samplers.base import Kernel, Remarks, StartOver
from mcmckit.warmup.improper import mistaken_sign_or_log
from mcmckit.warmup.widths import axis_widths

# A block is an eighth of the run so far, within these limits: large enough to batch well, and small enough to lose
# to an interruption.
SMALLEST_BLOCK, LARGEST_BLOCK = 32, 4096
BLOCK_NUMBERS = 2**20  # And its states fit in this many numbers.
MAX_REVISIONS = 4
ENOUGH_FOR_FIXED_DRAWS = 400  # The ESS that a verdict needs when the user fixed the length (Vehtari and others 2021).


class Run:
    """One run: warm-up, then blocks of steps until the stop rule or a limit ends it."""

    def __init__(self, target: Target, options: Options, budget: Budget, progress: Progress) -> None:
        self.options, self.budget, self.progress = options, budget, progress
        self.evaluator = Evaluator(target, budget, options.compile, options.seed)
        self.kernel: Kernel | None = None
        self.store = self._new_store()
        self.ending: str | None = None
        """What cut the run short, if anything did."""
        self._streams = self._revisions = 0
        self._cost = 1.0
        self._confirmed: Result | None = None

    def _new_store(self) -> Store:
        return Store(
            self.options.chains, self.options.thin, self.evaluator.space.size, self.evaluator.written.extras.width
        )

    def _stream(self) -> Generator:
        """Each stage and block has its own random numbers, fixed by the seed and its place in the run."""
        self._streams += 1
        return np.random.default_rng([self._streams, self.options.seed])

    def go(self) -> None:
        evaluator, options = self.evaluator, self.options
        try:
            if evaluator.target.gradient is not None:
                evaluator.scales = axis_widths(evaluator, evaluator.start.points[0], evaluator.start.log_density[0])
                check_gradient(evaluator)
            self.kernel = options.sampler._warm_up(evaluator, options.chains, options.warmup, self._stream())
            if options.draws is None:
                self._until_converged()
            else:
                self.store.reserve(options.draws)
                self._draw_up_to(options.draws)
        except BudgetEnded as ended:
            self.ending = str(ended)

    def _draw_up_to(self, draws: int, *, exactly: bool = True) -> None:
        assert self.kernel is not None
        chains, thin = self.options.chains, self.options.thin
        largest = int(np.clip(BLOCK_NUMBERS // (chains * self.evaluator.space.size), SMALLEST_BLOCK, LARGEST_BLOCK))
        while (store := self.store).draws < draws:
            planned = int(np.clip(store.steps // 8, SMALLEST_BLOCK, largest))
            affordable = (self.budget.max_evaluations - self.budget.evaluations) / (chains * self._cost)
            wanted = int(max(1, min(planned, affordable, draws * thin - store.steps if exactly else planned)))
            before = self.budget.evaluations
            self.budget.reserve(0)
            try:
                block = self.kernel.advance(planned, wanted, self._stream())
            except StartOver:
                self.store = self._new_store()
                continue
            self._cost = max(1.0, (self.budget.evaluations - before) / (wanted * chains))
            store.add(block)
            self.evaluator.audit(block.states)
            if self.options.draws is not None:
                self.progress.set(f"draw {store.draws:,} of {draws:,}", store.draws / draws)

    def _until_converged(self) -> None:
        options, goal = self.options, self.options.ess
        width = self.evaluator.space.size + self.evaluator.written.extras.width
        most = stopping.default_draws(goal, options.chains, options.thin, width)
        if options.max_evaluations is not None:
            most = max(most, stopping.MAX_STORED // (options.chains * width))
        rule = stopping.StopRule.aiming_at(goal, options.chains)
        self.progress.set("sampling", 0.0)
        while True:
            assert self.kernel is not None
            self._draw_up_to(min(rule.next_look, most), exactly=False)
            if self.kernel.remarks().problems:
                return
            done = rule.looks_done(seamless(self.store.values, self.evaluator.space))
            self.progress.set(f"{rule.ess:,.0f} of {goal:,.0f} effective draws", rule.ess / goal)
            diverged = bool(np.any(self.store.stats.get("diverging", False)))
            if (diverged or not done) and self._revise():
                rule = stopping.StopRule.aiming_at(goal, options.chains)
            elif done and self._confirm():
                return
            elif self.store.draws >= most:
                raise BudgetEnded("draws")

    def _revise(self) -> bool:
        """Let the kernel replace itself, in which case the draws so far become warm-up."""
        assert self.kernel is not None
        if self._revisions == MAX_REVISIONS or not self.budget.affords():
            return False
        kernel = self.kernel.revised(self.store.values, self.store.stats, self._stream())
        if kernel is None:
            return False
        self.kernel, self.store, self._revisions = kernel, self._new_store(), self._revisions + 1
        return True

    def _confirm(self) -> bool:
        """Whether ArviZ agrees that more draws are not needed."""
        result = self.result()
        if any(problem.kind in ("rhat", "ess") for problem in result.report.problems):
            return False
        self._confirmed = result
        return True

    def _review(self) -> Remarks:
        """What the kernel and the run have to say about the draws so far."""
        kernel, store, evaluator = self.kernel, self.store, self.evaluator
        remarks = Remarks("none: the run ended in warm-up") if kernel is None else kernel.remarks()
        found: list[Problem | str] = []
        if kernel is not None and store.draws and not any(problem.kind == "improper" for problem in remarks.problems):
            try:
                rng = None if self.ending else np.random.default_rng([0, store.steps, self.options.seed])
                remarks = kernel.review(store.values, store.stats["lp"], rng)
            except BudgetEnded:
                remarks = kernel.review(store.values, store.stats["lp"], None)
            found = draw_findings(
                evaluator,
                kernel.guess,
                store.values,
                store.stats["lp"],
                settled=self.ending is None and store.draws * store.chains >= 1000,
            )
        problems = [finding for finding in found if isinstance(finding, Problem)]
        notes = [finding for finding in found if not isinstance(finding, Problem)]
        return replace(
            remarks, problems=remarks.problems + problems, notes=[*remarks.notes, *notes, *evaluation_notes(evaluator)]
        )

    def result(self) -> Result:
        """What there is so far."""
        if self._confirmed is not None:
            return self._confirmed
        evaluator, store, options = self.evaluator, self.store, self.options
        remarks = self._review()
        if self.ending is not None:
            remarks.notes.insert(0, ended_early(self.ending, options, self.budget, store.draws))
            if self.ending in ("draws", "evaluations") and not remarks.problems and options.max_evaluations is None:
                remarks.notes += mistaken_sign_or_log(evaluator)
        if evaluator.written.noise.tunable:
            remarks.tuning = remarks.tuning | {"particles": evaluator.written.noise.particles}
        rate = store.accepted / (store.steps * store.chains) if store.steps else math.nan
        return Result(
            *evaluator.target._name_draws(
                evaluator.space.split(store.values), evaluator.written.extras.split(store.extras)
            ),
            store.stats,
            replace(remarks, acceptance_rate=rate if remarks.acceptance_rate is None else remarks.acceptance_rate),
            evaluations=self.budget.evaluations,
            compiled=evaluator.compiler.compiled is not None,
            compile_note=evaluator.compiler.explanation,
            seed=options.seed,
            target=evaluator.target,
            ess=options.ess if options.draws is None else min(options.ess, ENOUGH_FOR_FIXED_DRAWS),
        )
