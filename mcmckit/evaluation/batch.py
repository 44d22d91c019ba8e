"""A batch of evaluated points: what evaluation returns, and the state of a set of chains."""

from typing import NamedTuple

import numpy as np

from mcmckit._types import Array


class Batch(NamedTuple):
    """Points with all that is known about them. Every field has one row for each point."""

    points: Array
    """Unconstrained coordinates, `(n, dim)`."""
    values: Array
    """The user's coordinates, `(n, size)`."""
    log_density: Array
    """Of the unconstrained point, so with the Jacobian, `(n,)`. Finite or -inf."""
    log_jacobian: Array
    extras: Array
    """What the function returned beside the density, flattened, `(n, width)`."""
    gradient: Array | None = None
    """Of `log_density`, `(n, dim)`, where it was asked for."""

    def take(self, rows: Array | slice) -> "Batch":
        """The batch of the given rows."""
        return Batch._make(None if field is None else field[rows] for field in self)

    def updated(self, chosen: Array, other: "Batch") -> "Batch":
        """This batch, with the rows of `other` where `chosen` is true."""
        column = chosen[:, None]
        return Batch._make(
            None if new is None or old is None else np.where(chosen if old.ndim == 1 else column, new, old)
            for new, old in zip(other, self, strict=True)
        )


def concatenate(batches: list[Batch]) -> Batch:
    """One batch with the rows of all."""
    return Batch._make(
        None if any(field is None for field in fields) else np.concatenate(fields)
        for fields in zip(*batches, strict=True)
    )
