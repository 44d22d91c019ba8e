"""Reactions written as text, such as "S + I -> 2 I", and the tables that the simulators read."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError

MAX_ORDER = 16  # The product of this many counts, each below 2**53, can't overflow.
_ARROW = re.compile("-+>|→|⟶")
_TERM = re.compile(r"(\d{1,9})?\s*\*?\s*([^\W\d]\w*)")


@dataclass(frozen=True, eq=False)
class Scheme:
    """The shape of a network, without its rates.

    The simulators append a species whose count is always 1, which pads the rows of `factors` and `touched`.
    Reaction j has the propensity rate[j] * scale[j] * prod_k min(x[factors[j, k]] - offsets[j, k], cap).
    """

    equations: tuple[str, ...]
    species: tuple[str, ...]
    needs: Array
    """`(reactions, species)`: the counts on the left of each arrow."""
    changes: Array
    """`(reactions, species)`: right less left."""
    scale: Array
    factors: Array
    offsets: Array
    cap: float
    touched: Array
    """The species that each reaction changes, by `amounts`."""
    amounts: Array

    def ways(self, states: Array) -> Array:
        """`(reactions, n)`: the products in the propensities, for states of shape `(species + 1, n)`."""
        terms = np.minimum(states[self.factors] - self.offsets[..., None], self.cap)
        return np.asarray(terms.prod(axis=1))


def padded(states: Array) -> Array:
    """States `(n, species)` as floats, with the species that is always 1."""
    wide = np.ones((len(states), states.shape[1] + 1))
    wide[:, :-1] = states
    return wide


@functools.lru_cache(maxsize=64)
def parse(equations: tuple[str, ...], species: tuple[str, ...], cap: float = math.inf) -> Scheme:
    """Read the equations. At most `cap` members of a species can react at once, as at a queue's one server."""
    for name in species:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"start names the species {name!r}. Use letters, digits and _, with no digit first.")
    sides = np.array([_sides(equation, species) for equation in equations], dtype=np.int64)
    needs, changes = sides[:, 0], sides[:, 1] - sides[:, 0]
    for equation, need, change in zip(equations, needs, changes, strict=True):
        if not change.any():
            raise InputError(f"The reaction {equation!r} changes nothing. Mend it or drop it.")
        if need.sum() > MAX_ORDER:
            raise InputError(f"The reaction {equation!r} has over {MAX_ORDER} reactants. Split it into steps.")
    factors, offsets = _table([[(i, k) for i in np.flatnonzero(row) for k in range(row[i])] for row in needs], species)
    touched, amounts = _table([[(i, row[i]) for i in np.flatnonzero(row)] for row in changes], species)
    scale = np.array([1 / math.prod(map(math.factorial, row)) for row in needs.tolist()])
    return Scheme(equations, species, needs, changes, scale, factors, offsets, cap, touched, amounts)


def _table(rows: list[list[tuple[Any, Any]]], species: tuple[str, ...]) -> tuple[Array, Array]:
    width = max(1, *map(len, rows))
    table = np.array([row + [(len(species), 0)] * (width - len(row)) for row in rows])
    return table[..., 0].astype(np.uint32), table[..., 1].astype(float)  # Unsigned indices spare numba a test.


def _sides(equation: str, species: tuple[str, ...]) -> list[list[int]]:
    if "<" in equation or len(sides := _ARROW.split(equation)) != 2:
        raise InputError(
            f"The reaction {equation!r} needs exactly one arrow, as in 'S + I -> 2 I' or '-> X'. "
            "Write a reversible reaction as two."
        )
    return [_counts(side.strip(), equation, species) for side in sides]


def _counts(side: str, equation: str, species: tuple[str, ...]) -> list[int]:
    counts = dict.fromkeys(species, 0)
    for term in [] if side in ("", "0", "∅") else side.split("+"):
        if not (match := _TERM.fullmatch(term.strip())):
            raise InputError(f"Can't read {term.strip()!r} in {equation!r}. Write terms such as 'X' or '2 X'.")
        if match[2] not in counts:
            raise InputError(
                f"The reaction {equation!r} has the unknown species {match[2]!r}. "
                f"Add it to start, which has {', '.join(species)}."
            )
        counts[match[2]] += int(match[1] or 1)
    return list(counts.values())
