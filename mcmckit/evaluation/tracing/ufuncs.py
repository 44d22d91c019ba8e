"""NumPy's and SciPy's ufuncs on tracers, with NumPy's choice of types."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special as special
import numpy as np
import scipy.special
from jax.custom_derivatives import SymbolicZero

from mcmckit.evaluation.tracing.program import stack_entries
from mcmckit.evaluation.tracing.recording import refuse
from mcmckit.evaluation.tracing.symbols import any_symbolic, is_symbolic, leaves

# Whole powers up to this become products, which are faster than pow and have a gradient at zero.
MAX_PRODUCT_POWER = 16
# Relative to a shape. Near the cube root of the precision, and small enough for shapes of some thousands.
SHAPE_STEP = 1e-6
# With these, both forms of a Bessel function are good to 1e-14 where they meet.
BESSEL_NODES, HANKEL_TERMS, HANKEL_FROM = 28, 14, 25.0


def convert(value: Any, dtype: Any = None) -> Any:
    """`np.array(value, dtype)`."""
    dtype = np.dtype(dtype or np.result_type(*(getattr(part, "dtype", type(part)) for part in leaves(value))))
    if isinstance(value, list | tuple) and not any(isinstance(part, list | tuple) for part in value):
        return stack_entries(*(part.astype(dtype) if is_symbolic(part) else np.asarray(part, dtype) for part in value))
    return jnp.asarray(value, dtype)


def as_array(value: Any) -> Any:
    """Nested sequences as one array; anything else as it is."""
    if not isinstance(value, list | tuple | range):
        return value
    return convert(value) if any_symbolic(value) else np.asarray(value)


def _power(base: Any, exponent: Any) -> Any:
    known = isinstance(exponent, np.ndarray)
    if base.dtype.kind != "f" and not (known and np.all(exponent >= 0)):
        refuse("an integer is raised to an integer power that may be negative; make the base a float")
    if known and exponent.ndim == 0 and abs(exponent) <= MAX_PRODUCT_POWER and exponent % 1 == 0:
        return jax.lax.integer_pow(base, int(exponent))
    return jnp.power(base, exponent)


def _division(divide: Callable[[Any, Any], Any], by_zero: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: jnp.where(b == 0, by_zero(a, b) if a.dtype.kind == "f" else 0, divide(a, b))


def _betaln(a: Any, b: Any) -> Any:
    # JAX's own form is good to only six digits or so for moderate arguments, but doesn't cancel for huge ones.
    direct = special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)
    return jnp.where((jnp.maximum(a, b) > 1e6) & (jnp.minimum(a, b) > 0), special.betaln(a, b), direct)


def _betainc_tangent(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """JAX has no derivative in the two shapes, so those are central differences."""
    (a, b, x), (da, db, dx) = primals, tangents
    a, b, x = jnp.broadcast_arrays(a, b, x)
    # One call for all five points, since each call is a loop that is slow to compile.
    factors = 1 + SHAPE_STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
    around = special.betainc(a[..., None] * factors[0], b[..., None] * factors[1], x[..., None])
    value, tangent = around[..., 0], jnp.zeros_like(x)
    if type(dx) is not SymbolicZero:
        tangent += dx * jnp.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - _betaln(a, b))
    for shape, change, at in ((a, da, 1), (b, db, 3)):
        if type(change) is not SymbolicZero:
            tangent += change * ((around[..., at] - around[..., at + 1]) / (2 * SHAPE_STEP * shape))
    return value, tangent


_betainc = jax.custom_jvp(special.betainc)
_betainc.defjvp(_betainc_tangent, symbolic_zeros=True)


def _binom(n: Any, k: Any) -> Any:
    sign = special.gammasgn(n + 1) * special.gammasgn(k + 1) * special.gammasgn(n - k + 1)
    size = jnp.exp(special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1))
    return jnp.where(size == 0, 0.0, sign * size)


def _boxcox(log: Any, power: Any) -> Any:
    return jnp.where(power == 0, log + power * log**2 / 2, jnp.expm1(power * log) / power)


def _bessel(order: int, x: Any) -> Any:
    """J of order 0 or 1: Bessel's integral by the midpoint rule, and Hankel's expansion far out."""
    angles = (np.arange(BESSEL_NODES) + 0.5) * np.pi / BESSEL_NODES
    phases = x[..., None] * np.sin(angles)
    near = jnp.mean(jnp.sin(phases) * np.sin(angles) if order else jnp.cos(phases), axis=-1)
    k, size = np.arange(1, HANKEL_TERMS), jnp.maximum(abs(x), HANKEL_FROM)
    terms = np.cumprod([1, *(1j * (4 * order**2 - (2 * k - 1) ** 2) / (8 * k))])
    wave = jnp.polyval(terms[::-1], 1 / size) * jnp.exp(1j * (size - (2 * order + 1) * np.pi / 4))
    return jnp.where(abs(x) <= HANKEL_FROM, near, jnp.sign(x) ** order * jnp.sqrt(2 / (np.pi * size)) * wave.real)


def _voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    profile = special.wofz((x + 1j * gamma) / (sigma * np.sqrt(2))).real / (sigma * np.sqrt(2 * np.pi))
    return jnp.where(sigma == 0, gamma / np.pi / (x**2 + gamma**2), profile)


_SAME_IN_JAX = (
    "digamma entr erf erfc erfinv exp1 expi expit gamma gammainc gammaincc gammaln gammasgn i0 i0e i1 i1e "
    "kl_div logit ndtr ndtri rel_entr"
)
_SPECIAL: dict[str, Callable[..., Any]] = {
    **{name: getattr(special, name) for name in _SAME_IN_JAX.split()},
    "beta": lambda a, b: special.gammasgn(a) * special.gammasgn(b) * special.gammasgn(a + b) * jnp.exp(_betaln(a, b)),
    "betainc": _betainc,
    "betaln": _betaln,
    "binom": _binom,
    "boxcox": lambda x, power: _boxcox(jnp.log(x), power),
    "boxcox1p": lambda x, power: _boxcox(jnp.log1p(x), power),
    "erfcinv": lambda p: -special.ndtri(p / 2) / np.sqrt(2),
    "expm1": jnp.expm1,
    "voigt_profile": _voigt,
    "wofz": lambda z: special.wofz(z),
    "j0": lambda x: _bessel(0, x),
    "j1": lambda x: _bessel(1, x),
    "log1p": jnp.log1p,
    "log_expit": jax.nn.log_sigmoid,
    "log_ndtr": lambda x: jnp.where(x > 0, jnp.log1p(-special.ndtr(-x)), special.log_ndtr(x, series_order=8)),
    # The shift keeps 0 / 0 out of the gradient, as when a chance rounds to 0 or 1.
    "xlogy": lambda x, y: special.xlogy(x, y + ((x == 0) & (y == 0))),
    "xlog1py": lambda x, y: special.xlog1py(x, y + ((x == 0) & (y == -1))),
    "loggamma": lambda x: jnp.where(x < 0, jnp.nan, special.gammaln(x)),
}
_RULES: dict[Any, Callable[..., Any]] = {
    **{getattr(scipy.special, name): rule for name, rule in _SPECIAL.items()},
    np.power: _power,
    np.floor_divide: _division(jnp.floor_divide, jnp.divide),
    np.remainder: _division(jnp.remainder, lambda a, b: jnp.nan),
    np.fmod: _division(jnp.fmod, lambda a, b: jnp.nan),
    np.divmod: lambda a, b: (_RULES[np.floor_divide](a, b), _RULES[np.remainder](a, b)),
}
_REDUCTIONS: dict[tuple[Any, str], Callable[..., Any]] = {
    (np.add, "reduce"): jnp.sum,
    (np.multiply, "reduce"): jnp.prod,
    (np.maximum, "reduce"): jnp.max,
    (np.minimum, "reduce"): jnp.min,
    (np.logical_and, "reduce"): jnp.all,
    (np.logical_or, "reduce"): jnp.any,
    (np.logaddexp, "reduce"): special.logsumexp,
    (np.add, "accumulate"): jnp.cumsum,
    (np.multiply, "accumulate"): jnp.cumprod,
}


def _operand_type(value: Any) -> Any:
    if type(value) in (int, float, complex):
        return type(value)
    return np.dtype(bool) if type(value) is bool else value.dtype


def operand_types(ufunc: Any, operands: Any) -> Any:
    """The types that NumPy casts the operands to, and then those of the results."""
    return ufunc.resolve_dtypes((*map(_operand_type, operands), *[None] * ufunc.nout))


def call_ufunc(ufunc: Any, *inputs: Any) -> Any:
    name = ufunc.__name__
    rule = _RULES.get(ufunc) or (getattr(jnp, name, None) if getattr(np, name, None) is ufunc else None)
    if rule is None:
        refuse(f"{name} has no compiled form")
    operands = [as_array(value) for value in inputs]
    types = operand_types(ufunc, operands)
    if ufunc is np.add and types[0].kind == "b" and not any(map(np.ndim, operands)):
        refuse("the sum of two truth values is 2 in Python and True in NumPy; apply int() to them")
    cast = [
        value.astype(dtype) if isinstance(value, jax.Array) else np.asarray(value, dtype)
        for value, dtype in zip(operands, types, strict=False)
    ]
    result = rule(*cast)
    return result if ufunc.nout > 1 or result.dtype == types[-1] else result.astype(types[-1])


def ufunc_method(ufunc: Any, method: str) -> Callable[..., Any]:
    """The JAX form of `ufunc.reduce`, `.accumulate` or `.outer`."""

    def outer(a: Any, b: Any) -> Any:
        return call_ufunc(ufunc, jnp.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)

    def fold(array: Any, axis: Any = 0, **options: Any) -> Any:
        if options.get("dtype") is None:
            options.pop("dtype", None)
        if rule := _REDUCTIONS.get((ufunc, method)):
            return rule(array, axis=axis, **options)
        if options:
            refuse(f"{ufunc.__name__}.{method} has no compiled form with {', '.join(options)}")
        rows = jnp.moveaxis(array, axis, 0)
        last, rest = jax.lax.scan(lambda total, row: (call_ufunc(ufunc, total, row),) * 2, rows[0], rows[1:])
        return last if method == "reduce" else jnp.moveaxis(jnp.concatenate([rows[:1], rest]), 0, axis)

    if method not in ("outer", "reduce", "accumulate"):
        refuse(f"{ufunc.__name__}.{method} has no compiled form")
    return outer if method == "outer" else fold
