"""Right draws from the NumPy log-density you already wrote, or a plain statement of why not."""

from mcmckit.errors import ConvergenceWarning, MCMCKitError

__all__ = ["ConvergenceWarning", "MCMCKitError"]
