"""Functions of NumPy and SciPy that insist on actual arrays, written out with ones that can be traced."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.signal
import numpy as np
import scipy.special

from mcmckit.evaluation.tracing.dispatch import apply_function
from mcmckit.evaluation.tracing.functions import example
from mcmckit.evaluation.tracing.joint_laws import floats
from mcmckit.evaluation.tracing.recording import record, refuse
from mcmckit.evaluation.tracing.standin import as_plain_array, depends_on_parameters, plain, wrap
from mcmckit.evaluation.tracing.symbols import mapped

# A linear function is applied as a dense matrix. With this many inputs that takes 32 MB.
MAX_LINEAR = 2_000


def rehearse(original: Any, *args: Any, **kwargs: Any) -> Any:
    """Call the original with harmless values for the parameters, so that it raises if the call is wrong."""
    with np.errstate(all="ignore"):
        return original(*mapped(example, plain(args)), **mapped(example, plain(kwargs)))


def _linear(original: Any, values: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A function that is linear in a vector, its first argument, and works along the last axis by default."""
    values = floats(values)
    if depends_on_parameters((args, kwargs)) or values.ndim != 1 or values.size > MAX_LINEAR:
        refuse(f"{original.__name__} compiles only for a vector of up to {MAX_LINEAR:,} values, with fixed settings")
    args, kwargs = plain((args, kwargs))
    if kwargs.pop("axis", 0) not in (0, -1) or len(args) > 1 + (original.__name__ == "savgol_filter"):
        refuse(f"{original.__name__} compiles only with its options given by name")
    if kwargs.get("cval") or kwargs.get("output") is not None:
        refuse(f"{original.__name__} has no compiled form with cval or output")
    if original.__name__ == "gaussian_filter":
        kwargs["axes"] = (1,)
    return values @ original(np.eye(values.size), *args, **kwargs)


