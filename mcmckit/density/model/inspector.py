"""A careful run of a model: it checks every part, and records it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.bounds import read_support
from mcmckit.density.integer import Integer
from mcmckit.density.model.data import as_numbers, positions, read_observed
from mcmckit.density.model.recorder import Dims, Recorder
from mcmckit.density.model.sites import Observed, Unknown
from mcmckit.density.periodic import Periodic
from mcmckit.density.supports import Box, Support
from mcmckit.density.target import RESERVED
from mcmckit.dist._base import Distribution
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError, InputTypeError


class Impossible(InputError):
    """The model has zero density at these values. Others may do better."""


class Inspector(Recorder):
    """`choose(name, typical, support)` gives each parameter its value. `data` replaces the model's own, by name."""

    def __init__(self, choose: Callable[[str, Array, Support], Array], data: Mapping[str, Any]) -> None:
        self._choose, self._data = choose, data
        self.estimated = False
        self.unknowns: dict[str, Unknown] = {}
        self.observed: dict[str, Observed] = {}
        self.shapes: dict[str, Shape] = {}
        self.dims: dict[str, list[str]] = {}
        self.labels: dict[str, Array] = {}
        self.factors: list[str] = []

    def coords(self, **labels: Any) -> None:
        for axis, entries in labels.items():
            self.labels[axis] = np.array(entries if hasattr(entries, "__array__") else list(entries))
            if self.labels[axis].ndim != 1 or len(set(self.labels[axis].tolist())) != len(self.labels[axis]):
                raise InputError(f"The labels of the axis {axis} must be a list in which no label comes twice.")

    def _declare(self, name: str, shape: Shape, dims: Dims) -> None:
        if not isinstance(name, str) or not name:
            raise InputTypeError(f"Each part of a model takes its name first, as a string, not {name!r}.")
        if name in self.shapes or name in RESERVED:
            why = "is used twice" if name in self.shapes else "is ArviZ's name for an axis"
            raise InputError(f"The name {name!r} {why}. Give each part of the model a name of its own.")
        self.shapes[name] = shape
        if dims is not None:
            self.dims[name] = axes = _axes(dims)
            if len(axes) != len(shape) or len(set(axes)) != len(axes):
                raise InputError(f"{name} has shape {shape} and dims {axes}. Give each axis one name of its own.")

    def finish(self) -> None:
        """Check what only the whole model shows."""
        sizes = {axis: (len(labels), "its coords") for axis, labels in self.labels.items()}
        for name, axes in self.dims.items():
            for axis, size in zip(axes, self.shapes[name], strict=True):
                if axis in self.shapes or axis in RESERVED:
                    raise InputError(f"{axis!r} names an axis of {name}, but is taken. Rename the axis.")
                if (first := sizes.setdefault(axis, (size, name)))[0] != size:
                    raise InputError(f"The axis {axis} has {size} entries in {name}, but {first[0]} in {first[1]}.")

    def param(self, name: str, prior: Any, shape: int | Shape | None = None, dims: Dims = None) -> Any:
        law = _checked(name, prior)
        if shape is None and dims is not None and all(axis in self.labels for axis in _axes(dims)):
            shape = tuple(len(self.labels[axis]) for axis in _axes(dims))
        full = full_shape(name, law, shape)
        self._declare(name, full, dims)
        support = _support(name, law, full)
        typical = np.broadcast_to(law._typical(), full)
        value = np.array(self._choose(name, typical, support), dtype=float)
        if law.discrete and (value == np.floor(value)).all():
            value = value.astype(np.int64)
        self.unknowns[name] = Unknown(name, value, support, prior=law)
        if not np.isfinite(terms := law._guarded(value[()])).all():
            raise Impossible(f"The prior of {name} is zero at {positions(name, ~np.isfinite(terms), value)}.")
        return value[()]

    def observe(self, name: str, distribution: Any, data: Any, dims: Dims = None) -> Any:
        law = _checked(name, distribution)
        data, self.estimated = self._data.get(name, data), self.estimated or law._estimated
        array = None if data is None else read_observed(name, data)
        shape = law.shape if array is None else array.shape
        self._declare(name, shape, dims)
        if array is None:
            self.observed[name] = Observed(None, None, None, shape)
            return None
        if not _broadcasts(law.shape, shape):
            raise InputError(
                f"The data of {name} has shape {shape}, but its distribution has shape {law.shape}. The "
                "distribution's parameters must broadcast to the data: check their lengths, and look for a column "
                "(n, 1) where (n,) is meant."
            )
        self.observed[name] = site = _observed(name, law, array)
        if not np.isfinite(terms := site.terms(law, site.filled)).all():
            bad = np.zeros(shape[: len(shape) - law.event_ndim], dtype=bool)
            bad.flat[slice(None) if site.present is None else site.present] = ~np.isfinite(terms)
            raise Impossible(f"The likelihood of {positions(name, bad, array)} is zero or NaN.")
        return array

    def derived(self, name: str, value: Any, dims: Dims = None) -> Any:
        if value is None or (array := as_numbers(value)) is None:
            raise InputTypeError(f"The derived value {name} is {value!r}. It must be a number or an array of them.")
        self._declare(name, array.shape, dims)
        return value

    def factor(self, name: str, log_term: Any) -> None:
        self._declare(name, (), None)
        self.factors.append(name)
        if not np.isfinite(total := np.sum(log_term)):
            raise Impossible(f"The factor {name} is {total}.")


