"""The arguments of `sample`, checked."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mcmckit._types import Seed
from mcmckit.density.target import Target
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.compiler import Mode
from mcmckit.samplers.automatic import Automatic
from mcmckit.samplers.base import Sampler


@dataclass(frozen=True)
class Options:
    """How to run."""

    sampler: Sampler
    chains: int
    draws: int | None
    ess: float
    warmup: int | None
    thin: int
    max_evaluations: int | None
    max_time: float | None
    seed: int
    compile: Mode
    diagnose: bool
    workers: Any = None


def read_target(target: Any, start: Any, bounds: Any, args: Any) -> Target:
    if not isinstance(target, Target):
        return Target(target, start, bounds=bounds, args=args)
    if bounds is not None or not (isinstance(args, tuple) and not args):
        raise InputError("The target is a Target, which has its own bounds and args. Give them to mk.Target.")
    return target if start is None else target._started_at(start)


def read_sampler(sampler: Any) -> Sampler:
    if sampler is None:
        return Automatic()
    if isinstance(sampler, Sampler):
        return sampler
    if isinstance(sampler, type) and issubclass(sampler, Sampler):
        raise InputTypeError(f"sampler is a class. Call it: mk.{sampler.__name__}().")
    raise InputTypeError(
        f"sampler is {sampler!r}. Give None or a sampler such as mk.Rejection(); a proposal goes inside "
        "mk.MetropolisHastings(proposal)."
    )


def count(value: Any, name: str, least: int = 1) -> int:
    """A whole number, which may be written 1e4."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) < math.inf
        or float(value) % 1
    ):
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(float(value))


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} is {value!r}. Give a positive number.")
    return float(value)


def read_compile(mode: Any) -> Mode:
    if isinstance(mode, bool | np.bool_):
        return bool(mode)
    if not (isinstance(mode, str) and mode == "auto"):
        raise InputError(f'compile is {mode!r}. Give "auto", True or False.')
    return "auto"


def read_workers(workers: Any) -> Any:
    """A number of processes above one, something with `map`, or None for this process alone."""
    if isinstance(workers, Real):
        return None if count(workers, "workers") == 1 else count(workers, "workers")
    if workers is None or (callable(getattr(workers, "map", None)) and not isinstance(workers, type)):
        return workers
    raise InputTypeError(
        f"workers is {workers!r}. Give a number of processes, a Dask Client (Client(cluster), not the cluster), or "
        "an open executor or pool with a method `map`."
    )


def read_seed(seed: Seed) -> int:
    """One integer that fixes the whole run, and can be given as `seed` to repeat it."""
    if isinstance(seed, int | np.integer) and seed >= 0:
        return int(seed)
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    raise InputError(f"seed is {seed!r}. Give a whole number, 0 or more, or a numpy.random.Generator.")
