"""Libraries' callable objects: interpolants, polynomials and `np.vectorize`.

Either the parameters are where the curve is evaluated, or they are among the numbers that it is made from.
"""

import copy
import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from mcmckit.evaluation.tracing.formulas import formula, public_name, rehearse
from mcmckit.evaluation.tracing.joint_laws import floats
from mcmckit.evaluation.tracing.recording import ACTIVE, raise_where, refuse
from mcmckit.evaluation.tracing.standin import as_plain_array, call_known, depends_on_parameters, plain, wrap

Curve = Callable[[Any], Any]
_DEGREES = {"linear": 1, "slinear": 1, "quadratic": 2, "cubic": 3}


def _pieces(breaks: Any, coefficients: Any, x: Any) -> Any:
    """A piecewise polynomial, with the highest power first. The outer pieces go on for ever."""
    if np.ndim(coefficients) != 2:
        refuse("an interpolant compiles only for one column of values")
    x = floats(x)
    piece = np.clip(np.searchsorted(breaks, x, side="right") - 1, 0, len(breaks) - 2)
    offset, rows = x - wrap(breaks)[piece], wrap(coefficients)[:, piece]
    total = rows[0]
    for row in rows[1:]:
        total = total * offset + row
    return total


def _taylor(spline: Any, knots: Any, degree: int) -> tuple[Any, Any]:
    """The breaks and coefficients of a spline that is called as `spline(x, order of derivative)`."""
    breaks = np.unique(knots)
    return breaks, np.array([spline(breaks[:-1], n) / math.factorial(n) for n in range(degree, -1, -1)])


def _through(build: Callable[[Any], Any], y: Any) -> Any:
    """The coefficients of a spline through `y`, in which they are linear."""
    if not depends_on_parameters(y):
        return build(plain(y))
    if y.ndim != 1:
        refuse("an interpolant compiles only for one column of values")
    return build(np.eye(len(y))) @ y


def _interp1d(x: Any, y: Any, kind: Any, raises: bool, fill: Any, at: Any) -> Any:
    from scipy.interpolate import make_interp_spline

    x, y, at, degree = floats(x), floats(y), floats(at), _DEGREES.get(kind)
    if degree is None or y.ndim != 1 or (degree > 1 and depends_on_parameters(x)):
        refuse("interp1d compiles only for one column: linear, or else quadratic or cubic on a fixed grid")
    order = np.argsort(x, stable=True)
    x, y = wrap(x)[order], wrap(y)[order]
    if degree == 1:  # At a repeated x, SciPy's choice of side depends on the options.
        if not depends_on_parameters(x) and np.any(np.diff(x) == 0):
            refuse("interp1d has no compiled form for a grid with repeated points")
        value = _pieces(x, np.stack([np.diff(y) / np.diff(x), y[:-1]]), at)
    else:
        spline = partial(make_interp_spline, plain(x), k=degree)
        knots = spline(np.zeros(len(x))).t
        value = _pieces(np.unique(knots), _through(lambda v: _taylor(spline(v), knots, degree)[1], y), at)
    if isinstance(fill, str):
        return value
    if raises:
        outside, error = np.any((at < x[0]) | (at > x[-1])), ValueError("A value is outside the interpolation range.")
        if depends_on_parameters(outside):
            raise_where(lambda: plain(outside), error)
            ACTIVE.get().faults.append(plain(outside))
        elif outside:
            raise error
        return value
    below, above = fill if isinstance(fill, tuple) else (fill, fill)
    return np.where(at < x[0], below, np.where(at > x[-1], above, value))


def _stored_interp1d(curve: Any, at: Any) -> Any:
    kind = {1: "linear", 2: "quadratic", 3: "cubic"}.get(curve._spline.k) if hasattr(curve, "_spline") else curve._kind
    return _interp1d(curve.x, curve.y, kind, curve.bounds_error, curve.fill_value, at)


def _open_interp1d(
    original: Any, x: Any, y: Any, kind: Any = "linear", *, bounds_error: Any = None, fill_value: Any = np.nan
) -> Curve:
    raises = rehearse(original, [0, 1], [0, 1], bounds_error=bounds_error, fill_value=fill_value).bounds_error
    if len(x) != len(y):
        raise ValueError("x and y arrays must be equal in length")
    return partial(_interp1d, floats(x).copy(), floats(y).copy(), kind, raises, fill_value)


def _piecewise_polynomial(curve: Any, x: Any) -> Any:
    if curve.extrapolate == "periodic" or curve.x[0] > curve.x[-1]:
        refuse("a periodic or descending spline has no compiled form")
    x = floats(x)
    value = _pieces(curve.x, curve.c, x)
    return value if curve.extrapolate else np.where((x < curve.x[0]) | (x > curve.x[-1]), np.nan, value)