def full_shape(name: str, law: Distribution, shape: int | Shape | None) -> Shape:
    """A parameter's whole shape. `shape` may leave out the axes of an event."""
    if shape is None:
        return law.shape
    sizes = np.atleast_1d(shape)
    if sizes.size and (sizes.dtype.kind not in "iu" or sizes.ndim != 1 or (sizes < 1).any()):
        raise InputError(f"The shape of {name} is {shape!r}. Give a positive whole number, or a tuple of them.")
    given, event = tuple(sizes.tolist()), law.shape[len(law.shape) - law.event_ndim :]
    for full in (given, given + event):
        if _broadcasts(law.shape, full):
            return full
    raise InputError(f"{name} has shape {given}, but its prior has shape {law.shape}, which doesn't broadcast to it.")


def _axes(dims: Any) -> list[str]:
    return [dims] if isinstance(dims, str) else list(dims)


def _broadcasts(shape: Shape, onto: Shape) -> bool:
    return len(shape) <= len(onto) and all(a in (1, b) for a, b in zip(shape[::-1], onto[::-1], strict=False))


def _checked(name: str, distribution: Any) -> Distribution:
    try:
        law = as_distribution(distribution)
        law._check()
    except InputTypeError as error:
        raise InputTypeError(f"In the distribution of {name}: {error}") from None
    except InputError as error:
        raise Impossible(f"In the distribution of {name}: {error}") from None
    return law


def _support(name: str, law: Distribution, shape: Shape) -> Support:
    if law.discrete:
        return read_support(name, shape, Integer(*law.support))
    if law._periodic:
        return Periodic(*law.support)
    if isinstance(law.support, Support):
        return read_support(name, shape, law.support)
    low, high = (np.broadcast_to(np.asarray(end, dtype=float), shape).ravel() for end in law.support)
    return Box(low, high)


def _observed(name: str, law: Distribution, data: Array) -> Observed:
    event_axes = tuple(range(-law.event_ndim, 0))
    holes = np.isnan(data)
    missing = np.asarray(holes.all(axis=event_axes))
    if not law._allows_gaps and (partly := holes.any(axis=event_axes) & ~missing).any():
        raise InputError(
            f"The data of {name} is partly missing in {positions(name, np.asarray(partly))}. A vector, matrix or path "
            "must be observed whole or not at all: drop it, or observe its known part under their own distribution."
        )
    gapped = law._allows_gaps and holes.any()
    filled = np.where(holes, law._typical(), data) if holes.any() and not gapped else data
    if (outside := ~np.asarray(law._contains(filled)) & ~missing).any():
        support = (
            law.support if isinstance(law.support, Support) or np.ndim(law.support[0] + law.support[1]) == 0 else ""
        )
        raise Impossible(
            f"The data {positions(name, np.asarray(outside), data)} is outside the support of its "
            f"{type(law).__name__} distribution{', whole numbers' if law.discrete else ''} {support}".rstrip()
            + ". Correct the data, or choose a distribution that allows it."
        )
    present = np.flatnonzero(~missing) if missing.any() else None
    return Observed(data, filled.astype(int if law.discrete and not gapped else float), present, data.shape)
