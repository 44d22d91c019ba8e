"""Right draws from the NumPy log-density you already wrote, or a plain statement of why not."""

from mcmckit import diagnostics, dist, proposals, targets, variates
from mcmckit._version import __version__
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
