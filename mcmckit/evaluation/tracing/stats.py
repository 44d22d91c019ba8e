"""Stand-ins for the distributions of scipy.stats. On known values they are SciPy's own."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcmckit.evaluation.tracing.joint_laws import FROZEN_ARGUMENTS, JOINT_LAWS, floats
from mcmckit.evaluation.tracing.laws import LAWS, Law
from mcmckit.evaluation.tracing.recording import RANDOM, refuse
from mcmckit.evaluation.tracing.selection import any_selection, entrywise
from mcmckit.evaluation.tracing.standin import TracedArray, alias, call_known, depends_on_parameters, plain
from mcmckit.evaluation.tracing.symbols import mapped

_DENSITIES = ("logpdf", "pdf", "logpmf", "pmf")
_TAILS = ("cdf", "sf", "logcdf", "logsf")


def _kind(value: Any) -> type | None:
    """Told by name, since importing scipy.stats takes a second that most functions don't need."""
    if str(type(value).__module__).startswith("scipy.stats."):
        for base in type(value).__mro__:
            if base.__name__ in ("rv_generic", "rv_frozen", "multi_rv_generic", "multi_rv_frozen"):
                return base
    return None


def is_distribution(value: Any) -> bool:
    return _kind(value) is not None


def distribution_stand_in(value: Any, substitute: Callable[[Any], Any]) -> Any:
    kind = getattr(_kind(value), "__name__", "")
    if kind == "rv_frozen":  # Its methods only pass its arguments on to its family.
        made = object.__new__(type(value))
        vars(made).update({name: substitute(part) for name, part in vars(value).items()})
        return made
    return {"rv_generic": _Family, "multi_rv_generic": _JointFamily, "multi_rv_frozen": _FrozenJoint}[kind](value)


class _StandIn:
    def __init__(self, original: Any) -> None:
        self._original = original

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return type(self._original)

    @property
    def _name(self) -> str:
        return type(self._original).__name__.removesuffix("_gen").removesuffix("_frozen")

    def __getattr__(self, name: str) -> Any:
        if name == "random_state":
            refuse(RANDOM)
        found = getattr(self._original, name)
        return partial(self._call, name) if callable(found) else found

    def _call(self, method: str, /, *args: Any, **kwargs: Any) -> Any:
        if method == "rvs":
            refuse(RANDOM)
        if method == "freeze":
            return self(*args, **kwargs)
        if not depends_on_parameters((args, kwargs)):
            return call_known(getattr(self._original, method), *args, **kwargs)
        with np.errstate(all="ignore"):
            return self._traced(method, args, kwargs)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a frozen distribution is not callable")

    def _traced(self, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        refuse(f"scipy.stats.{self._name}.{method} has no compiled form")


class _Family(_StandIn):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if depends_on_parameters((args, kwargs)):
            made = self._original(*(1.0 for _ in args), **dict.fromkeys(kwargs, 1.0))
            del made.a, made.b
        else:
            made = self._original(*plain(args), **plain(kwargs))
        made.dist, made.args, made.kwds = self, args, kwargs
        return made

    def _traced(self, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        family, law = self._original, LAWS.get(self._original.name)
        stock = getattr(sys.modules["scipy.stats"], str(family.name), None)
        known = law and type(stock) is type(family) and (stock.a, stock.b) == (family.a, family.b)  # type: ignore[union-attr]
        if not law or not known or not (method in (*_DENSITIES, "support") or (method in _TAILS and law.tail(method))):
            return super()._traced(method, args, kwargs)
        discrete = hasattr(family, "pmf")
        names = [] if method == "support" else ["k" if discrete else "x"]
        names += [*(family.shapes or "").replace(",", " ").split(), "loc", *([] if discrete else ["scale"])]
        getattr(family, method)(*(1.0 for _ in args), **dict.fromkeys(kwargs, 1.0))  # Raises if the call is wrong.
        given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, args, strict=False)), **kwargs}
        values = [given[name] for name in names] + [1.0] * discrete
        if method == "support":
            return _support(law, *map(floats, values))
        formula = partial(_evaluate, law, method, discrete)
        return entrywise(formula, *values) if any_selection(values) else formula(*values)


def _support(law: Law, *values: Any) -> tuple[Any, Any]:
    *shapes, loc, scale = values
    low, high = law.support(*shapes) if callable(law.support) else law.support
    spoilt = _nan_unless(law.valid(*shapes) & (scale > 0))
    # Infinite ends stay apart from the scale, whose gradient they would spoil.
    ends = [np.where(np.isinf(end), end, np.nan_to_num(end, posinf=0, neginf=0) * scale + loc) for end in (low, high)]
    return ends[0] + spoilt, ends[1] + spoilt


def _nan_unless(valid: Any) -> Any:
    """Something to add. A `where` around the value itself would make its whole gradient pay for guards."""
    return np.where(valid, 0.0, np.nan)


def _unless(condition: Any, instead: Any, value: Any) -> Any:
    if not depends_on_parameters(condition) and not np.any(condition):
        return value
    return np.where(condition, instead, value)


