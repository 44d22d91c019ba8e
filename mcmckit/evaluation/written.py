"""Calling the user's functions just as they are written."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._context import Noise, using
from mcmckit._types import Array
from mcmckit.density.target import RESERVED, Target
from mcmckit.errors import InputError, InputTypeError
from mcmckit.evaluation.budget import Budget, BudgetEnded
from mcmckit.evaluation.effort import lines_run
from mcmckit.evaluation.journal import Journal
from mcmckit.evaluation.missing import missing_data
from mcmckit.evaluation.returns import Extras, read_log_density, unpack
from mcmckit.evaluation.threads import callers_threads

if TYPE_CHECKING:
    from mcmckit.evaluation.workers.team import Team

# How `math` (before and from Python 3.14) and scipy.linalg word a ValueError that only means "not a number here".
NUMERICAL_MESSAGES = ("math domain error", "expected a", "infs or NaNs", "positive definite", "positive semidefinite")
START_ATTEMPTS = 500


def is_numerical(error: Exception) -> bool:
    """Whether an exception is the kind that a far-flung point causes in a sound function."""
    if isinstance(error, ArithmeticError | np.linalg.LinAlgError):
        return True
    text = str(error)
    if type(error) is not ValueError or ("expected a" in text and " input" not in text and "range" not in text):
        return False
    return any(message in text for message in NUMERICAL_MESSAGES)


def double_precision() -> AbstractContextManager[Any]:
    """A context in which a function written in `jax.numpy` computes in float64."""
    jax = sys.modules.get("jax")
    return nullcontext() if jax is None else jax.enable_x64(True)


class Caller:
    """Evaluates rows of values in this thread: by a loop, or by one call where the function is vectorized."""

    extras: Extras

    def __init__(self, target: Target, budget: Budget, seed: int) -> None:
        self.target, self.budget, self.seed = target, budget, seed
        self.noise = Noise((0, seed))
        self._function = target._bind(target.log_density)
        self.last_error: Exception | None = None
        """The latest exception that was counted as NaN."""

    def draw_fresh_noise(self) -> None:
        """From now on, give each evaluation random numbers of its own, fixed by its place in the run."""
        function = self._function

        def estimate(values: Array) -> Any:
            with using(Noise((self.budget.evaluations, self.seed), self.noise.particles)):
                return function(values)

        self._function = estimate

    def log_densities(self, values: Array) -> tuple[Array, Array]:
        log_density, extras = np.empty(len(values)), np.full((len(values), self.extras.width), np.nan)
        with double_precision():
            (self._together if self.target.vectorized else self._in_turn)(values, log_density, extras)
        return log_density, extras

    def _in_turn(self, values: Array, log_density: Array, extras: Array) -> None:
        function, budget, deadline = self._function, self.budget, self.budget.deadline
        timed = deadline < math.inf
        for index, row in enumerate(values.copy()):  # A copy, since the function may change its argument.
            if timed and time.monotonic() > deadline:
                raise BudgetEnded("time")
            budget.evaluations += 1
            try:
                returned = function(row)
                if isinstance(returned, float):
                    log_density[index] = returned
                    continue
                returned, named = unpack(returned)
                log_density[index] = read_log_density(returned)
                if named and log_density[index] > -math.inf:
                    self.extras.write(named, extras[index])
            except Exception as error:
                self._excuse(error, "log_density", values[index])
                log_density[index] = math.nan

    def _together(self, values: Array, log_density: Array, extras: Array) -> None:
        self.budget.reserve(len(values))
        self.budget.evaluations += len(values)
        try:
            returned, named = unpack(self._function(values.copy()))
            log_density[:] = read_log_density(returned, len(values))
            self.extras.write(named, extras)
        except InputTypeError:
            raise
        except Exception as error:
            if len(values) == 1:
                self._excuse(error, "log_density", values[0])
                log_density[0] = math.nan
                return
            for half in (slice(len(values) // 2), slice(len(values) // 2, None)):  # Narrow it down to its points.
                self._together(values[half], log_density[half], extras[half])
            if not is_numerical(error):
                error.add_note(f"Raised by log_density on a batch of {len(values)} points, but on none of them alone.")
                raise

    def gradients(self, values: Array) -> Array:
        assert self.target.gradient is not None
        function: Callable[[Array], Any] = self.target._bind(self.target.gradient)
        with double_precision():
            if self.target.vectorized:
                return self.target._flatten(function(values.copy()), "gradient", len(values))
            gradient = np.zeros_like(values)
            for index, row in enumerate(values.copy()):
                try:
                    gradient[index] = self.target._flatten(function(row), "gradient")
                except Exception as error:
                    self._excuse(error, "gradient", values[index])
        return gradient

    def _excuse(self, error: Exception, source: str, value: Array) -> None:
        """Let a numerical failure pass as NaN. Raise any other, with its point."""
        if not is_numerical(error):
            error.add_note(
                f"Raised by {source} at {self.target._space.describe(value)}. Warm-up looks far and wide: if the "
                "function isn't meant for such points, give bounds or return -inf there."
            )
            raise error
        self.last_error = error


class Written(Caller):
    """The functions as a run calls them: from a checked start, through its journal, and on its workers."""

    def __init__(
        self, target: Target, budget: Budget, seed: int, journal: Journal | None = None, team: "Team | None" = None
    ) -> None:
        super().__init__(target, budget, seed)
        self.journal, self.team = journal, team
        self.start = target._start
        with using(self.noise), callers_threads():
            self.start_log_density, self.start_extras = self._find_start() if target._guessed else self._first_call()
        self.noisy = self.noise.uses > 0
        """Whether the density is estimated by simulation, so that two evaluations of one point differ."""
        if self.noisy:
            self.draw_fresh_noise()

    @property
    def together(self) -> int:
        """How many points can be evaluated at the same time."""
        return 1 if self.team is None else self.team.size

    def _find_start(self) -> tuple[float, Array]:
        """The middle of the bounds may have zero density: try other points, the same ones on every run."""
        space, rng = self.target._space, np.random.default_rng(0)
        for values in [self.start, *space.constrain(rng.logistic(size=(START_ATTEMPTS, space.dim)))[0]]:
            self.start = values
            with suppress(InputError):
                return self._first_call()
        self.start = self.target._start
        return self._first_call()

    def _first_call(self) -> tuple[float, Array]:
        target, batched = self.target, self.target.vectorized
        start, where = self.start, target._space.describe(self.start)
        self.budget.evaluations += 1
        try:
            with double_precision():
                returned, extras = unpack(self._function(start[None].copy() if batched else start.copy()))
        except Exception as error:
            if is_numerical(error):
                raise InputError(_zero_at_start(target, f"raised {error!r}")) from error
            error.add_note(f"Raised by log_density at the start ({where}).")
            raise
        self.uses_jax = type(returned).__module__.startswith("jax")
        log_density = read_log_density(returned, 1 if batched else None).item()
        if log_density == -math.inf and self.noise.tunable and self.noise.particles < 10_000:
            self.noise.particles *= 10  # Every particle missed the data, which more of them may not.
            return self._first_call()
        if not log_density > -math.inf:
            raise InputError(_zero_at_start(target, f"is {'NaN' if math.isnan(log_density) else '-inf'}"))
        taken = [*RESERVED, *(parameter.name for parameter in target._space.parameters)]
        self.extras = Extras(extras, taken, batched=batched)
        row = np.full((1, self.extras.width), np.nan)
        self.extras.write(extras, row)
        return log_density, row

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The user's log-density, which may be NaN, and the extras, at each row."""
        journal, budget = self.journal, self.budget
        if journal is None:
            return self._log_densities(values)
        if self.target.vectorized:  # A batch is never cut, as that could change its rounding.
            log_density, extras, spent = journal.arrays(
                [values], lambda: (*self._log_densities(values), np.array(budget.evaluations))
            )
            budget.evaluations = int(spent)
        else:
            table = journal.rows(
                values,
                1 + self.extras.width,
                lambda rows: np.column_stack(self._log_densities(rows)),
                self._count,
                self.together,
            )
            log_density, extras = table[:, 0], table[:, 1:]
        journal.note(values, log_density)
        return log_density, extras

    def count_lines(self) -> int:
        """The lines of Python in one evaluation. It is a new one, since the first may have filled caches."""
        self.budget.reserve(1)
        self.budget.evaluations += 1
        try:
            with double_precision():
                return lines_run(partial(self._function, self.start.copy()))
        except Exception as error:
            self._excuse(error, "log_density", self.start)
            return 0

    def _count(self, evaluations: int) -> None:
        self.budget.evaluations += evaluations

    def gradient(self, values: Array) -> Array:
        """The user's gradient at each row, `(n, size)`."""
        if self.journal is None:
            return self._gradients(values)
        return self.journal.arrays([values], lambda: [self._gradients(values)])[0]

    def _log_densities(self, values: Array) -> tuple[Array, Array]:
        if spread := self._spread("log_density", values):
            return spread[0], spread[1]
        with callers_threads():
            return self.log_densities(values)

    def _gradients(self, values: Array) -> Array:
        if spread := self._spread("gradient", values):
            return spread[0]
        with callers_threads():
            return self.gradients(values)

    def _spread(self, kind: str, values: Array) -> list[Array] | None:
        if self.team is None or self.target.vectorized or not len(values):
            return None
        return self.team.spread(self, kind, values)


def _zero_at_start(target: Target, what: str) -> str:
    space = target._space
    suspects = [p for p in space.parameters if not p.shape and target._start[p.values.start] <= 0]
    named = target._keywords or target.names is not None
    example = f'bounds={{"{suspects[0].name}": (0, None)}}' if named and suspects else "bounds"
    message = f"log_density {what} at the start ({space.describe(target._start)})."
    if what != "is -inf" and (gaps := missing_data(target)):
        return f"{message} The data has missing values: {gaps}. Drop those, or mask them with np.ma.masked_invalid."
    return f"{message} Start where the density is positive, and pass {example} if a parameter has limits."
