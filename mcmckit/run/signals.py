"""Ctrl-C and SIGTERM around a checkpoint. Outside the main thread, which alone gets signals, this does nothing."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Terminated(BaseException):
    """SIGTERM arrived. It is delivered again once the checkpoint is saved."""


@contextmanager
def _handling(numbers: list[signal.Signals], handler: Callable[[int, Any], None]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in numbers if in_main and signal.getsignal(number) not in (None, signal.SIG_IGN)]
    before = [signal.signal(number, handler) for number in ours]
    try:
        yield
    finally:
        for number, earlier in zip(ours, before, strict=True):
            signal.signal(number, earlier)


@contextmanager
def shielded() -> Iterator[None]:
    """Hold both signals back until the block ends."""
    arrived: list[int] = []
    try:
        with _handling([signal.SIGINT, signal.SIGTERM], lambda number, _: arrived.append(number)):
            yield
    finally:
        for number in arrived[:1]:
            signal.raise_signal(number)


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Turn SIGTERM into `Terminated` within the block, and pass it on to its earlier handler afterwards."""
    arrived: list[int] = []

    def terminate(number: int, _: Any) -> None:
        arrived.append(number)
        if len(arrived) == 1:
            raise Terminated

    try:
        with _handling([signal.SIGTERM], terminate):
            yield
    finally:
        for number in arrived[:1]:
            signal.raise_signal(number)
