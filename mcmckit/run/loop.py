"""The only loop over draws."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from mcmckit.diagnostics import Problem
from mcmckit.evaluation.budget import BudgetEnded
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.gradient_check import check_gradient
from mcmckit.run import room, stopping
from mcmckit.run.circular import circles, seamless
from mcmckit.run.findings import CARRIED, UNFINISHED, draw_findings, ended_early, evaluation_notes
from mcmckit.run.options import Options
from mcmckit.run.progress import Progress
from mcmckit.run.result import About, Result
from mcmckit.run.settings import settings_of
from mcmckit.run.storage.checkpoint import Checkpoint
from mcmckit.run.store import Store
from mcmckit.samplers.base import Kernel, Remarks, StartOver
from mcmckit.samplers.modes import TooSoon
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

    def __init__(
        self, evaluator: Evaluator, options: Options, progress: Progress, checkpoint: Checkpoint | None, attempt: int
    ) -> None:
        self.evaluator, self.budget, self.progress, self.checkpoint = evaluator, evaluator.budget, progress, checkpoint
        self._options = options
        room.check_room(evaluator, options)
        self.kernel: Kernel | None = None
        self._era = checkpoint.era if checkpoint else 0
        self._epoch = [self._era, attempt, 0]
        self.store = self._new_store()
        self.ending: str | None = None
        """What cut the run short, if anything did."""
        self._streams = self._revisions = self._reviewing = 0
        self._cost = 1.0
        self._confirmed: Result | None = None
        self._carried = checkpoint.carried if checkpoint and not attempt else 0
        if checkpoint and self._carried:
            self.store.restore(*checkpoint.carried_draws())

    @property
    def options(self) -> Options:
        """While a checkpoint is replayed, the goals are those that the run had at the time."""
        return self.checkpoint.options if self.checkpoint else self._options

    def _new_store(self) -> Store:
        self._epoch = [*self._epoch[:2], self._epoch[2] + 1]
        evaluator, options = self.evaluator, self.options
        return Store(options.chains, options.thin, evaluator.space.size, evaluator.written.extras.width, self._epoch)

    def _stream(self, revising: bool = False) -> Generator:
        """Each stage and block has its own random numbers, fixed by the seed and its place in the run."""
        self._streams += not revising
        return np.random.default_rng([self._streams + (revising << 30) + (self._era << 31), self.options.seed])

    def go(self) -> None:
        evaluator, options = self.evaluator, self.options
        try:
            if evaluator.target.gradient is not None:
                evaluator.scales = axis_widths(evaluator, evaluator.start.points[0], evaluator.start.log_density[0])
                check_gradient(evaluator)
            self.kernel = options.sampler._warm_up(evaluator, options.chains, options.warmup, rng := self._stream())
            if self._carried:
                self.kernel.move_to(evaluator.at_values(self.store.values[:, -1], rng))
            self.progress.set("sampling", 0.0)
            rule = stopping.StopRule.aiming_at(self.options.ess, options.chains)
            while self._wants_more(rule):
                self._advance()
        except BudgetEnded as ended:
            self.ending = str(ended)

    def _advance(self) -> None:
        """One block."""
        assert self.kernel is not None
        options, store, budget = self.options, self.store, self.budget
        largest = int(
            np.clip(BLOCK_NUMBERS // (options.chains * self.evaluator.space.size), SMALLEST_BLOCK, LARGEST_BLOCK)
        )
        planned = wanted = int(np.clip(store.steps // 8, SMALLEST_BLOCK, largest))
        if options.draws is not None:
            store.reserve(options.draws + (largest // options.thin + 1 if self.checkpoint else 0))
        # A checkpoint's blocks are whole, so that a run which is extended is the longer run, draw for draw.
        if self.checkpoint is None:
            missing = planned if options.draws is None else options.draws * options.thin - store.steps
            affordable = (budget.max_evaluations - budget.evaluations) / (options.chains * self._cost)
            wanted = int(max(1, min(planned, affordable, missing)))
        before = budget.evaluations
        budget.reserve(0)
        try:
            block = self.kernel.advance(planned, wanted, self._stream())
        except StartOver:
            self.store = self._new_store()
            return
        self._cost = max(1.0, (budget.evaluations - before) / (wanted * options.chains))
        self.evaluator.audit(block.states)
        store.add(block)

    def _wants_more(self, rule: stopping.StopRule) -> bool:
        assert self.kernel is not None
        options, store = self.options, self.store
        if options.draws is not None:
            self.progress.set(f"draw {store.draws:,} of {options.draws:,}", store.draws / options.draws)
            return store.draws < options.draws
        width = self.evaluator.space.size + self.evaluator.written.extras.width
        most = stopping.default_draws(options.ess, options.chains, options.thin, width)
        if options.max_evaluations is not None:
            most = max(most, stopping.MAX_STORED // (options.chains * width))
        fitting = room.most_draws(self.evaluator, options.chains)
        if store.draws < min(rule.next_look, most, fitting):
            return True
        if self.kernel.remarks().problems:
            return False
        rule.goal = options.ess
        done = rule.looks_done(seamless(store.values, self.evaluator.space))
        self.progress.set(f"{rule.ess:,.0f} of {rule.goal:,.0f} effective draws", rule.ess / rule.goal)
        if (not done or np.any(store.stats.get("diverging", False))) and self._revise(rule.ess):
            rule.next_look = stopping.StopRule.aiming_at(rule.goal, options.chains).next_look
        elif done and self._confirm():
            return False
        elif store.draws >= most:
            raise BudgetEnded("draws")
        elif store.draws >= fitting:
            raise BudgetEnded("memory")
        return True

    def _revise(self, ess: float) -> bool:
        """Let the kernel replace itself, in which case the draws so far become warm-up.

        A run that has been handed back once is only ever added to.
        """
        assert self.kernel is not None
        extended = self._carried or (self.checkpoint is not None and self.checkpoint.extended)
        if self._revisions == MAX_REVISIONS or extended or not self.budget.affords():
            return False
        kernel = self.kernel.revised(self.store.values, self.store.stats, ess, self._stream(revising=True))
        if kernel is None:
            return False
        self.kernel, self.store, self._revisions = kernel, self._new_store(), self._revisions + 1
        return True

    def _confirm(self) -> bool:
        """Whether ArviZ agrees that more draws are not needed."""
        if self.checkpoint and self.checkpoint.journal.replaying:  # It went on from here.
            return False
        result = self.result()
        if any(problem.kind in ("rhat", "ess") or isinstance(problem, TooSoon) for problem in result.report.problems):
            return False
        self._confirmed = result
        return True

    def _review(self, kept: slice) -> Remarks:
        """What the kernel and the run have to say about the draws."""
        kernel, evaluator = self.kernel, self.evaluator
        values, heights = self.store.values[:, kept], self.store.stats["lp"][:, kept]
        remarks, found = self._remarks(), []
        if kernel is not None and heights.size and not any(problem.kind == "improper" for problem in remarks.problems):
            before = self.budget.evaluations
            try:
                with evaluator.aside():
                    rng = None if self.ending else np.random.default_rng([0, heights.size, self.options.seed])
                    remarks = kernel.review(values, heights, rng)
            except BudgetEnded:
                remarks = kernel.review(values, heights, None)
            finally:  # A run takes the same course however often it is reviewed.
                self._reviewing, self.budget.evaluations = self._reviewing + self.budget.evaluations - before, before
            settled = not self.ending and heights.size >= 1000
            found = draw_findings(evaluator, kernel.guess, values, heights, remarks.log_evidence, settled=settled)
        problems = [finding for finding in found if isinstance(finding, Problem)]
        notes = [finding for finding in found if not isinstance(finding, Problem)]
        notes += evaluation_notes(evaluator) + [CARRIED.format(self._carried)] * (self._era > 0)
        return replace(remarks, problems=remarks.problems + problems, notes=remarks.notes + notes)

    def _remarks(self) -> Remarks:
        return Remarks("none: the run ended in warm-up") if self.kernel is None else self.kernel.remarks()

    def _described(self, remarks: Remarks) -> tuple[Remarks, About]:
        evaluator, store, options = self.evaluator, self.store, self._options
        if evaluator.written.noise.tunable:
            remarks = replace(remarks, tuning=remarks.tuning | {"particles": evaluator.written.noise.particles})
        if remarks.acceptance_rate is None:
            remarks = replace(
                remarks, acceptance_rate=store.accepted / (store.steps * store.chains) if store.steps else math.nan
            )
        return remarks, About(
            evaluations=self.budget.evaluations + self._reviewing,
            compiled=evaluator.compiler.compiled is not None,
            compile_note=evaluator.compiler.explanation,
            ess=options.ess if options.draws is None else min(options.ess, ENOUGH_FOR_FIXED_DRAWS),
            settings=settings_of(options),
            dims=evaluator.target._dims,
            coords=evaluator.target._coords,
            circles=circles(evaluator.space),
        )

    def unfinished(self) -> tuple[Remarks, About]:
        """What can be said cheaply in the middle of a run."""
        remarks = self._remarks()
        return self._described(replace(remarks, notes=[UNFINISHED, *remarks.notes]))

    def result(self) -> Result:
        """What there is so far."""
        if self._confirmed is not None:
            return self._confirmed
        evaluator, store, options, kept = self.evaluator, self.store, self._options, slice(self._options.draws)
        remarks = self._review(kept)
        if self.ending is not None:
            remarks.notes.insert(0, ended_early(self.ending, options, self.budget, store.draws))
            if self.ending in ("draws", "evaluations") and not remarks.problems and options.max_evaluations is None:
                remarks.notes += mistaken_sign_or_log(evaluator)
        named = evaluator.space.split(store.values[:, kept]), evaluator.written.extras.split(store.extras[:, kept])
        stats = {name: stat[:, kept] for name, stat in store.stats.items()}
        return Result(*evaluator.target._name_draws(*named), stats, *self._described(remarks), evaluator.target)
