"""Loops that numba compiles where it is installed, and that run as plain Python, with the same results, where not."""

import functools
import importlib.util
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mcmckit._cores import core_count


@functools.cache
def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


class Loop:
    """A function of arrays and numbers. numba is loaded at its first call, and keeps the machine code on disk."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.plain = function

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        import numba

        try:
            compiled: Callable[..., Any] = numba.njit(cache=True, nogil=True, error_model="numpy")(self.plain)
        except RuntimeError:  # There is no folder that numba may write to.
            compiled = numba.njit(nogil=True, error_model="numpy")(self.plain)
        return compiled

    def __call__(self, *args: Any) -> Any:
        return (self.compiled if has_numba() else self.plain)(*args)


def in_threads(work: Callable[[int], Any], count: int) -> list[Any]:
    """`work(0)`, ..., `work(count - 1)`, on every core where compiled loops let go of the interpreter's lock."""
    cores = core_count()
    if min(count, cores) < 2:
        return [work(index) for index in range(count)]
    with ThreadPoolExecutor(min(count, cores)) as pool:
        return list(pool.map(work, range(count)))
