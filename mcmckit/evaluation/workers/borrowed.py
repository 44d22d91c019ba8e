"""The user's own executors and pools, which are left running."""

import time
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from mcmckit.evaluation.workers.job import Order
from mcmckit.evaluation.workers.pool import Death, Outcomes, Pool
from mcmckit.evaluation.workers.resident import forget, serve

SIZE_ATTRIBUTES = ("size", "num_workers", "_max_workers", "_processes", "ncpus")
UNKNOWN_SIZE = 32  # Too many orders cost little, and too few leave workers idle.
FORGET_ROUNDS, FORGET_SECONDS = 10, 2.0  # A pool can't be told which worker to use, so all are asked several times.


class Mapped(Pool):
    """Anything with `map`. That is called from the driver's own thread, as MPI may require."""

    def __init__(self, pool: Any) -> None:
        self._pool = pool
        sizes = (getattr(pool, name, None) for name in SIZE_ATTRIBUTES)
        self.size = next((size for size in sizes if isinstance(size, int) and size > 0), UNKNOWN_SIZE)
        self._waiting: dict[int, Order] = {}

    def submit(self, orders: dict[int, Order]) -> None:
        self._waiting |= orders

    def collect(self, timeout: float) -> Outcomes:
        orders, self._waiting = self._waiting, {}
        return list(zip(orders, self._pool.map(serve, list(orders.values())), strict=True))

    def abandon(self) -> None:
        self._waiting = {}

    def _forget(self, timeout: float) -> set[str]:
        return set(self._pool.map(forget, [self._key] * self.size))

    def close(self, holders: set[str]) -> None:
        end = time.monotonic() + FORGET_SECONDS
        with suppress(Exception):  # A broken pool holds nothing, and the error that broke it matters more.
            for _ in range(FORGET_ROUNDS):
                if holders and (left := end - time.monotonic()) > 0:
                    holders = holders - self._forget(left)


class Executor(Mapped):
    """A `concurrent.futures.Executor`."""

    def __init__(self, pool: Any) -> None:
        super().__init__(pool)
        self._out: dict[Future[Any], int] = {}

    def _call(self, function: Any, argument: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future = self._pool.submit(function, argument)
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def submit(self, orders: dict[int, Order]) -> None:
        for ticket, order in orders.items():
            self._out[self._call(serve, order)] = ticket

    def collect(self, timeout: float) -> Outcomes:
        outcomes: Outcomes = []
        for future in wait(self._out, timeout, FIRST_COMPLETED).done:
            ticket = self._out.pop(future)
            try:
                outcomes.append((ticket, future.result()))
            except BrokenExecutor as error:
                outcomes.append((ticket, Death(type(error).__name__, final=True)))
        return outcomes

    def abandon(self) -> None:
        while self._out:
            self._out.popitem()[0].cancel()

    def _forget(self, timeout: float) -> set[str]:
        return {
            future.result() for future in wait([self._call(forget, self._key) for _ in range(self.size)], timeout)[0]
        }


class Multiprocessing(Executor):
    """A `multiprocessing.Pool`, which replaces a dead worker but would wait for ever for its answer."""

    def __init__(self, pool: Any) -> None:
        super().__init__(pool)
        self._processes = set(pool._pool)
        self._dead = {process for process in self._processes if process.exitcode}
        self._calls: dict[Future[Any], Any] = {}

    def _call(self, function: Any, argument: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._calls = {earlier: call for earlier, call in self._calls.items() if not earlier.done()}
        self._calls[future] = self._pool.apply_async(function, (argument,), {}, future.set_result, future.set_exception)
        return future

    def collect(self, timeout: float) -> Outcomes:
        # A dead process stays on the pool's list for a while, and must count only once.
        watched = (self._processes | set(self._pool._pool)) - self._dead
        died = {process for process in watched if process.exitcode}
        self._processes, self._dead = watched - died, self._dead | died
        codes = [process.exitcode for process in died]
        if not codes:
            return super().collect(timeout)
        lost: Outcomes = [(ticket, Death(f"exit code {codes[0]}")) for ticket in self._out.values()]
        self.abandon()
        return lost

    def abandon(self) -> None:
        for future, call in self._calls.items():
            if not future.done():
                with suppress(KeyError):
                    del self._pool._cache[call._job]  # Or else the user's `join` might never return.
        self._out, self._calls = {}, {}
