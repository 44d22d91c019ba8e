"""NumPy's and SciPy's other functions on tracers.

Each is first run by NumPy on arrays of the same shapes. That raises NumPy's errors, such as an index out of range,
which JAX lets pass, and gives the shape and type that the JAX form must have.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import jax.scipy.special
import numpy as np
import scipy.linalg
import scipy.special

from mcmckit.evaluation.tracing.recording import refuse
from mcmckit.evaluation.tracing.symbols import any_symbolic, is_symbolic, leaves, mapped
from mcmckit.evaluation.tracing.ufuncs import as_array, ufunc_method

_TAKE_SEQUENCES = {"block", "cho_solve", "column_stack", "concatenate", "dstack", "hstack", "multi_dot", "select"}
_TAKE_SEQUENCES |= {"stack", "vstack"}
_TAKE_AXES = {"array_split", "broadcast_to", "einsum", "moveaxis", "pad", "reshape", "split", "tensordot", "tile"}
_TAKE_AXES |= {"full", "roll", "transpose"}
_AXIS_KEYWORDS = {"axes", "axis", "shape"}
# Their results are fixed only up to a sign or an order, which JAX need not choose as NumPy does.
_AMBIGUOUS = {"argpartition", "eig", "eigvals", "partition", "roots"}


def _from_triangle(matrix: Any, lower: bool) -> Any:
    """LAPACK reads one triangle of a symmetric matrix, where JAX would average the two."""
    matrix = matrix if lower else matrix.mT
    return jnp.tril(matrix) + jnp.tril(matrix, -1).mT


def _cholesky(a: Any, upper: bool = False) -> Any:
    return jnp.linalg.cholesky(_from_triangle(a, not upper), upper=upper)


def _scipy_cholesky(a: Any, lower: bool = False, check_finite: bool = True) -> Any:
    return _cholesky(a, upper=not lower)


def _symmetric(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, UPLO="L": rule(_from_triangle(a, UPLO.upper() == "L"))


def _polygamma(order: Any, x: Any) -> Any:
    return jax.scipy.special.polygamma(order, x)


_RULES: dict[Any, Callable[..., Any]] = {
    np.linalg.cholesky: _cholesky,
    np.linalg.eigh: _symmetric(jnp.linalg.eigh),
    np.linalg.eigvalsh: _symmetric(jnp.linalg.eigvalsh),
    np.copy: jnp.asarray,
    scipy.linalg.cholesky: _scipy_cholesky,
    scipy.linalg.cho_factor: lambda a, lower=False, check_finite=True: (_scipy_cholesky(a, lower), lower),
    scipy.special.polygamma: _polygamma,
    scipy.special.softmax: lambda x, axis=None: jax.nn.softmax(x, axis),
    scipy.special.log_softmax: lambda x, axis=None: jax.nn.log_softmax(x, axis),
    scipy.special.logsumexp: jax.scipy.special.logsumexp,
    scipy.special.multigammaln: jax.scipy.special.multigammaln,
    **{
        getattr(scipy.linalg, name): getattr(jax.scipy.linalg, name)
        for name in ("block_diag", "cho_solve", "det", "expm", "inv", "solve", "solve_triangular", "toeplitz")
    },
}
FACTORISATIONS = (np.linalg.cholesky, scipy.linalg.cholesky, scipy.linalg.cho_factor)
INVERSIONS = (np.linalg.inv, np.linalg.solve, scipy.linalg.inv, scipy.linalg.solve)


def jax_form(function: Any) -> Callable[..., Any] | None:
    name = getattr(function, "__name__", "")
    if function in _RULES or name in _AMBIGUOUS:
        return _RULES.get(function)
    for ours, theirs in ((np, jnp), (np.linalg, jnp.linalg), (np.fft, jnp.fft)):
        if vars(ours).get(name) is function:
            return getattr(theirs, name, None)
    return None


def example(value: Any) -> Any:
    """A harmless array in place of a tracer: a valid index, or a matrix that can be factorised."""
    if not is_symbolic(value):
        return value
    if value.dtype.kind in "iu":
        return np.zeros(value.shape, value.dtype)
    if value.ndim >= 2 and value.shape[-1] == value.shape[-2]:
        return np.ones(value.shape, value.dtype) + np.eye(value.shape[-1], dtype=value.dtype)
    return np.ones(value.shape, value.dtype)


def _operand(name: str, position: int | str, value: Any) -> Any:
    """JAX takes arrays where NumPy also takes lists."""
    if not isinstance(value, list | tuple | range):
        return value
    if name in _TAKE_SEQUENCES and (position == 0 or name == "select"):
        return value if name == "block" else [as_array(item) for item in value]
    whole_numbers = all(isinstance(item, int | np.integer) for item in leaves(value))
    if whole_numbers and (isinstance(value, tuple) or position in _AXIS_KEYWORDS or name in _TAKE_AXES):
        return value
    return as_array(value)


def _widened(value: Any) -> Any:
    narrow = isinstance(value, np.ndarray | jax.Array) and value.dtype != np.float64 and value.dtype.kind in "biuf"
    return value.astype(np.float64) if narrow else value


def _checked(name: str, original: Any, rule: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    args = tuple(_operand(name, position, value) for position, value in enumerate(args))
    kwargs = {key: _operand(name, key, value) for key, value in kwargs.items()}
    with np.errstate(all="ignore"):
        expected = list(leaves(original(*mapped(example, args), **mapped(example, kwargs))))
    result = rule(*args, **kwargs)
    if any(is_symbolic(part) and part.dtype == np.float32 for part in leaves(result)):
        result = rule(*mapped(_widened, args), **kwargs)  # JAX averages truth values and small integers in float32.
    if [np.shape(part) for part in leaves(result)] != [np.shape(part) for part in expected]:
        refuse(f"the shape of what {name} returns is not the same in compiled form")
    types = iter(np.asarray(part).dtype for part in expected)

    def cast(part: Any) -> Any:
        dtype = next(types)
        return part.astype(dtype) if isinstance(part, jax.Array) and part.dtype != dtype else part

    return mapped(cast, result)


def call_function(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    rule = jax_form(function)
    if rule is None:
        refuse(f"{function.__name__} has no compiled form")
    return _checked(function.__name__, function, rule, args, kwargs)


def call_method(ufunc: Any, method: str, /, *args: Any, **kwargs: Any) -> Any:
    return _checked(method, getattr(ufunc, method), ufunc_method(ufunc, method), args, kwargs)


def index(array: Any, key: tuple[Any, ...]) -> Any:
    key = tuple(map(as_array, key))
    np.broadcast_to(False, array.shape)[mapped(example, key)]
    # NumPy takes an empty list as an index, though it makes an array of floats.
    key = tuple(p.astype(int) if isinstance(p, np.ndarray) and p.dtype.kind == "f" else p for p in key)
    return jnp.asarray(array)[key]


def entry(array: Any, *positions: Any) -> Any:
    """`array[positions]` for whole numbers that are known to be in range and not negative."""
    rest = array.shape[len(positions) :]
    starts, shape = (*positions, *[np.int64(0)] * len(rest)), (1,) * len(positions) + rest
    block = jax.lax.dynamic_slice(array, starts, shape, allow_negative_indices=False)
    return jax.lax.squeeze(block, range(len(positions)))


def out_of_range(shape: tuple[int, ...], key: tuple[Any, ...]) -> Any:
    """Whether any index that depends on the parameters lies outside its axis."""

    def width(part: Any) -> int:
        if part is None or part is Ellipsis:
            return 0
        return int(np.ndim(part)) if getattr(part, "dtype", type(part)) == np.dtype(bool) else 1

    key = tuple(map(as_array, key))
    axis, outside = 0, jnp.asarray(False)
    for part in key:
        if any_symbolic(part) and part.dtype.kind != "b":
            outside |= jnp.any((part < -shape[axis]) | (part >= shape[axis]))
        axis += len(shape) - sum(map(width, key)) if part is Ellipsis else width(part)
    return outside


def any_nan(value: Any) -> Any:
    return jnp.isnan(value).any()


def any_not_finite(value: Any) -> Any:
    return ~jnp.isfinite(value).all()
