"""Right draws from the NumPy log-density you already wrote, or a plain statement of why not."""

from mcmckit import diagnostics, dist, proposals, targets, variates
from mcmckit._version import __version__
from mcmckit.density.model.bound import Model, model
from mcmckit.density.model.recorder import Recorder
from mcmckit.density.supports import Correlation, Ordered, Simplex
from mcmckit.density.target import Target
from mcmckit.errors import ConvergenceWarning, MCMCKitError
from mcmckit.proposals import Candidates, Proposal
from mcmckit.run.result import Result
from mcmckit.run.sample import sample
from mcmckit.samplers.metropolis import MetropolisHastings
from mcmckit.samplers.rejection import Rejection
from mcmckit.validation.calibrate import Calibration, calibrate
from mcmckit.validation.validate import Validation, validate

__all__ = [
    "Calibration",
    "Candidates",
    "ConvergenceWarning",
    "Correlation",
    "MCMCKitError",
    "MetropolisHastings",
    "Model",
    "Ordered",
    "Proposal",
    "Recorder",
    "Rejection",
    "Result",
    "Simplex",
    "Target",
    "Validation",
    "__version__",
    "calibrate",
    "diagnostics",
    "dist",
    "model",
    "proposals",
    "sample",
    "targets",
    "validate",
    "variates",
]
