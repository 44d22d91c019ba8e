"""Overflow at far points is routine. The report counts what comes of it, in place of a stream of warnings."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_lock, _filters, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def no_runtime_warnings() -> Iterator[None]:
    """The filters belong to the whole process, so the first thread in changes them and the last out restores them."""
    global _users
    with _lock:
        if not _users:
            _filters.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _filters.close()
