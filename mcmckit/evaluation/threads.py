"""One BLAS thread for the sampler's own matrices, and the caller's setting for the user's function.

The sampler's matrices are small. Threads gain them nothing, and on a busy machine make them many times slower.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Setting:
    """It belongs to the whole process, so the first run to begin changes it and the last to end restores it."""

    def __init__(self) -> None:
        self.lock, self.runs = threading.Lock(), 0
        self.callers: list[tuple[Any, int]] = []

    def apply(self, *, callers: bool) -> None:
        for library, threads in self.callers:
            library.set_num_threads(threads if callers else 1)


_SETTING = _Setting()


@contextmanager
def one_thread() -> Iterator[None]:
    from threadpoolctl import ThreadpoolController

    with _SETTING.lock:
        if not _SETTING.runs:
            libraries = ThreadpoolController().select(user_api="blas").lib_controllers
            _SETTING.callers = [
                (library, library.num_threads) for library in libraries if (library.num_threads or 1) > 1
            ]
            _SETTING.apply(callers=False)
        _SETTING.runs += 1
    try:
        yield
    finally:
        with _SETTING.lock:
            _SETTING.runs -= 1
            if not _SETTING.runs:
                _SETTING.apply(callers=True)
                _SETTING.callers = []


@contextmanager
def callers_threads() -> Iterator[None]:
    _SETTING.apply(callers=True)
    try:
        yield
    finally:
        _SETTING.apply(callers=False)
