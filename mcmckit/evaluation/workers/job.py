"""What a worker is given once for a run, what it is asked for each time, and what it answers."""

import importlib.util
import math
import threading
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mcmckit._context import Noise
from mcmckit._forks import inherited_xla
from mcmckit._types import Array
from mcmckit.density.target import Target
from mcmckit.errors import InputError
from mcmckit.evaluation.budget import Budget
from mcmckit.evaluation.compiler import TOLERANCE
from mcmckit.evaluation.returns import Extras
from mcmckit.evaluation.workers.parcel import Parcel
from mcmckit.evaluation.written import Caller


@dataclass(frozen=True)
class Order:
    """Some rows to evaluate."""

    key: str
    kind: Literal["log_density", "gradient", "compiled"]
    values: Array
    spent: int = 0
    """The run's evaluations before the first row, which fix a particle filter's random numbers."""
    particles: int = 0
    seconds: float = math.inf
    probe: tuple[Array, list[Array]] | None = None
    """One piece of rows, and what the driver's compiled code gave for it."""
    payload: bytes | None = None
    """The pickled job, for a worker that may not have it."""


@dataclass
class Reply:
    """The answer to an order."""

    worker: str
    missed: bool = False
    """The worker doesn't have the job."""
    arrays: list[Array] | None = None
    """None, without an error, if the worker can't run compiled code."""
    evaluations: int = 0
    seconds: float = 0.0
    error: Parcel | None = None
    excused: Parcel | None = None
    """The latest exception that was counted as NaN."""


@dataclass
class Job:
    """A run's function and data. Threads may share one."""

    target: Target
    extras: Extras
    seed: int
    noisy: bool
    start: Array
    start_log_density: float
    _compiled: Any = None
    _agrees: dict[int, bool] = field(default_factory=dict)

    def check(self) -> None:
        """Refuse a function that has changed on its way here, as one does whose module was altered after import."""
        if self.noisy:
            return
        here = self._caller(Budget(), 0).log_densities(self.start[None])[0][0]
        if not math.isclose(here, self.start_log_density, rel_tol=1e-9, abs_tol=TOLERANCE):
            raise InputError(
                f"log_density at the start is {here} in a worker, but {self.start_log_density} in this process. It is "
                "random, or reads something that workers don't share, such as a module's variable set after import. "
                "Pass such data through args."
            )

    def _caller(self, budget: Budget, particles: int) -> Caller:
        caller = Caller(self.target, budget, self.seed)
        caller.extras, caller.noise = self.extras, Noise((), particles)
        if self.noisy:
            caller.draw_fresh_noise()
        return caller

    def fill(self, order: Order, reply: Reply, lock: threading.Lock) -> None:
        """Put the results in `reply`, which has the count of evaluations even if this raises."""
        if order.probe is not None:
            with lock:
                usable = self._compiles(*order.probe)
            reply.arrays = self._compiled.evaluate(order.values, len(order.probe[0])) if usable else None
            return
        caller = self._caller(Budget(max_time=order.seconds, evaluations=order.spent), order.particles)
        try:
            if order.kind == "gradient":
                reply.arrays = [caller.gradients(order.values)]
            else:
                reply.arrays = list(caller.log_densities(order.values))
        finally:
            reply.evaluations = caller.budget.evaluations - order.spent
            reply.excused = None if caller.last_error is None else Parcel(caller.last_error)

    def _compiles(self, piece: Array, expected: list[Array]) -> bool:
        """Whether code compiled here gives the driver's very numbers, as it may not on another processor."""
        size = len(piece)
        if size not in self._agrees:
            try:
                if inherited_xla() or importlib.util.find_spec("jax") is None:
                    return False
                from mcmckit.evaluation.compiled import Compiled

                self._compiled = self._compiled or Compiled(self.target, self.extras)
                pairs = zip(self._compiled.evaluate(piece, size), expected, strict=True)
                self._agrees[size] = all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)
            except Exception:  # Such as too old a JAX. The driver's works.
                self._agrees[size] = False
        return self._agrees[size]
