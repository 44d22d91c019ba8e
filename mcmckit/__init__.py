"""Right draws from the NumPy log-density you already wrote, or a plain statement of why not."""

from importlib import import_module
from typing import TYPE_CHECKING

from mcmckit import _forks  # noqa: F401  # It has to be watching before any fork.
from mcmckit._version import __version__

if TYPE_CHECKING:
    from mcmckit import diagnostics, dist, proposals, targets, variates
    from mcmckit.density.integer import Integer
    from mcmckit.density.model.bound import Model, model
    from mcmckit.density.model.recorder import Recorder
    from mcmckit.density.periodic import Periodic
    from mcmckit.density.supports import Correlation, Ordered, Simplex
    from mcmckit.density.target import Target
    from mcmckit.errors import ConvergenceWarning, MCMCKitError
    from mcmckit.proposals import Candidates, Proposal
    from mcmckit.run.result import Result
    from mcmckit.run.sample import sample
    from mcmckit.run.storage.load import load
    from mcmckit.samplers.gibbs import Gibbs
    from mcmckit.samplers.metropolis import MetropolisHastings
    from mcmckit.samplers.nuts import NUTS
    from mcmckit.samplers.rejection import Rejection
    from mcmckit.samplers.slice import Slice
    from mcmckit.samplers.smc import SMC
    from mcmckit.samplers.tempering import ParallelTempering
    from mcmckit.validation.calibrate import Calibration, calibrate
    from mcmckit.validation.validate import Validation, validate

__all__ = [
    "NUTS",
    "SMC",
    "Calibration",
    "Candidates",
    "ConvergenceWarning",
    "Correlation",
    "Gibbs",
    "Integer",
    "MCMCKitError",
    "MetropolisHastings",
    "Model",
    "Ordered",
    "ParallelTempering",
    "Periodic",
    "Proposal",
    "Recorder",
    "Rejection",
    "Result",
    "Simplex",
    "Slice",
    "Target",
    "Validation",
    "__version__",
    "calibrate",
    "diagnostics",
    "dist",
    "load",
    "model",
    "proposals",
    "sample",
    "targets",
    "validate",
    "variates",
]

# Each name's module is loaded when the name is first used, so that a program pays only for what it touches.
_HOMES = {
    "Integer": "density.integer",
    "Model": "density.model.bound",
    "model": "density.model.bound",
    "Recorder": "density.model.recorder",
    "Periodic": "density.periodic",
    "Correlation": "density.supports",
    "Ordered": "density.supports",
    "Simplex": "density.supports",
    "Target": "density.target",
    "ConvergenceWarning": "errors",
    "MCMCKitError": "errors",
    "Candidates": "proposals",
    "Proposal": "proposals",
    "Result": "run.result",
    "sample": "run.sample",
    "load": "run.storage.load",
    "Gibbs": "samplers.gibbs",
    "MetropolisHastings": "samplers.metropolis",
    "NUTS": "samplers.nuts",
    "Rejection": "samplers.rejection",
    "Slice": "samplers.slice",
    "SMC": "samplers.smc",
    "ParallelTempering": "samplers.tempering",
    "Calibration": "validation.calibrate",
    "calibrate": "validation.calibrate",
    "Validation": "validation.validate",
    "validate": "validation.validate",
}
_PACKAGES = ("diagnostics", "dist", "errors", "proposals", "targets", "variates")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return import_module(f"mcmckit.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'mcmckit' has no attribute {name!r}")
        globals()[name] = found = getattr(import_module(f"mcmckit.{_HOMES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return __all__
