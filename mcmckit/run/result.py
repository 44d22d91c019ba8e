"""`Result`: the draws of a run, and the verdict on them."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mcmckit import diagnostics
from mcmckit._types import Array, Seed
from mcmckit.density.model.bound import Model
from mcmckit.density.target import Target
from mcmckit.diagnostics._arviz import axes_of, to_dataset, to_trace
from mcmckit.errors import InputError, InputTypeError
from mcmckit.run import display
from mcmckit.run.circular import Circles, unwrapped, with_circular_moments
from mcmckit.run.groups import Groups, fit_groups, like_observed
from mcmckit.run.weights import weight_findings
from mcmckit.samplers.base import Remarks


@dataclass(frozen=True)
class About:
    """How a run was made, and how to read its draws."""

    evaluations: int
    compiled: bool
    compile_note: str
    ess: float
    """What the verdict asks for."""
    settings: dict[str, Any]
    dims: dict[str, list[str]]
    coords: dict[str, Array]
    circles: Circles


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
        settings: The arguments of `sample` as plain data, and mcmckit's version.
    """

    def __init__(
        self,
        parameters: dict[str, Array],
        extras: dict[str, Array],
        sample_stats: dict[str, Array],
        remarks: Remarks,
        about: About,
        target: Target | None = None,
    ) -> None:
        self._parameters, self._remarks, self._about, self._target = parameters, remarks, about, target
        self._dims, self._coords, self._circles = about.dims, about.coords, about.circles
        self.draws, self.extras, self.sample_stats = parameters | extras, extras, sample_stats
        self.method, self.tuning, self.log_evidence = remarks.method, remarks.tuning, remarks.log_evidence
        self.acceptance_rate, self.evaluations = remarks.acceptance_rate, about.evaluations
        self.compiled, self.compile_note = about.compiled, about.compile_note
        self.settings, self.seed = about.settings, about.settings["seed"]

    @cached_property
    def _findings(self) -> Remarks:
        """The sampler's remarks, with those that need ArviZ."""
        remarks = self._remarks
        problems, notes = weight_findings(remarks.weights)
        return replace(remarks, problems=remarks.problems + problems, notes=remarks.notes + notes, weights=None)

    @cached_property
    def report(self) -> diagnostics.Report:
        """The verdict on the parameters, which prints as plain advice."""
        return diagnostics.check(
            self._labelled(unwrapped(self._parameters, self._circles)),
            ess=self._about.ess,
            sample_stats=self.sample_stats,
            findings=self._findings.problems,
            notes=self._findings.notes,
        )

    @cached_property
    def trace(self) -> Any:
        """The draws as the installed ArviZ's own type, with `posterior` and `sample_stats`.

        A model's has `observed_data` and the pointwise `log_likelihood` too.
        """
        groups = {"posterior": self.draws, "sample_stats": self.sample_stats}
        trace = to_trace(groups, dims=self._dims, coords=self._coords, attrs=self._attributes())
        for further in self._further.values():
            further.add_to(trace)
        return trace

    @cached_property
    def _further(self) -> dict[str, Groups]:
        """The groups of the trace beyond `posterior` and `sample_stats`."""
        return fit_groups(self._target, self._parameters).each() if isinstance(self._target, Model) else {}

    def _join(self, groups: Groups) -> None:
        groups.add_to(self.trace)
        self._further.update(groups.each())

    def _attributes(self) -> dict[str, Any]:
        version = self.settings["version"]
        return {"inference_library": "mcmckit", "inference_library_version": version, "method": self.method}

    def _labelled(self, draws: dict[str, Array]) -> Any:
        """Draws in a form that carries their labels, where they have any."""
        axes = {name: axes_of("posterior", name, array.ndim, self._dims) for name, array in draws.items()}
        return to_dataset(draws, axes, self._coords) if self._coords else draws

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file, which `mk.load` turns back into this result and which ArviZ opens as a trace.

        It replaces an earlier result, and no other kind of file. The function or model is not stored.
        """
        from mcmckit.run.storage.netcdf import write

        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"path is {path!r}. Give the path of a file, such as 'run.nc'.")
        write(self, Path(path).expanduser())

    def _model(self, given: Model | None) -> Model:
        model = self._target if given is None else given
        if not isinstance(model, Model):
            raise InputTypeError("Predictions need a model, called with its data. See mk.model.")
        return model

    def posterior_predictive(self, model: Model | None = None, *, seed: Seed = None) -> dict[str, Array]:
        """Data simulated at each draw, `(chain, draw, ...)`. `model` is the same model called with new data.

        They join `trace` as the group `posterior_predictive`, or `predictions` for new data.
        """
        if not self.sample_stats["lp"].size:
            raise InputError("There are no draws to predict from. The report says why.")
        used = self._model(model)
        simulated = used._predict(self._parameters, seed)
        if used is self._target:
            self._join(like_observed(used, "posterior_predictive", simulated))
        else:
            self._join(Groups({"predictions": simulated}, used._dims, used._coords))
        return simulated

    def prior_predictive(self, draws: int = 1000, *, seed: Seed = None) -> dict[str, Array]:
        """As `Model.prior_predictive`. They join `trace` as the groups `prior` and `prior_predictive`."""
        model = self._model(None)
        drawn = model.prior_predictive(draws, seed)
        observed = model._plan.observed
        groups = like_observed(model, "prior_predictive", {name: drawn[name] for name in observed})
        groups.arrays["prior"] = {name: array for name, array in drawn.items() if name not in observed}
        self._join(groups)
        return drawn

    def summary(self) -> Any:
        """A pandas DataFrame with a row for each scalar: mean, deviation, quantiles, MCSE, ESS and R-hat.

        A periodic parameter has its circular mean and deviation, and quantiles that run on past the seam.
        """
        return with_circular_moments(
            diagnostics.summary(self._labelled(unwrapped(self.draws, self._circles))), self.draws, self._circles
        )

    plot = display.plot
    plot_corner = display.plot_corner
    plot_density = display.plot_density
    plot_envelope = display.plot_envelope
    _repr_html_ = display.as_html

    def __repr__(self) -> str:
        what = f"{display.extent(self)} of {', '.join(self.draws)}"
        head = f"{what}, by {self.method}; {self.evaluations:,} evaluations."
        return f"{head}\n{self.report}" if "report" in self.__dict__ else head
