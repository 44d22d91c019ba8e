"""A Dask cluster. This is imported only when a client is given."""

import queue
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import KilledWorker, WorkerPlugin

from mcmckit.evaluation.workers.job import Order
from mcmckit.evaluation.workers.pool import Death, Outcomes, Pool
from mcmckit.evaluation.workers.resident import forget, keep, serve

RECOUNT_SECONDS = 2.0  # Clusters grow and shrink.


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands this to each worker once, those that join later included."""

    def __init__(self, key: str, payload: bytes) -> None:
        self.key, self.payload = key, payload

    def setup(self, worker: Any) -> None:
        keep(self.key, self.payload, expires=False)
        self.payload = b""

    def teardown(self, worker: Any) -> None:
        forget(self.key, pause=0)


class Cluster(Pool):
    """Each thread of the cluster counts as a worker."""

    tries = 2  # The scheduler has tried several workers before it reports a death.
    order_seconds = 1.0

    def __init__(self, client: Any) -> None:
        self._client = client
        self._out: dict[str, tuple[int, Any]] = {}
        self._finished: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._count()

    def _count(self) -> None:
        self.size, self._counted = max(1, sum(self._client.nthreads().values())), time.monotonic()

    def open(self, key: str, payload: Callable[[], bytes]) -> None:
        super().open(key, payload)
        self._client.register_plugin(_Delivery(key, payload()), name=key)

    def submit(self, orders: dict[int, Order]) -> None:
        keys = [f"mcmckit-{self._key}{ticket:08d}" for ticket in orders]
        for ticket, future in zip(orders, self._client.map(serve, list(orders.values()), key=keys), strict=True):
            self._out[future.key] = ticket, future
            future.add_done_callback(lambda done: self._finished.put(done.key))

    def collect(self, timeout: float) -> Outcomes:
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            self._count()
        keys = []
        with suppress(queue.Empty):
            keys.append(self._finished.get(timeout=timeout))
            while True:
                keys.append(self._finished.get_nowait())
        done = dict(self._out.pop(key) for key in keys if key in self._out)
        with suppress(KilledWorker):
            return list(self._client.gather(done).items()) if done else []
        return [(ticket, _outcome(future)) for ticket, future in done.items()]

    def abandon(self) -> None:
        futures, self._out = [future for _, future in self._out.values()], {}
        if futures:
            with suppress(Exception):  # The scheduler may be gone, and the error that says so matters more.
                self._client.cancel(futures)

    def close(self, holders: set[str]) -> None:
        with suppress(Exception):
            self._client.unregister_worker_plugin(self._key)


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except KilledWorker:
        return Death("Dask reports KilledWorker")
