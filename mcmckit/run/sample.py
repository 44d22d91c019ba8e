"""`sample`: the one call."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mcmckit._types import Seed
from mcmckit.density.target import Target
from mcmckit.errors import ConvergenceWarning
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.compiler import Mismatch, Mode
from mcmckit.run.loop import Run
from mcmckit.run.options import Options, count, positive, read_compile, read_sampler, read_seed, read_target
from mcmckit.run.progress import Progress
from mcmckit.run.result import Result
from mcmckit.run.stopping import default_evaluations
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
        diagnose: False puts off the report until it is asked for, or until the stop rule needs it. Otherwise a run that is not converged warns with
            `ConvergenceWarning`.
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
    )
    default = default_evaluations(options.ess, density._space.dim) if options.draws is None else math.inf
    budget = Budget(options.max_evaluations or default, options.max_time or math.inf)
    shown = Progress(progress, budget)
    budget.on_spend = shown.tick
    try:
        with _quiet_numerics():
            result = _run(density, options, budget, shown)
    finally:
        shown.close("done")
    if options.diagnose and not result.report.converged:
        warnings.warn(str(result.report), ConvergenceWarning, stacklevel=2)
    return result


@contextmanager
def _quiet_numerics() -> Iterator[None]:
    """Overflow at far points is routine. The report counts what comes of it, in place of a stream of warnings."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _run(target: Target, options: Options, budget: Budget, progress: Progress, obstacle: str | None = None) -> Result:
    run = Run(target, options, budget, progress)
    if obstacle is not None:
        run.evaluator.compiler.obstacle = obstacle
    try:
        run.go()
    except KeyboardInterrupt:
        run.ending = "interrupt"
    except Mismatch as mismatch:
        if options.compile is True:
            raise
        # Nothing that the compiled code touched can be kept.
        return _run(target, replace(options, compile=False), budget, progress, str(mismatch))
    except Exception as error:
        run.ending = "error"
        with suppress(AttributeError):
            error.result = run.result()  # type: ignore[attr-defined]
            if run.store.draws:
                error.add_note(
                    f"The {run.store.draws:,} draws a chain so far are in this exception's attribute `result`."
                )
        raise
    return run.result()