def _cumulative_trapezoid(
    original: Any, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    rehearse(original, y, x, dx, axis, initial)
    y = np.moveaxis(floats(y), axis, -1)
    if x is not None:
        dx = np.diff(floats(x) if np.ndim(x) == 1 else np.moveaxis(floats(x), axis, -1))
    total = np.cumsum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    if initial is not None:
        total = np.concatenate([np.zeros((*total.shape[:-1], 1)), total], axis=-1)
    return np.moveaxis(total, -1, axis)


def _filter(b: Any, a: Any, x: Any) -> Any:
    """The transposed direct form, along the first axis."""
    order = max(len(a), len(b), 2)
    b, a = (jnp.pad(part / a[0], (0, order - len(part))).reshape(-1, *[1] * (x.ndim - 1)) for part in (b, a))

    def step(delayed: Any, value: Any) -> tuple[Any, Any]:
        result = b[0] * value + delayed[0]
        return jnp.concatenate([delayed[1:], jnp.zeros_like(delayed[:1])]) + b[1:] * value - a[1:] * result, result

    return jax.lax.scan(step, jnp.zeros((order - 1, *x.shape[1:])), x)[1]


def _lfilter(original: Any, b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    if zi is not None:
        refuse("lfilter has no compiled form with zi")
    rehearse(original, b, a, x, axis)
    operands = np.atleast_1d(floats(b)), np.atleast_1d(floats(a)), np.moveaxis(floats(x), axis, 0)
    return np.moveaxis(wrap(record(_filter, *plain(operands))), 0, axis)


def _convolve(original: Any, in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    shape = rehearse(original, in1, in2, mode).shape
    first, second = plain((floats(in1), floats(in2)))
    by_transform = original.__name__ == "fftconvolve" or method == "fft" or first.ndim > 1
    full = wrap(record(jax.scipy.signal.fftconvolve if by_transform else jnp.convolve, first, second))
    starts = (np.array(full.shape) - shape) // 2
    return full[tuple(slice(start, start + size) for start, size in zip(starts, shape, strict=True))]


def _cdist(original: Any, XA: Any, XB: Any, metric: str = "euclidean") -> Any:
    if metric not in ("euclidean", "sqeuclidean", "cityblock"):
        refuse(f"cdist has no compiled form for the metric {metric!r}")
    rehearse(original, XA, XB, metric)
    gaps = floats(XA)[:, None] - floats(XB)
    total = np.sum(abs(gaps) if metric == "cityblock" else gaps**2, axis=-1)
    return np.where(total == 0, 0.0, np.sqrt(total)) if metric == "euclidean" else total


def _piecewise(original: Any, x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Any:
    x = wrap(as_plain_array(x))
    if x.ndim != 1:
        refuse("np.piecewise compiles only for a vector")
    conditions = np.atleast_2d(wrap(as_plain_array(condlist, bool)))
    masks = list(conditions) + [~conditions.any(axis=0)] * (len(funclist) == len(conditions) + 1)
    result = np.zeros_like(x)
    for mask, piece in zip(masks, funclist, strict=True):
        with np.errstate(all="ignore"):
            result[mask] = piece(x[mask], *args, **kwargs) if callable(piece) else piece
    return result


def _series(original: Any, x: Any, c: Any, tensor: bool = True) -> Any:
    """A polynomial in one of NumPy's bases, by the three-term recurrence of that basis."""
    rehearse(original, x, c)
    x, c = floats(x), floats(c)
    if c.ndim != 1:
        refuse(f"{original.__name__} compiles only for a vector of coefficients")
    earlier, term, total = 0.0, 1.0, c[0] + 0 * x
    for n in range(len(c) - 1):
        rise, fall = _BASES[original.__name__](n)
        earlier, term = term, rise * x * term - fall * earlier if fall else rise * x * term
        total = total + c[n + 1] * term
    return total


_BASES: dict[str, Callable[[int], tuple[float, float]]] = {
    "polyval": lambda n: (1, 0),
    "chebval": lambda n: (2 if n else 1, 1),
    "legval": lambda n: ((2 * n + 1) / (n + 1), n / (n + 1)),
}


def _factorial(original: Any, n: Any) -> Any:
    return np.where(floats(n) < 0, 0.0, scipy.special.gamma(floats(n) + 1))[()]


def _comb(original: Any, N: Any, k: Any) -> Any:
    N, k = floats(N), floats(k)
    return np.where((k <= N) & (k >= 0), scipy.special.binom(N, k), 0.0)[()]


# By name, since importing these parts of SciPy takes a time that most functions don't need.
_FORMULAS: dict[tuple[str, str], Callable[..., Any]] = {
    ("numpy", "piecewise"): _piecewise,
    **{("numpy.polynomial", name): _series for name in _BASES},
    ("scipy.integrate", "cumulative_trapezoid"): _cumulative_trapezoid,
    ("scipy.integrate", "trapezoid"): lambda _, *args, **kwargs: apply_function(np.trapezoid, *args, **kwargs),
    ("scipy.integrate", "simpson"): _linear,
    **{("scipy.ndimage", name): _linear for name in ("gaussian_filter", "gaussian_filter1d", "uniform_filter1d")},
    ("scipy.signal", "convolve"): _convolve,
    ("scipy.signal", "fftconvolve"): _convolve,
    ("scipy.signal", "lfilter"): _lfilter,
    ("scipy.signal", "savgol_filter"): _linear,
    ("scipy.spatial", "cdist"): _cdist,
    ("scipy.special", "comb"): _comb,
    ("scipy.special", "factorial"): _factorial,
}


def public_name(value: Any) -> tuple[str, str]:
    """The subpackage and the name of a library's function or class."""
    return ".".join(str(getattr(value, "__module__", "")).split(".")[:2]), getattr(value, "__name__", "")


def formula(function: Any) -> Callable[..., Any] | None:
    rule = _FORMULAS.get(public_name(function))
    return partial(rule, function) if rule else None
