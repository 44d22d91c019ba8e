"""The parameters of a target, laid end to end in the user's coordinates and in unconstrained ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.bounds import label
from mcmckit.density.patchwork import Patchwork
from mcmckit.density.periodic import wrapped
from mcmckit.density.supports import Box, Support
from mcmckit.errors import InputError

WIDE, FEW_RUNS = 32, 6  # A box this wide is cut where its kind of bounds changes, if that gives so few pieces.
DESCRIBED = 12  # Elements of a parameter that a message spells out.


@dataclass(frozen=True)
class Parameter:
    """A named array, and its place among the values and among the unconstrained coordinates."""

    name: str
    shape: Shape
    support: Support
    values: slice
    free: slice


class Space:
    """Maps between `points`, which are unconstrained, `(n, dim)`, and `values`, the user's own, `(n, size)`."""

    def __init__(self, parameters: Sequence[tuple[str, Shape, Support]]) -> None:
        self.parameters: list[Parameter] = []
        self.size = self.dim = 0
        for name, shape, support in parameters:
            size, dim = self.size + math.prod(shape), self.dim + support.dim(shape)
            self.parameters.append(Parameter(name, shape, support, slice(self.size, size), slice(self.dim, dim)))
            self.size, self.dim = size, dim
        elements = [element for parameter in self.parameters for element in _elements(parameter)]
        self._pieces = [run for piece in _join_boxes(elements) for run in _runs(piece)]
        self.logarithmic = np.concatenate([p.support.logarithmic(p.shape) for p in self._pieces])
        """Which coordinates act through an exponential, so that a short way in them is a long way in the values."""
        self.levels = np.concatenate([p.support.levels(p.shape) for p in self._pieces])
        self.discrete = self.levels > 0
        """Which coordinates stand for integers, `(dim,)`."""
        self.ranges = np.concatenate([p.support.ranges(p.shape) for p in self._pieces])
        self.whole = np.concatenate([p.support.whole(p.shape) for p in self._pieces])
        """Which values are integers, `(size,)`."""
        self.periodic = np.concatenate([p.support.periodic(p.shape) for p in self._pieces])
        self.hides = bool(self.whole.any() or self.periodic.any())
        """Whether many points give one value."""
        self.integers = {p.name for p in self.parameters if self.whole[p.values].all()}
        self.thin = any(p.support.dim(p.shape) < math.prod(p.shape) for p in self.parameters)
        """Whether the values are tied to each other, as those of a simplex are."""

    def constrain(self, points: Array, xp: Any = np) -> tuple[Array, Array]:
        """The values of points, and the log Jacobian determinant at each."""
        parts = [piece.support.constrain(points[:, piece.free], piece.shape, xp) for piece in self._pieces]
        if len(parts) == 1:
            return parts[0]
        return xp.concatenate([values for values, _ in parts], axis=1), sum((t for _, t in parts[1:]), parts[0][1])

    def wrap(self, values: Array) -> Array:
        """With periodic values brought into their ranges."""
        return np.where(self.periodic, wrapped(values, *self.ranges.T), values) if self.hides else values

    def unconstrain(self, values: Array, rng: "np.random.Generator | None" = None) -> Array:
        """The points of values that lie inside the supports. `rng` draws among the points that give one value."""
        if rng is not None and self.hides:
            return np.hstack([p.support.lift(values[:, p.values], p.shape, rng) for p in self._pieces])
        return np.hstack([piece.support.unconstrain(values[:, piece.values], piece.shape) for piece in self._pieces])

    def contains(self, values: Array) -> Array:
        """Which values lie strictly inside the supports."""
        first, *rest = (piece.support.contains(values[:, piece.values], piece.shape) for piece in self._pieces)
        return np.logical_and.reduce([first, *rest]) if rest else first

    def pull_back(self, points: Array, gradient: Array) -> Array:
        """Turn a gradient in the values into that of the unconstrained log-density."""
        return np.hstack([p.support.pull_back(points[:, p.free], gradient[:, p.values], p.shape) for p in self._pieces])

    def split(self, values: Array) -> dict[str, Array]:
        """Named arrays from values, keeping any leading axes. Integers get their type."""
        named = {p.name: values[..., p.values].reshape((*values.shape[:-1], *p.shape)) for p in self.parameters}
        return named | {name: named[name].astype(np.int64) for name in self.integers}

    def join(self, named: Mapping[str, Any], leading: Shape = ()) -> Array:
        """The inverse of `split`."""
        parts = [np.reshape(named[p.name], (*leading, math.prod(p.shape))) for p in self.parameters]
        return np.concatenate(parts, axis=-1, dtype=float)

    def admit(self, start: Array) -> Array:
        """The start, moved just inside where it is on a bound. A start outside is refused."""
        admitted = start.copy()
        for p in self.parameters:
            value = p.support.nudge(start[None, p.values], p.shape)
            if not p.support.contains(value, p.shape)[0]:
                raise InputError(_outside(p, value[0]))
            admitted[p.values] = value[0]
        return admitted

    def value_labels(self) -> list[str]:
        """A name for each column of the values."""
        return [label(p.name, p.shape, index) for p in self.parameters for index in range(math.prod(p.shape))]

    def point_labels(self) -> list[str]:
        """For each unconstrained coordinate, the name of what it governs."""
        return [
            label(p.name, p.shape, index) if p.support.dim(p.shape) == math.prod(p.shape) else p.name
            for p in self.parameters
            for index in range(p.support.dim(p.shape))
        ]

    def describe(self, value: Array) -> str:
        """One row of values, for a message."""
        shown = {name: array.tolist() if array.size <= DESCRIBED else None for name, array in self.split(value).items()}
        return ", ".join(
            f"{p.name} = {shown[p.name] if shown[p.name] is not None else _elided(value[p.values])}"
            for p in self.parameters
        )


