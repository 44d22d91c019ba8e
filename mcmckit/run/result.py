"""`Result`: the draws of a run, and the verdict on them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from mcmckit import diagnostics
from mcmckit._types import Array
from mcmckit._version import __version__
from mcmckit.diagnostics._arviz import to_trace
from mcmckit.samplers.base import Remarks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What `sample` returns.

    Attributes:
        draws: Each parameter and each extra by name, `(chain, draw, ...)`.
        extras: The extras alone.
        sample_stats: "lp" (the function's own value), "accepted" and so on, each `(chain, draw)`.
        method: What made the draws, in words.
        tuning: Numbers that warm-up settled on, such as a step size or a rejection bound.
        acceptance_rate: The share of candidates accepted after warm-up.
        evaluations: The points evaluated, warm-up included.
        compiled: Whether the function ran compiled. `compile_note` says why or why not.
        log_evidence: The log of the density's integral, with `.value` and `.error`; None if the sampler gives none.
        seed: Pass it as `seed` to repeat the run.
    """

    def __init__(
        self,
        parameters: dict[str, Array],
        extras: dict[str, Array],
        sample_stats: dict[str, Array],
        remarks: Remarks,
        *,
        evaluations: int,
        compiled: bool,
        compile_note: str,
        seed: int,
        ess: float,
    ) -> None:
        self._parameters, self._remarks, self._ess = parameters, remarks, ess
        self.draws, self.extras, self.sample_stats = parameters | extras, extras, sample_stats
        self.method, self.tuning, self.log_evidence = remarks.method, remarks.tuning, remarks.log_evidence
        self.acceptance_rate = remarks.acceptance_rate
        self.evaluations, self.compiled, self.compile_note, self.seed = evaluations, compiled, compile_note, seed

    @cached_property
    def report(self) -> diagnostics.Report:
        """The verdict on the parameters, which prints as plain advice."""
        remarks = self._remarks
        return diagnostics.check(
            self._parameters,
            ess=self._ess,
            sample_stats=self.sample_stats,
            findings=remarks.problems,
            notes=remarks.notes,
        )

    @cached_property
    def trace(self) -> Any:
        """The draws as the installed ArviZ's own type, with `posterior` and `sample_stats`."""
        attrs = {"inference_library": "mcmckit", "inference_library_version": __version__, "method": self.method}
        return to_trace({"posterior": self.draws, "sample_stats": self.sample_stats}, attrs=attrs)

    def summary(self) -> Any:
        """A pandas DataFrame with a row for each scalar: mean, deviation, quantiles, MCSE, ESS and R-hat."""
        return diagnostics.summary(self.draws)

    def plot(self) -> "Figure":
        """Marginals and traces, under the verdict."""
        return diagnostics.plot(self._parameters, self.report)

    def __repr__(self) -> str:
        chains, draws = self.sample_stats["lp"].shape
        what = f"{chains} chains of {draws:,} draws of {', '.join(self.draws)}"
        head = f"{what}, by {self.method}; {self.evaluations:,} evaluations."
        return f"{head}\n{self.report}" if "report" in self.__dict__ else head
