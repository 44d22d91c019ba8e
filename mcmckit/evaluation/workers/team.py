"""The driver's side: the workers of one run, as `Written` and `Compiled` see them."""

import itertools
import math
import sys
import time
import uuid
from collections.abc import Callable
from concurrent import futures
from contextlib import ExitStack
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputTypeError
from mcmckit.evaluation.workers.blas import Blas
from mcmckit.evaluation.workers.borrowed import Executor, Mapped, Multiprocessing
from mcmckit.evaluation.workers.dispatch import Dispatch
from mcmckit.evaluation.workers.job import Job, Order
from mcmckit.evaluation.workers.local import Local
from mcmckit.evaluation.workers.pool import Pool
from mcmckit.evaluation.workers.resident import hosting
from mcmckit.evaluation.written import Written

WORTH_SENDING = 0.05  # Seconds. A quicker compiled batch doesn't repay each worker's compilation.


def _pool_for(workers: Any) -> Pool:
    if isinstance(workers, int):
        return Local(workers)
    if (dask := sys.modules.get("distributed")) and isinstance(workers, dask.Client):
        from mcmckit.evaluation.workers.cluster import Cluster

        return Cluster(workers)
    if (pools := sys.modules.get("multiprocessing.pool")) and isinstance(workers, pools.Pool):
        return Multiprocessing(workers)
    return Executor(workers) if isinstance(workers, futures.Executor) else Mapped(workers)


class Team:
    """Evaluates batches on workers. None is started, and nothing is sent, until the first batch."""

    def __init__(self, workers: Any) -> None:
        self._pool, self._key, self._tickets = _pool_for(workers), uuid.uuid4().hex, itertools.count()
        self._cleanup = ExitStack()
        self._job: Job | None = None
        self._pickled: bytes | None = None
        self._holders: set[str] = set()
        self._row_seconds: dict[str, float] = {}
        self._probes: dict[int, tuple[Array, list[Array]]] = {}
        self._piece_seconds: dict[int, float] = {}

    @property
    def size(self) -> int:
        return self._pool.size

    def close(self) -> None:
        self._cleanup.close()
        self._job = self._pickled = None

    def _payload(self) -> bytes:
        if self._pickled is None:
            import cloudpickle

            try:
                self._pickled = cloudpickle.dumps(self._job)
            except Exception as error:
                raise InputTypeError(
                    f"log_density, or its data, can't be sent to workers ({error}). Open files, locks and connections "
                    "inside the function, or give workers a ThreadPoolExecutor."
                ) from error
        return self._pickled

    def _open(self, written: Written) -> None:
        job = Job(written.target, written.extras, written.seed, written.noisy, written.start, written.start_log_density)
        self._job, self._blas = job, Blas()
        self._cleanup.callback(lambda: self._pool.close(self._holders))
        self._cleanup.enter_context(hosting(self._key, job, self._blas))
        self._pool.open(self._key, self._payload)

    def spread(self, written: Written, kind: Any, values: Array, size: int = 1) -> list[Array] | None:
        """Evaluate rows, and leave `written` as a loop would have. None if the workers can't run compiled code."""
        if self._job is None:
            self._open(written)
        budget, probe = written.budget, self._probes[size] if kind == "compiled" else None
        order = Order(self._key, kind, values, budget.evaluations, written.noise.particles, probe=probe)

        def describe(row: int) -> str:
            return written.target._space.describe(values[row]) + f" and the next {size - 1} points" * (size > 1)

        dispatch = Dispatch(self._pool, order, size, budget.deadline, self._tickets, self._payload, describe)
        try:
            with self._blas.one_thread():  # For workers that are threads of this process.
                dispatch.run(self._row_seconds.get(kind))
        finally:
            self._holders |= {reply.worker for reply in dispatch.replies.values()}
            replies = [dispatch.replies[row] for row in sorted(dispatch.replies) if row <= dispatch.stop]
            budget.evaluations += sum(reply.evaluations for reply in replies)
        parts = []
        for reply in replies:
            if reply.excused is not None and isinstance(reply.excused.error, Exception):
                written.last_error = reply.excused.error
            if reply.error is not None:
                raise reply.error.error
            if reply.arrays is None:
                return None
            parts.append(reply.arrays)
        self._row_seconds[kind] = sum(reply.seconds for reply in replies) / len(values)
        return [np.concatenate(columns) for columns in zip(*parts, strict=True)]

    def compiled(
        self, written: Written, evaluate: Callable[[Array, int], list[Array]], values: Array, size: int
    ) -> list[Array]:
        """`evaluate(values, size)`, on the workers if that pays. The clock may choose: the numbers are the same."""
        if len(values) <= size:
            return evaluate(values, size)
        if size not in self._probes:
            piece = values[:size].copy()
            self._probes[size] = piece, evaluate(piece, size)
            began = time.perf_counter()
            evaluate(piece, size)  # Again, now that it is compiled.
            self._piece_seconds[size] = time.perf_counter() - began
        if self._piece_seconds[size] * len(values) / size >= WORTH_SENDING:
            if (arrays := self.spread(written, "compiled", values, size)) is not None:
                return arrays
            self._piece_seconds[size] = -math.inf
        return evaluate(values, size)
