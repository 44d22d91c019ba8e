"""The multivariate log-densities of scipy.stats, with its arguments and its rules for shapes."""

from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from mcmckit.evaluation.tracing.dispatch import apply_function
from mcmckit.evaluation.tracing.functions import example
from mcmckit.evaluation.tracing.laws import LOG_ROOT_2PI, Formula
from mcmckit.evaluation.tracing.recording import ACTIVE, raise_where, refuse
from mcmckit.evaluation.tracing.standin import as_plain_array, depends_on_parameters, plain, wrap

SINGULAR = 1e6 * np.finfo(float).eps  # SciPy counts an eigenvalue this small beside the largest as zero.
SIMPLEX_TOLERANCE = 1e-9  # SciPy's, for the sum of a Dirichlet's value.


def floats(value: Any) -> Any:
    """A stand-in if the value depends on the parameters, and otherwise a NumPy array."""
    value = as_plain_array(value)
    if value.dtype.kind == "c":
        refuse("complex numbers are passed to a function that compiles only for real ones")
    if type(value) is np.ndarray:
        return value.astype(float)
    return wrap(value).astype(float, copy=False)


def _normal(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    import scipy.stats

    x, mean = floats(x), None if mean is None else floats(mean)
    unknown = depends_on_parameters(cov)
    cov = floats(cov) if unknown else plain(cov)
    # SciPy checks the shapes, and factorises a covariance that is known.
    model = scipy.stats.multivariate_normal(example(plain(mean)), example(plain(cov)), allow_singular)
    dim = model.dim
    if (unknown and allow_singular) or model.cov_object.rank < dim:
        refuse("multivariate_normal has no compiled form for a covariance that may be singular")
    if x.ndim < 2:
        x = x.reshape(-1, 1) if dim == 1 else x.reshape(1, -1)
    deviation = x - (np.zeros(dim) if mean is None else mean.reshape(dim))
    if unknown:
        cov = cov if cov.ndim == 2 else np.eye(dim) * cov
        if ACTIVE.get().inside_try():
            spectrum = np.linalg.eigvalsh(cov)
            least, zero = spectrum.min(), SINGULAR * abs(spectrum).max()
            raise_where(lambda: plain(~(least >= -zero)), ValueError("The matrix must be positive semidefinite"))
            raise_where(lambda: plain(least <= zero), np.linalg.LinAlgError("The matrix must be positive definite"))
        factor = np.linalg.cholesky(cov)
        white = apply_function(scipy.linalg.solve_triangular, factor, deviation.reshape(-1, dim).T, lower=True)
        white, log_root = white.T.reshape(deviation.shape), np.log(np.diag(factor)).sum()
    else:
        white, log_root = deviation @ model.cov_object.whiten(np.eye(dim)), model.cov_object.log_pdet / 2
    return np.squeeze(-0.5 * (white**2).sum(axis=-1) - log_root - dim * LOG_ROOT_2PI)[()]


def _dirichlet(x: Any, alpha: Any) -> Any:
    x, alpha = floats(x), floats(alpha)
    if alpha.ndim != 1 or x.ndim not in (1, 2) or len(alpha) - len(x) not in (0, 1):
        refuse(f"dirichlet is given a value of shape {x.shape} for an alpha of shape {alpha.shape}")
    if len(x) < len(alpha):
        x = np.concatenate([x, 1 - x.sum(axis=0, keepdims=True)])
    x = x.T
    outside = np.any((x < 0) | (x > 1) | (alpha <= 0) | ((x == 0) & (alpha < 1)))
    outside = plain(outside | np.any(abs(x.sum(axis=-1) - 1) > SIMPLEX_TOLERANCE))
    raise_where(lambda: outside, ValueError("The value must lie in the simplex, and alpha be positive"))
    ACTIVE.get().faults.append(outside)
    return np.squeeze(xlogy(alpha - 1, x).sum(axis=-1) + gammaln(alpha.sum()) - gammaln(alpha).sum())[()]


def _multinomial(x: Any, n: Any, p: Any) -> Any:
    x, n, p = floats(x), np.trunc(floats(n)), floats(p)
    if x.shape[-1:] != p.shape[-1:]:
        refuse(f"multinomial is given counts of shape {x.shape} for chances of shape {p.shape}")
    # SciPy makes the last chance up to a total of 1, unless it is off by mere rounding.
    gap = 1 - p.sum(axis=-1, keepdims=True)
    p = p + gap * (abs(gap) > 1e-15) * (np.arange(p.shape[-1]) == p.shape[-1] - 1)
    value = gammaln(n + 1) + (xlogy(x, p) - gammaln(x + 1)).sum(axis=-1)
    possible = np.all((x >= 0) & (x == np.floor(x)), axis=-1) & (x.sum(axis=-1) == n)
    invalid = np.any((p < 0) | (p > 1), axis=-1) | (n < 0)
    return np.where(invalid, np.nan, np.where(possible, value, -np.inf))[()]


JOINT_LAWS: dict[str, Formula] = {"multivariate_normal": _normal, "dirichlet": _dirichlet, "multinomial": _multinomial}
# The attributes of a frozen distribution that hold those arguments.
FROZEN_ARGUMENTS = {"multivariate_normal": ("mean", "cov_object"), "dirichlet": ("alpha",), "multinomial": ("n", "p")}
