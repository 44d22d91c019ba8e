"""Summarising periodic parameters, whose draws may lie on both sides of the seam."""

import math
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.density.periodic import circular_mean, wrapped
from mcmckit.density.space import Space
from mcmckit.diagnostics._long import LONG

Circles = dict[str, list[tuple[int, float, float]]]
"""By parameter: the flat index and the two ends of each periodic element."""


def circles(space: Space) -> Circles:
    return {
        p.name: [
            (int(index), float(space.ranges[p.values][index, 0]), float(space.ranges[p.values][index, 1]))
            for index in np.flatnonzero(space.periodic[p.values])
        ]
        for p in space.parameters
        if space.periodic[p.values].any()
    }


def unwrapped(draws: dict[str, Array], circles: Circles) -> dict[str, Array]:
    """The draws with each seam moved opposite the circular mean."""
    moved = dict(draws)
    for name, elements in circles.items():
        if draws[name].size:
            flat = draws[name].reshape(*draws[name].shape[:2], -1).copy()
            for index, low, high in elements:
                _move_seam(flat[..., index], low, high)
            moved[name] = flat.reshape(draws[name].shape)
    return moved


def seamless(values: Array, space: Space) -> Array:
    """`unwrapped`, for values `(chains, draws, size)`."""
    moved = values.copy() if space.periodic.any() else values
    for index in np.flatnonzero(space.periodic):
        _move_seam(moved[..., index], *space.ranges[index])
    return moved


def _move_seam(values: Array, low: float, high: float) -> None:
    """In place, for one scalar `(chains, draws)`, and a piece at a time."""
    pieces = -(-values.size // LONG)
    centre, half = circular_mean(values[:, ::pieces], low, high)[0], (high - low) / 2
    for piece in np.array_split(values, pieces, axis=1):
        piece[:] = wrapped(piece, centre - half, centre + half)


def with_circular_moments(table: Any, draws: dict[str, Array], circles: Circles) -> Any:
    """A summary, whose rows are the scalars of `draws` in order, with circular means and deviations."""
    row = 0
    for name, array in draws.items():
        for index, low, high in circles.get(name, []) if array.size else []:
            moments = circular_mean(array.reshape(*array.shape[:2], -1)[..., index], low, high)
            table.loc[table.index[row + index], ["mean", "sd"]] = [float(moment) for moment in moments]
        row += math.prod(array.shape[2:])
    return table
