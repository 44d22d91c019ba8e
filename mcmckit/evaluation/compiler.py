"""When to compile a target, and holding the compiled code to the original."""

import importlib.util
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from mcmckit._forks import inherited_xla
from mcmckit._types import Array
from mcmckit.errors import CompileError
from mcmckit.evaluation.missing import data_sizes
from mcmckit.evaluation.written import Written

if TYPE_CHECKING:
    from mcmckit.evaluation.compiled import Compiled

Mode = bool | Literal["auto"]

COMPILE_AFTER = 30_000  # Evaluations, whatever they seem to cost: time spent in C can't be counted.
WEIGH_FROM = 500  # Evaluations. A shorter run is not worth a look.
# In microseconds, though only their ratios matter. `FIXED` is for tracing and compiling a small density,
# with a tenth of the import of JAX, which a process pays only once.
RUN_A_LINE, TRACE_A_LINE, FIXED = 0.15, 150.0, 150_000.0
VECTOR_ENTRY, MATRIX_ENTRY = 0.008, 0.0003  # The first goes through several ufuncs, the second through one product.
FIRST_CHECKS = 12  # Points compared before the compiled code is trusted.
# The two may differ by rounding, which an ill-conditioned solve magnifies. A thousandth in the log is a tenth of a
# percent in the density, far below any Monte Carlo error. Points far under the peak get leeway in proportion.
TOLERANCE, LEEWAY = 1e-3, 1e-4
NEGLIGIBLE = 50.0  # A point this far under the peak holds no mass, so it may overflow in one version only.


class Mismatch(CompileError):
    """The compiled code and the original disagree."""


class Compiler:
    """Holds the compiled target once there is one, or the reason why there is none."""

    def __init__(self, written: Written, mode: Mode) -> None:
        self._written, self._mode = written, mode
        self._foreseen = 0
        self.compiled: Compiled | None = None
        self.obstacle: str | None = None
        """Why compiling was tried and given up."""

    def is_due(self) -> bool:
        """Whether compiling would pay by now. It goes by counts, so that a seed fixes the draws."""
        if not self.is_untried:
            return False
        spent = self._written.budget.evaluations
        if self._mode is True or self._written.uses_jax or max(spent, self._foreseen) >= COMPILE_AFTER:
            return True
        # A run of unknown length may be about to end, so its past counts for less than what is sure to come.
        expected = max(spent / 2, self._foreseen)
        return expected >= WEIGH_FROM and not self._written.noisy and expected >= self._break_even

    @cached_property
    def _break_even(self) -> float:
        """The evaluations that take as long as compiling."""
        lines = 0 if self._written.target.vectorized else self._written.count_lines()
        vectors, matrices = data_sizes(self._written.target)
        each = RUN_A_LINE * (1 + lines) + VECTOR_ENTRY * vectors + MATRIX_ENTRY * matrices
        return (FIXED + TRACE_A_LINE * lines) / each

    def foresee(self, evaluations: int) -> None:
        """So many more evaluations are all but sure to come."""
        self._foreseen = int(min(max(self._foreseen, evaluations), self._written.budget.max_evaluations))

    @property
    def is_quick(self) -> bool:
        """Whether the target is compiled, and far cheaper than a sampler's own work on a point."""
        return self.compiled is not None and self.compiled.is_quick

    @property
    def is_untried(self) -> bool:
        return self._mode is not False and self.compiled is None and self.obstacle is None

    @property
    def explanation(self) -> str:
        """Why the function ran compiled or as written."""
        if self.compiled is not None:
            return "Compiled with JAX, and checked against the original."
        if obstacle := self.obstacle or (self._mode is not False and self._bar()):
            return f"log_density ran as written, not compiled: {obstacle.rstrip('.')}."
        if self._mode is False:
            return "log_density ran as written, since compile=False."
        return "log_density ran as written: the run was too short for compiling to pay. compile=True forces it."

    def _bar(self) -> str | None:
        """What rules compiling out before the function is looked at."""
        if self._written.noisy:
            return "its likelihood is estimated by a particle filter"
        if importlib.util.find_spec("jax") is None:
            return "JAX is not installed; the extra `fast` brings it"
        if inherited_xla():
            return 'JAX would hang in this forked process; make the pool with multiprocessing.get_context("spawn")'
        return None

    def attempt(self, values: Array, peak: float) -> None:
        """Compile, and compare with the original at these values. Only `compile=True` raises on failure."""
        try:
            if (bar := self._bar()) is not None:
                raise CompileError(bar)
            from mcmckit.evaluation.compiled import Compiled

            try:
                compiled = Compiled(self._written.target, self._written.extras, self._written.journal)
                claimed = compiled(values)
            except CompileError:
                raise
            except Exception as error:  # The function ran as written, so whatever this is, it comes of compiling.
                raise CompileError(f"JAX could not compile it ({type(error).__name__}: {error})") from error
            rows = np.unique(np.linspace(0, len(values) - 1, FIRST_CHECKS).astype(int))
            rows = rows[claimed[0][rows] != np.inf]  # The original may raise there, and the run may never go there.
            self.compare(values[rows], claimed[0][rows], claimed[1][rows], peak)
        except CompileError as error:
            if self._mode is True:
                raise CompileError(
                    f'log_density can\'t be compiled: {str(error).rstrip(".")}. With compile="auto" it runs as written.'
                ) from error
            self.obstacle = str(error)
        else:
            self.compiled = compiled
            if self._written.team is not None:
                compiled.spread = partial(self._written.team.compiled, self._written, compiled.evaluate)

    def compare(self, values: Array, log_density: Array, extras: Array, peak: float) -> None:
        """Raise `Mismatch` unless the original gives these results at these values."""
        self._written.budget.reserve(len(values))
        true, true_extras = self._written(values)
        ours, theirs = (np.where(np.isnan(side), -np.inf, side) for side in (log_density, true))
        higher = np.maximum(ours, theirs)
        allowed = TOLERANCE + 1e-12 * np.abs(higher) + LEEWAY * np.maximum(peak - higher, 0)
        close = np.isfinite(higher) & (np.abs(ours - theirs) <= allowed)
        wrong = ~(close | (ours == theirs) | (higher < peak - NEGLIGIBLE))
        size = np.abs(np.nan_to_num(true_extras)).max(axis=1, keepdims=True, initial=0)
        same_extras = np.isclose(extras, true_extras, rtol=1e-5, atol=1e-7 * size, equal_nan=True).all(axis=1)
        for row in np.flatnonzero(wrong | (~same_extras & (theirs > peak - NEGLIGIBLE))):
            where = self._written.target._space.describe(values[row])
            what = f"{log_density[row]} where the original gives {true[row]}" if wrong[row] else "other extras"
            raise Mismatch(f"the compiled code gives {what}, at {where}; it may be random or keep state")
