"""Processes of our own, for `workers=n`."""

import os
import signal
import threading
import time
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import replace
from typing import Any

from mcmckit.evaluation.workers.job import Order, Reply
from mcmckit.evaluation.workers.pool import Death, Outcomes, Pool
from mcmckit.evaluation.workers.resident import serve

THREADED = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in THREADED} | {"VECLIB_MAXIMUM_THREADS": "1"}
WATCH_SECONDS = 0.2  # How long a worker may outlive a driver that was killed.


def _begin(driver: int) -> None:
    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A terminal sends Ctrl-C to all. It is the driver's to act on.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Local(Pool):
    """An executor for each process, so that a death costs one worker and is traced to one order."""

    order_seconds = 0.2

    def __init__(self, size: int) -> None:
        self.size = size
        self._executors: dict[int, Any] = {}
        self._informed: set[int] = set()
        self._out: dict[Future[Reply], tuple[int, int]] = {}

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self._payload()  # What can't be sent is refused before anything starts.
        for slot in set(range(self.size)) - self._executors.keys():
            self._executors[slot] = ProcessPoolExecutor(1, initializer=_begin, initargs=(os.getpid(),), env=ONE_THREAD)
            self._executors[slot].submit(int)  # All start up together, whatever the size of the first batch.

    def _stop(self, slot: int) -> None:
        self._informed.discard(slot)
        if slot in self._executors:
            self._executors[slot].shutdown(kill_workers=True)
            del self._executors[slot]

    def submit(self, orders: dict[int, Order]) -> None:
        self._start()
        free = sorted(self._executors.keys() - {slot for _, slot in self._out.values()})
        for (ticket, order), slot in zip(orders.items(), free[: len(orders)], strict=True):
            sent = order if slot in self._informed else replace(order, payload=self._payload())
            self._informed.add(slot)
            try:
                future = self._executors[slot].submit(serve, sent)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            self._out[future] = ticket, slot

    def collect(self, timeout: float) -> Outcomes:
        outcomes: Outcomes = []
        for future in wait(self._out, timeout, FIRST_COMPLETED).done:
            ticket, slot = self._out.pop(future)
            try:
                outcomes.append((ticket, future.result()))
            except BrokenExecutor as error:
                self._stop(slot)
                codes = str(error).partition("exit codes of the workers are {")[2].partition("}")[0]
                outcomes.append((ticket, Death(codes or type(error).__name__)))
        return outcomes

    def abandon(self) -> None:
        while self._out:
            self._stop(self._out.popitem()[1][1])

    def close(self, holders: set[str]) -> None:
        for slot in list(self._executors):
            self._stop(slot)
