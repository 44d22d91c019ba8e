"""`sample`: the one call."""

import math
import os
import warnings
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mcmckit._types import Seed
from mcmckit.density.target import Target
from mcmckit.errors import ConvergenceWarning
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.compiler import Mismatch, Mode
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.journal import Diverged
from mcmckit.evaluation.quiet import no_runtime_warnings
from mcmckit.evaluation.threads import one_thread
from mcmckit.run.loop import Run
from mcmckit.run.options import (
    Options,
    count,
    positive,
    read_compile,
    read_sampler,
    read_seed,
    read_target,
    read_workers,
)
from mcmckit.run.progress import Progress
from mcmckit.run.result import Result
from mcmckit.run.signals import Terminated, orderly_termination
from mcmckit.run.storage.checkpoint import Checkpoint
from mcmckit.samplers.base import Sampler


def sample(
    target: Any,
    start: Any = None,
    *,
    bounds: Any = None,
    args: Sequence[Any] = (),
    sampler: Sampler | None = None,
    chains: int = 4,
    draws: int | None = None,
    ess: float = 1000,
    warmup: int | None = None,
    thin: int = 1,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    seed: Seed = None,
    compile: Mode = "auto",
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    diagnose: bool = True,
    progress: bool | None = None,
) -> Result:
    """Draw from an unnormalized density, and say whether the draws can be trusted.

    Args:
        target: A log-density function, a `Target`, or a built-in from `mcmckit.targets`.
        start: A point of positive density: a number, a 1-D array, or a dict of named parameters. See `Target`.
        bounds: Shaped like `start`: None, `(low, high)` or a support. The function is never called outside them.
        args: Further arguments for the function.
        sampler: None chooses one.
        chains: The number of chains.
        draws: Exactly this many for each chain, after thinning. Without it the run goes on until bulk and tail ESS
            reach `ess` and R-hat is at most 1.01, or a budget ends.
        ess: The effective sample size to reach for every parameter.
        warmup: The steps that each chain takes before the kept draws. The search for modes comes before them.
        thin: Keep every `thin`-th step.
        max_evaluations: Stop after this many evaluations, warm-up included, and return what there is.
        max_time: The same, in seconds.
        seed: Fixes the draws.
        compile: "auto" compiles when it can and it pays. True compiles or raises. False never does.
        workers: Spreads each batch over a number of local processes, a Dask `Client`, or any executor or pool with
            `map`. The draws are those of a run without workers.
        checkpoint: A file to save the run in as it goes. The same call carries on from it, and one that asks for more
            `draws` or `ess` extends it.
        diagnose: False puts off the report until it is asked for, or until the stop rule needs it. Otherwise a run
            that is not converged warns with `ConvergenceWarning`.
        progress: Whether to show progress. None shows it once a run has gone on for a while.

    Ctrl-C returns the draws so far. An exception from the function is raised with its point noted, and carries the
    draws so far as its attribute `result`.
    """
    density = read_target(target, start, bounds, args)
    options = Options(
        read_sampler(sampler),
        count(chains, "chains"),
        None if draws is None else count(draws, "draws"),
        positive(ess, "ess"),
        None if warmup is None else count(warmup, "warmup", least=0),
        count(thin, "thin"),
        None if max_evaluations is None else count(max_evaluations, "max_evaluations"),
        None if max_time is None else positive(max_time, "max_time"),
        read_seed(seed),
        read_compile(compile),
        bool(diagnose),
        read_workers(workers),
    )
    if density.vectorized and options.workers is not None:
        warnings.warn(
            "A vectorized function gets each batch whole, in this process, since cutting it could change the draws. "
            "To keep the workers busy, give a function of one point.",
            stacklevel=2,
        )
    with np.errstate(all="ignore"), no_runtime_warnings(), one_thread():
        if checkpoint is None:
            result = _attempt(density, options, progress, None)
        else:
            with orderly_termination(), closing(Checkpoint(checkpoint)) as opened:
                if seed is None and opened.seed is not None:
                    options = replace(options, seed=opened.seed)
                result = _checkpointed(density, options, progress, opened)
    if options.diagnose and not result.report.converged:
        warnings.warn(str(result.report), ConvergenceWarning, stacklevel=2)
    return result


def _checkpointed(target: Target, options: Options, progress: bool | None, checkpoint: Checkpoint) -> Result:
    checkpoint.verify(target, options)
    try:
        result = _attempt(target, options, progress, checkpoint)
    except Diverged:
        checkpoint.begin_era()
        return _checkpointed(target, options, progress, checkpoint)
    except BaseException:
        checkpoint.save()
        raise
    checkpoint.save(result)
    return result


def _attempt(target: Target, options: Options, progress: bool | None, checkpoint: Checkpoint | None) -> Result:
    """Run compiled if that is allowed; and again as written, if the compiled code turns out wrong."""
    budget = Budget(max_time=options.max_time or math.inf, dim=target._space.dim, resumable=checkpoint is not None)
    budget.limit(options.max_evaluations, options.ess, options.draws)
    journal = checkpoint.open_journal(options, budget) if checkpoint else None
    team = None
    if options.workers is not None:
        from mcmckit.evaluation.workers.team import Team  # Sockets and processes are slow to import.

        team = Team(options.workers)
    shown = Progress(progress, budget)
    budget.on_spend = shown.tick
    try:
        evaluator = Evaluator(target, budget, options.compile, options.seed, journal, team)
        try:
            return _finish(Run(evaluator, options, shown, checkpoint, attempt=0))
        except Mismatch as mismatch:
            if options.compile is True:
                raise
            evaluator = Evaluator(target, budget, False, options.seed, journal, team)
            evaluator.compiler.obstacle = str(mismatch)
            return _finish(Run(evaluator, options, shown, checkpoint, attempt=1))
    finally:
        if team is not None:
            team.close()
        shown.close("done")


def _finish(run: Run) -> Result:
    checkpoint = run.checkpoint
    try:
        if checkpoint:
            checkpoint.watch(run)
        run.go()
    except (KeyboardInterrupt, Terminated):
        run.ending = "interrupt"
        if checkpoint:
            checkpoint.save()  # At once: the report takes time, and a scheduler's patience is short.
    except Mismatch:
        raise
    except Exception as error:
        run.ending = "error"
        with suppress(AttributeError):
            error.result = run.result()  # type: ignore[attr-defined]
            if run.store.draws:
                error.add_note(
                    f"The {run.store.draws:,} draws a chain so far are in this exception's attribute `result`."
                )
        raise
    if checkpoint and checkpoint.journal.replaying and run.ending != "interrupt":
        raise Diverged  # It went further before.
    return run.result()
