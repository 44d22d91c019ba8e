"""The memory behind an array and its views. JAX's arrays are immutable, so a write replaces the contents."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from mcmckit._types import Array
from mcmckit.evaluation.tracing.functions import entry
from mcmckit.evaluation.tracing.recording import constant, record, refuse
from mcmckit.evaluation.tracing.symbols import is_symbolic
from mcmckit.evaluation.tracing.ufuncs import convert


def lifted(value: Any) -> Any:
    """Real data as a symbol, so that the turns of a loop over it are traced once. Anything else as it is."""
    is_data = type(value) is np.float64 or (type(value) is np.ndarray and value.dtype == np.float64)
    return constant(value) if is_data else value


class Storage:
    """An array that is known (NumPy) or depends on the parameters (a symbol).

    Single entries are kept aside until the whole is read, so a loop that fills an array costs one operation.
    """

    def __init__(self, contents: Any, locked: str | None = None) -> None:
        self._contents = contents
        self._entries: dict[int, Any] = {}
        self.shape: tuple[int, ...] = contents.shape
        self.dtype = contents.dtype
        self.locked = locked  # Why it can't be written to.
        self.writes = 0
        self._sources: list[tuple[Storage, int]] = []

    @cached_property
    def positions(self) -> Array:
        return np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)

    @property
    def known(self) -> bool:
        return not self._entries and not is_symbolic(self._contents)

    def may_share(self, source: "Storage") -> None:
        """NumPy might have made this a view of `source`, so nothing may depend on whether it did."""
        self.locked = "it writes to an array that may be a view of another; copy it first"
        self._sources += [(source, source.writes), *source._sources]

    def _check_fresh(self) -> None:
        if any(source.writes != writes for source, writes in self._sources):
            refuse("it reads an array that may be a view of one that has since changed; copy it first")

    def read(self) -> Any:
        self._check_fresh()
        if self._entries:
            positions = sorted(self._entries)
            values = record(convert, [lifted(self._entries[position]) for position in positions], self.dtype)
            self._contents, self._entries = record(_scatter, self._contents, np.array(positions), values), {}
        if is_symbolic(self._contents):
            return self._contents
        view = self._contents.view()
        view.flags.writeable = False
        return view

    def read_entry(self, position: int) -> Any:
        self._check_fresh()
        if position in self._entries:
            return self._entries[position]
        if is_symbolic(self._contents):
            return record(entry, self._contents, *map(constant, np.unravel_index(position, self.shape)))
        return self._contents.flat[position]

    def replace(self, contents: Any) -> None:
        self._count_write()
        self._contents, self._entries = contents, {}

    def write(self, positions: Array, value: Any) -> None:
        """Set the entries at these flat positions, broadcasting `value` over them."""
        self._count_write()
        if not is_symbolic(value):
            filled = np.empty(positions.shape, self.dtype)
            filled[...] = value
            value = filled[()]
            if self.known:
                self._contents.flat[positions.ravel()] = filled.ravel()
                return
        elif value.dtype != self.dtype:
            value = record(convert, value, self.dtype)
        if positions.ndim == 0 and value.ndim == 0:
            self._entries[int(positions)] = value
        else:
            self._contents = record(_scatter, self.read(), positions, value)

    def _count_write(self) -> None:
        if self.locked:
            refuse(self.locked)
        self.writes += 1


def _scatter(contents: Any, positions: Array, value: Any) -> Any:
    while value.ndim > positions.ndim:
        value = value.squeeze(0)
    values = jnp.broadcast_to(value, positions.shape).ravel()
    # Where a position repeats NumPy keeps the last value, and XLA any of them.
    unique, from_end = np.unique(positions.ravel()[::-1], return_index=True)
    if not np.array_equal(unique, positions.ravel()):
        values = values[positions.size - 1 - from_end]
    if len(unique) < contents.size:
        values = jnp.ravel(contents).at[unique].set(values, unique_indices=True, indices_are_sorted=True)
    return values.reshape(contents.shape)
