"""Turn a plain NumPy function into a JAX computation, by running a copy of it on stand-ins for its parameters."""

from mcmckit.evaluation.tracing.operators import add_operators
from mcmckit.evaluation.tracing.paths import trace

__all__ = ["trace"]

add_operators()