def _open_cubic(original: Any, x: Any, y: Any, *, bc_type: Any = "not-a-knot") -> Curve:
    if depends_on_parameters(x) or bc_type not in ("not-a-knot", "natural", "clamped"):
        refuse("CubicSpline compiles only on a fixed grid, with ends that are not-a-knot, natural or clamped")
    return partial(_pieces, floats(x), _through(lambda v: original(floats(x), v, bc_type=bc_type).c, floats(y)))


def _univariate_spline(curve: Any, x: Any) -> Any:
    knots = curve.get_knots()
    if curve.ext != 0:
        refuse("a UnivariateSpline compiles only with ext=0")
    return _pieces(*_taylor(curve, knots, len(curve.get_coeffs()) - len(knots) + 1), x)


def _open_poly1d(original: Any, coefficients: Any) -> Curve:
    kept = floats(coefficients).copy()
    return lambda x: np.polyval(kept, floats(x))


def _open_series(original: Any, coef: Any, domain: Any = None, window: Any = None) -> Curve:
    offset, scale = original([1.0], plain(domain), plain(window)).mapparms()
    series: Any = formula(original._val)
    kept = floats(coef).copy()
    return lambda x: series(offset + scale * floats(x), kept)


def _stored_series(curve: Any, x: Any) -> Any:
    return _open_series(type(curve), curve.coef, curve.domain, curve.window)(x)


def vectorize(pyfunc: Any, otypes: Any = None, **options: Any) -> Callable[..., Any]:
    """`np.vectorize`, whose function may read the parameters without being handed them."""
    if options.get("excluded") or options.get("signature") or len(otypes or "d") != 1:
        refuse("np.vectorize has no compiled form with excluded, signature or several results")

    def call(*args: Any, **kwargs: Any) -> Any:
        columns = [wrap(as_plain_array(value)) for value in (*args, *kwargs.values())]
        shape, results = np.broadcast_shapes(*(column.shape for column in columns)), []
        for row in zip(*(np.broadcast_to(column, shape).ravel().tolist() for column in columns), strict=True):
            results.append(pyfunc(*row[: len(args)], **dict(zip(kwargs, row[len(args) :], strict=True))))
        dtype = plain(otypes[0]) if otypes else as_plain_array(results[0]).dtype  # As NumPy does, from the first.
        return wrap(as_plain_array(results, np.dtype(dtype))).reshape(shape)

    return call


_SERIES = [("numpy.polynomial", name) for name in ("Polynomial", "Chebyshev", "Legendre")]
_STORED: dict[tuple[str, str], Callable[[Any, Any], Any]] = {
    ("scipy.interpolate", "interp1d"): _stored_interp1d,
    ("scipy.interpolate", "PPoly"): _piecewise_polynomial,
    ("scipy.interpolate", "UnivariateSpline"): _univariate_spline,
    ("numpy", "poly1d"): lambda curve, x: np.polyval(curve.coeffs, floats(x)),
    **dict.fromkeys(_SERIES, _stored_series),
}
_OPEN: dict[tuple[str, str], Callable[..., Curve]] = {
    ("scipy.interpolate", "interp1d"): _open_interp1d,
    ("scipy.interpolate", "CubicSpline"): _open_cubic,
    ("numpy", "poly1d"): _open_poly1d,
    **dict.fromkeys(_SERIES, _open_series),
}


def is_curve(kind: type) -> bool:
    return any(public_name(base) in _STORED for base in kind.__mro__)


def make_curve(kind: type, /, *args: Any, **kwargs: Any) -> Any:
    """What `kind(*args, **kwargs)` gives."""
    if not depends_on_parameters((args, kwargs)):
        return curve_stand_in(kind(*plain(args), **plain(kwargs)))
    if public_name(kind) not in _OPEN:
        refuse(f"{kind.__name__} has no compiled form for values that depend on the parameters")
    curve = _OPEN[public_name(kind)](kind, *args, **kwargs)
    return lambda x: wrap(as_plain_array(curve(x)))


def curve_stand_in(curve: Any) -> Any:
    """A copy that is the library's own in all but being callable on the parameters."""
    made = copy.copy(curve)
    made.__class__ = _subclass(curve.__class__)
    return made


@cache
def _subclass(kind: Any) -> type:
    rule = next(_STORED[name] for name in map(public_name, kind.__mro__) if name in _STORED)

    def call(self: Any, x: Any, /, *args: Any, **kwargs: Any) -> Any:
        if not depends_on_parameters((x, args, kwargs)):
            return call_known(kind.__call__, self, x, *args, **kwargs)
        if args or kwargs:
            refuse(f"a {kind.__name__} compiles only when called without options")
        if any(np.iscomplexobj(getattr(self, name, 0)) for name in ("y", "c", "coef")):
            refuse(f"a complex {kind.__name__} has no compiled form")
        return rule(self, x)

    return type(kind.__name__, (kind,), {"__slots__": (), "__call__": call})