def _evaluate(law: Law, method: str, discrete: bool, *values: Any) -> Any:
    x, *shapes, loc, scale = values = tuple(map(floats, values))
    shape = np.broadcast_shapes(*(value.shape for value in values))
    z = (x - loc) / scale
    low, high = law.support(*shapes) if callable(law.support) else law.support
    if method in _DENSITIES:
        value = law.log_density(z, *shapes) - np.log(scale)
        outside: Any = z != np.floor(z) if discrete else False
        if depends_on_parameters(low) or np.any(low != -np.inf):
            outside = outside | (z <= low if law.open else z < low)
        if depends_on_parameters(high) or np.any(high != np.inf):
            outside = outside | (z > high)
        logged = method.startswith("log")
        value = _unless(outside, -np.inf if logged else 0.0, value if logged else np.exp(value))
    else:
        tail: Any = law.tail(method)
        nothing, everything = (-np.inf, 0.0) if method.startswith("log") else (0.0, 1.0)
        below, above = (nothing, everything) if method.endswith("cdf") else (everything, nothing)
        value = tail(np.floor(z) if discrete else z, *shapes)
        value = _unless(z >= high, above, _unless(z < low if discrete else z <= low, below, value))
    valid = law.valid(*shapes) & (scale > 0) & (z == z)
    return (value + np.broadcast_to(_nan_unless(valid), shape))[()]


class _JointFamily(_StandIn):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not depends_on_parameters((args, kwargs)):
            return _FrozenJoint(self._original(*plain(args), **plain(kwargs)))
        if self._name not in JOINT_LAWS:
            refuse(f"scipy.stats.{self._name} has no compiled form")
        kwargs.pop("seed", None)
        # Whether SciPy copies an array or keeps it varies, so one that changes later is refused.
        return _OpenJoint(self, *mapped(_kept, (args, kwargs)))

    def _traced(self, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if self._name not in JOINT_LAWS or method not in _DENSITIES:
            return super()._traced(method, args, kwargs)
        return _joint(self._name, method, args, kwargs)


def _joint(name: str, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    value = JOINT_LAWS[name](*args, **kwargs)
    return value if method.startswith("log") else np.exp(value)


def _kept(value: Any) -> Any:
    return alias(value.copy(), value) if isinstance(value, TracedArray) else value


class _FrozenJoint(_StandIn):
    def _traced(self, method: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if self._name not in JOINT_LAWS or method not in _DENSITIES:
            return super()._traced(method, args, kwargs)
        arguments = [getattr(self._original, name) for name in FROZEN_ARGUMENTS[self._name]]
        return _joint(self._name, method, (*args, *kwargs.values(), *arguments), {})


class _OpenJoint:
    """A multivariate distribution frozen with arguments that depend on the parameters."""

    def __init__(self, family: _JointFamily, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        self._family, self._args, self._kwargs = family, args, kwargs

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in _DENSITIES:
            refuse(RANDOM if name == "rvs" else f"scipy.stats.{self._family._name}.{name} has no compiled form")
        method = getattr(self._family, name)
        return lambda x: method(x, *self._args, **self._kwargs)


# SciPy's newer classes: the family that each is, its arguments, and the family's location and scale from those.
_NEW_STYLE: dict[str, tuple[str, dict[str, Any], Callable[..., tuple[Any, Any]]]] = {
    "Normal": ("norm", {"mu": 0.0, "sigma": 1.0}, lambda mu, sigma: (mu, sigma)),
    "StandardNormal": ("norm", {}, lambda: (0.0, 1.0)),
    "Uniform": ("uniform", {"a": None, "b": None}, lambda a, b: (a, floats(b) - floats(a))),
}
_OLD_NAMES = {"logpdf": "logpdf", "pdf": "pdf", "cdf": "cdf", "logcdf": "logcdf", "ccdf": "sf", "logccdf": "logsf"}


def is_new_style(kind: type) -> bool:
    return kind.__name__ in _NEW_STYLE and str(kind.__module__).startswith("scipy.stats.")


class NewStyle:
    """An instance of `scipy.stats.Normal` or the like."""

    def __init__(self, kind: type, arguments: dict[str, Any]) -> None:
        self._kind, self._arguments = kind, arguments

    @classmethod
    def make(cls, kind: type, /, **arguments: Any) -> "NewStyle":
        return cls(kind, mapped(_kept, arguments))

    @classmethod
    def of(cls, original: Any) -> "NewStyle":
        return cls(type(original), {name: getattr(original, name) for name in _NEW_STYLE[type(original).__name__][1]})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "sample":
            refuse(RANDOM)
        return self._arguments[name] if name in self._arguments else partial(self._call, name)

    def _call(self, method: str, /, *args: Any, **kwargs: Any) -> Any:
        if not depends_on_parameters((self._arguments, args, kwargs)):
            return call_known(getattr(self._kind(**plain(self._arguments)), method), *args, **kwargs)
        if method not in _OLD_NAMES or len(args) != 1 or kwargs:
            refuse(f"scipy.stats.{self._kind.__name__}.{method} has no compiled form with these arguments")
        name, defaults, place = _NEW_STYLE[self._kind.__name__]
        family = _Family(getattr(sys.modules["scipy.stats"], name))
        return getattr(family, _OLD_NAMES[method])(*args, *place(**{**defaults, **self._arguments}))
