"""A record of everything that evaluation returned.

A run is a fixed function of its seed and of these numbers. So feeding them back brings any sampler, at any stage of
warm-up or after, to the very state it was in, without calling the density and without storing any object.
"""

import math
import time
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mcmckit._types import Array

CHUNK_SECONDS = 0.2  # A batch is evaluated in pieces of about this long, so that a save can come in the middle.
KINDS = "fib"  # Floats, integers and booleans are all stored as float64.


class Diverged(BaseException):
    """The run asks for other points than it did before: the arithmetic, or mcmckit itself, has changed.

    It is no `Exception`, so that nothing on its way takes it for a failure of the user's function.
    """


class Journal:
    """A stream of numbers: read from `past` until that ends, and written from then on."""

    def __init__(
        self, past: Iterable[Array], length: int, on_read: Callable[[], None], on_write: Callable[[], None]
    ) -> None:
        self._past, self._held, self._length = iter(past), np.empty(0), length
        self._on_read, self._on_write = on_read, on_write
        self.position = 0
        """How far `past` has been read."""
        self.unsaved: list[Array] = []
        self.unsaved_size = 0
        self.paused = False
        """While this is set, nothing is read or written."""
        self.probes: list[tuple[list[float], float]] = []
        """The first and the latest few points, with their log-densities as the user's function gave them."""
        self._chunk = 1

    @property
    def replaying(self) -> bool:
        return self.position < self._length

    def _read(self, count: int) -> Array:
        if self.position + count > self._length:
            raise Diverged
        while len(self._held) < count:
            self._held = np.concatenate([self._held, next(self._past)])
        numbers, self._held = self._held[:count].copy(), self._held[count:]
        self.position += count
        self._on_read()
        return numbers

    def _write(self, numbers: Array) -> None:
        self.unsaved.append(numbers)
        self.unsaved_size += len(numbers)
        self._on_write()

    def _begin(self, inputs: Sequence[Array]) -> None:
        """Each entry begins with a checksum of what was asked."""
        checksum = 0
        for array in inputs:
            checksum = zlib.crc32(array.tobytes(), checksum)
        if not self.replaying:
            self._write(np.array([checksum], dtype=float))
        elif self._read(1)[0] != checksum:
            raise Diverged

    def rows(
        self,
        values: Array,
        width: int,
        compute: Callable[[Array], Array],
        on_replay: Callable[[int], None],
        together: int,
    ) -> Array:
        """`compute(values)`, `(n, width)`, whose rows don't depend on each other. `together` are done at once."""
        if self.paused:
            return compute(values)
        self._begin([values])
        seconds = CHUNK_SECONDS * min(together, 20)  # Workers wait for each other at the end of a piece.
        done = min(len(values), (self._length - self.position) // width)
        on_replay(done)
        parts = [self._read(done * width).reshape(done, width)] if done else []
        while done < len(values):
            if self.replaying:
                raise Diverged
            began, size = time.monotonic(), self._chunk * together
            parts.append(compute(values[done : done + size]))
            if (took := time.monotonic() - began) > 2 * seconds or len(parts[-1]) == size:
                self._chunk = max(1, min(8 * self._chunk, int(self._chunk * seconds / (took + 1e-6))))
            done += len(parts[-1])
            self._write(parts[-1].ravel().copy())
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, width)), *parts])

    def arrays(self, inputs: Sequence[Array], compute: Callable[[], Sequence[Array]]) -> list[Array]:
        """`compute()`, all or nothing."""
        if self.paused:
            return list(compute())
        self._begin(inputs)
        if self.replaying:
            return [self._read_array() for _ in range(int(self._read(1)[0]))]
        results = list(compute())
        numbers: list[Sequence[float] | Array] = [[len(results)]]
        for array in results:
            numbers += [[KINDS.index(array.dtype.kind), array.ndim, *array.shape], array.ravel()]
        self._write(np.concatenate(numbers, dtype=float))
        return results

    def _read_array(self) -> Array:
        kind, ndim = self._read(2).astype(int)
        shape = tuple(self._read(ndim).astype(int))
        return self._read(math.prod(shape)).reshape(shape).astype((float, np.int64, bool)[kind])

    def note(self, values: Array, log_density: Array) -> None:
        """Keep a point of a batch, by which to recognise the density later."""
        if len(values) and math.isfinite(log_density[-1]):
            self.probes[3:] = [*self.probes[3:][-2:], (values[-1].tolist(), float(log_density[-1]))]
