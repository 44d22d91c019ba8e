"""Right draws from the NumPy log-density you already wrote, or a plain statement of why not."""

from mcmckit.density.supports import Correlation, Ordered, Simplex
from mcmckit.density.target import Target
from mcmckit.errors import ConvergenceWarning, MCMCKitError

__all__ = ["ConvergenceWarning", "Correlation", "MCMCKitError", "Ordered", "Simplex", "Target"]
