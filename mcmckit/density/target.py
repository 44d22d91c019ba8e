"""`Target`: all that describes a density."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from mcmckit._types import Array
from mcmckit.density.bounds import check_names, read_start, read_support
from mcmckit.density.guess import start_from
from mcmckit.density.integer import Integer
from mcmckit.density.patchwork import PartlyWhole
from mcmckit.density.periodic import Periodic
from mcmckit.density.space import Space
from mcmckit.density.supports import Box
from mcmckit.errors import InputError, InputTypeError

RESERVED = ("chain", "draw")  # ArviZ's names for the first two axes.


class Target:
    """An unnormalized log-density, with its parameters' shapes, names and supports.

    Args:
        log_density: The log of the density, up to a constant. It returns a number, `(number, {name: extra})` or
            `(number, extra, ...)`. `-inf` means zero density, and so does NaN, which the report counts.
        start: A point of positive density. With a number or a 1-D array the function gets the same, and the draws
            are named "x". With a dict it gets keyword arguments of those shapes, and the draws carry those names.
            It may be left out where `bounds` gives every parameter and its shape.
        bounds: Shaped like `start`. Each entry is None, `(low, high)` or a support such as `Simplex()`.
        args: Further positional arguments: after the point, or before the keyword arguments of a dict `start`.
        kwargs: Further keyword arguments.
        names: A name for each element of an array `start`. The function still gets one array.
        gradient: The gradient of `log_density`, with the same arguments, shaped like `start`.
        vectorized: The functions take a batch, with one more leading axis on each parameter, and return a batch.
    """

    def __init__(
        self,
        log_density: Callable[..., Any],
        start: Any = None,
        *,
        bounds: Any = None,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        names: Sequence[str] | None = None,
        gradient: Callable[..., Any] | None = None,
        vectorized: bool = False,
    ) -> None:
        if not callable(log_density):
            raise InputTypeError(
                f"log_density must be a function, not {type(log_density).__name__}. Pass the function itself, "
                "without calling it; of a scipy.stats distribution, pass its logpdf."
            )
        if getattr(log_density, "_unbound", False):
            raise InputTypeError(
                f"{log_density.__name__} is a model. Call it with its data, and sample what it returns."
            )
        if gradient is not None and not callable(gradient):
            raise InputTypeError(f"gradient must be a function or None, not {gradient!r}.")
        self._guessed = start is None
        if start is None:
            named = names is not None and isinstance(bounds, Mapping)
            start = (
                [start_from(bounds.get(name, (None, None))) for name in names or ()] if named else start_from(bounds)
            )
        self.log_density, self.gradient, self.vectorized = log_density, gradient, vectorized
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self.kwargs = dict(kwargs or {})
        self.bounds, self.names = bounds, None if names is None else [names] if isinstance(names, str) else list(names)
        self._dims: dict[str, list[str]] = {}
        self._coords: dict[str, Array] = {}
        self._keywords = isinstance(start, Mapping)
        starts = self._read_starts(start)
        self._scalar = not self._keywords and np.ndim(start) == 0
        self._space = Space([(name, value.shape, support) for name, value, support in self._read_supports(starts)])
        self._start = self._space.admit(np.concatenate([value.ravel() for value in starts.values()]))
        _check_precision(self._space, self._start)

    @property
    def start(self) -> Any:
        """The start, as the function gets it."""
        return self._present(self._start.copy())

    def _started_at(self, start: Any) -> Self:
        """The same target from another start. A dict may give some of the parameters only."""
        named = self._space.split(self._start)
        if isinstance(start, Mapping):
            check_names(start, list(named), "start")
            for name, value in start.items():
                if (new := read_start(name, value)).shape not in ((), named[name].shape):
                    raise InputError(f"The start of {name} has shape {new.shape}. It must be {named[name].shape}.")
                named[name] = np.broadcast_to(new, named[name].shape)
            values = self._space.join(named)
        elif (values := read_start("x", start).ravel()).size != self._space.size:
            raise InputError(f"start has {values.size} numbers, but the target has {self._space.size}.")
        moved = copy.copy(self)
        moved._start, moved._guessed = self._space.admit(values), False
        return moved

    def _read_starts(self, start: Any) -> dict[str, Array]:
        if self._keywords:
            if self.names is not None:
                raise InputError("names is for an array start. A dict start has its names already.")
            starts = {name: read_start(name, value) for name, value in start.items()}
            _check_new_names(list(starts), "start")
            for name in starts.keys() & self.kwargs.keys():
                raise InputError(f"{name!r} is in both start and kwargs. Keep it in start to sample it.")
            return starts
        value = read_start("x", start)
        if value.ndim > 1:
            raise InputError(
                f"start has shape {value.shape}. Give one point, not one for each chain: a number or a 1-D array. "
                'For a parameter that is a matrix, name it: start={"w": matrix}.'
            )
        if self.names is None:
            return {"x": value}
        if len(self.names) != value.size:
            raise InputError(f"names has {len(self.names)} entries and start has {value.size}. Give one name each.")
        _check_new_names(self.names, "names")
        return {name: np.array(element) for name, element in zip(self.names, value.ravel(), strict=True)}

    def _read_supports(self, starts: dict[str, Array]) -> list[tuple[str, Array, Any]]:
        bounds = self.bounds
        if isinstance(bounds, Mapping):
            check_names(bounds, list(starts), "bounds")
        elif bounds is None:
            bounds = {}
        elif self._keywords:
            raise InputTypeError(f"start is a dict, so bounds must be one too: {{{next(iter(starts))!r}: (0, None)}}.")
        elif self.names is None:
            bounds = {"x": bounds}
        elif isinstance(bounds, Sequence) and len(bounds) == len(starts) and not any(map(np.isscalar, bounds)):
            bounds = dict(zip(starts, bounds, strict=True))
        else:
            box = read_support("x", (len(starts),), bounds)
            if isinstance(box, Integer | Periodic):
                return [(name, value, read_support(name, (), box)) for name, value in starts.items()]
            if not isinstance(box, Box):
                raise InputError(f"{box!r} covers a whole array, which names would split. Leave names out.")
            bounds = dict(zip(starts, zip(box.low, box.high, strict=True), strict=True))
        return [(name, value, read_support(name, value.shape, bounds.get(name))) for name, value in starts.items()]

    def _name_draws(
        self, parameters: dict[str, Array], extras: dict[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """The parameters and the extras as the user knows them."""
        return parameters, extras

    def _present(self, values: Any) -> Any:
        """Values, `(..., size)`, in the form of `start`. A single number is a float, not a 0-d array."""
        space = self._space
        if space.hides and space.whole.any():
            return self._present_integers(values)
        if not self._keywords:
            return values[..., 0][()] if self._scalar else values
        if values.ndim > 1:
            return self._space.split(values)
        return {
            p.name: values[p.values].reshape(p.shape) if p.shape else values[p.values.start]
            for p in self._space.parameters
        }

    def _present_integers(self, values: Any) -> Any:
        space = self._space
        if self._keywords:
            return {name: array[()] for name, array in space.split(values).items()}
        if space.whole.all():
            return (values[..., 0] if self._scalar else values).astype(np.int64)[()]
        if type(values) is np.ndarray and values.ndim == 1:
            values = values.view(PartlyWhole)
            values.whole = space.whole
        return values

    def _flatten(self, point: Any, source: str, count: int | None = None) -> Array:
        """The inverse of `_present`, for what a user's function returned: one point, or `count` of them."""
        leading = () if count is None else (count,)
        try:
            if self._keywords and isinstance(point, Mapping):
                return self._space.join(point, leading)
            if point is None or (count is not None and np.shape(point)[:1] != leading):
                raise TypeError
            return np.asarray(point, dtype=float).reshape(*leading, self._space.size)
        except (KeyError, TypeError, ValueError):
            wanted = ", ".join(f"{p.name} of shape {(*leading, *p.shape)}" for p in self._space.parameters)
            raise InputTypeError(f"{source} returned {point!r}. It must be shaped like the start: {wanted}.") from None

    def _arguments(self, values: Any) -> tuple[tuple[Any, ...], dict[str, Any]]:
        """What the user's functions are called with at these values."""
        if self._keywords:
            return self.args, self._present(values) | self.kwargs
        return (self._present(values), *self.args), self.kwargs

    def _bind(self, function: Callable[..., Any]) -> Callable[[Array], Any]:
        """One of the user's functions as a function of values alone."""
        if not (self._keywords or self._scalar or self.args or self.kwargs or self._space.hides):
            return function

        def bound(values: Array) -> Any:
            args, kwargs = self._arguments(values)
            return function(*args, **kwargs)

        return bound


def _check_new_names(names: list[str], argument: str) -> None:
    if not names:
        raise InputError(f"{argument} is empty. Give at least one parameter.")
    for index, name in enumerate(names):
        if not isinstance(name, str) or not name:
            raise InputTypeError(f"{argument} has the name {name!r}. Name each parameter with a string.")
        if name in RESERVED or name in names[:index]:
            why = "ArviZ uses for an axis" if name in RESERVED else "is used twice"
            raise InputError(f"{argument} has the name {name!r}, which {why}. Rename that parameter.")


def _check_precision(space: Space, start: Array) -> None:
    """Refuse a bound so remote, such as -1e30 for "none", that distances from it can't tell values apart."""
    again = space.constrain(space.unconstrain(start[None]) * (1 + np.finfo(float).eps))[0][0]
    for index in np.flatnonzero(~space.periodic & ~(np.abs(again - start) <= 1e-5 * np.maximum(np.abs(start), 1))):
        raise InputError(
            f"A bound of {space.value_labels()[index]} is so far from its start, {start[index]}, that float64 can't "
            "resolve it there. Write None for an open end."
        )
