"""Checking a user's gradient against finite differences."""

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import DensityError
from mcmckit.evaluation.evaluator import Evaluator

STEPS = np.array([1e-2, 1e-4, 1e-6])  # One of these suits a rough, a smooth or a sharply curved density.
TOLERANCE = 1e-3


def check_gradient(evaluator: Evaluator) -> None:
    """Raise `DensityError` if the user's gradient is wrong at the start or close by.

    The second point matters where the start is a mode, since a zero gradient has no sign to get wrong.
    """
    start = evaluator.start.points[0]
    offset = 0.1 * evaluator.scales * (1.5 + np.sin(np.arange(evaluator.dim)))
    for point in (start, start + offset):
        _check_at(evaluator, point)


def _check_at(evaluator: Evaluator, point: Array) -> None:
    dim, here = evaluator.dim, evaluator(point[None])
    if here.log_density[0] == -np.inf:
        return
    given = evaluator.written.gradient(here.values)
    claimed = evaluator.space.pull_back(here.points, given)[0]
    suspects, found = np.flatnonzero(~evaluator.space.discrete), np.zeros(dim)
    for step in STEPS:
        widths = step * evaluator.scales[suspects]
        shifts = np.eye(dim)[suspects] * widths[:, None]
        up, down = evaluator(np.vstack([point + shifts, point - shifts])).log_density.reshape(2, -1)
        found[suspects] = (up - down) / (2 * widths)
        # A kink at the point makes the two one-sided slopes differ, and any slope between them is right.
        doubt = (np.abs(up + down - 2 * here.log_density) + 1e-14 * np.abs(here.log_density)) / widths
        allowed = TOLERANCE * (np.abs(found[suspects]) + 1e-3 / evaluator.scales[suspects]) + doubt
        suspects = suspects[np.isfinite(up - down) & ~(np.abs(found - claimed)[suspects] <= allowed)]
        if not suspects.size:
            return
    index = suspects[0]
    if evaluator.space.size == dim and not evaluator.space.hides:  # Quote both in the user's coordinates.
        base = evaluator.space.pull_back(here.points, 0 * given)[0]
        slope = evaluator.space.pull_back(here.points, np.ones_like(given))[0] - base
        claimed, found = given[0], (found - base) / slope
    raise DensityError(
        f"gradient is wrong for {evaluator.space.point_labels()[index]}: it gives {claimed[index]:.6g} where finite "
        f"differences give {found[index]:.6g}, at {evaluator.space.describe(here.values[0])}. Correct it, or leave "
        "it out."
    )