def _elided(value: Array) -> str:
    return f"[{', '.join(f'{element:.6g}' for element in value[:DESCRIBED])}, ...]"


def _outside(parameter: Parameter, value: Array) -> str:
    support = parameter.support
    if isinstance(support, Box):
        index = int(np.argmin((value > support.low) & (value < support.high)))
        return (
            f"The start of {label(parameter.name, parameter.shape, index)}, {value[index]}, is outside its bounds "
            f"({support.low[index]}, {support.high[index]}). Start inside them, or widen them."
        )
    return f"The start of {parameter.name}, {value.reshape(parameter.shape).tolist()}, must be {support.rule}."


def _elements(parameter: Parameter) -> list[Parameter]:
    """A vector with supports of several kinds as its elements, so that their boxes can be joined."""
    if not isinstance(patchwork := parameter.support, Patchwork):
        return [parameter]
    ends = accumulate((part.dim(()) for part in patchwork.parts), initial=parameter.free.start)
    return [
        Parameter(parameter.name, (), part, slice(at, at + 1), slice(*free))
        for at, (part, free) in enumerate(zip(patchwork.parts, pairwise(ends), strict=True), parameter.values.start)
    ]


def _join_boxes(parameters: list[Parameter]) -> list[Parameter]:
    """Neighbouring boxes as one, since a NumPy call costs the same for one element as for a hundred."""
    pieces: list[Parameter] = []
    for p in parameters:
        if pieces and isinstance(p.support, Box) and isinstance(box := pieces[-1].support, Box):
            last = pieces.pop()
            joined = Box(np.r_[box.low, p.support.low], np.r_[box.high, p.support.high])
            values, free = slice(last.values.start, p.values.stop), slice(last.free.start, p.free.stop)
            pieces.append(Parameter(last.name, joined.low.shape, joined, values, free))
        else:
            pieces.append(p)
    return pieces


def _runs(piece: Parameter) -> list[Parameter]:
    """A wide box in parts, so that its many free elements don't pay for the maps of a few bounded ones."""
    box = piece.support
    if not isinstance(box, Box) or len(box.low) < WIDE:
        return [piece]
    cuts = np.flatnonzero(np.diff(np.isfinite([box.low, box.high]).sum(axis=0))) + 1
    if not 0 < len(cuts) < FEW_RUNS:
        return [piece]
    return [
        Parameter(
            piece.name,
            (end - at,),
            Box(box.low[at:end], box.high[at:end]),
            *(slice(whole.start + at, whole.start + end) for whole in (piece.values, piece.free)),
        )
        for at, end in pairwise([0, *cuts.tolist(), len(box.low)])
    ]
