"""The worker's side: the jobs that this process holds, and the top-level functions that pools call."""

import os
import pickle
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from mcmckit.evaluation.quiet import no_runtime_warnings
from mcmckit.evaluation.workers.blas import Blas
from mcmckit.evaluation.workers.job import Job, Order, Reply
from mcmckit.evaluation.workers.parcel import Parcel
from mcmckit.evaluation.written import double_precision

IDLE_SECONDS = 600.0  # A job unused for this long is dropped, in case its driver died. A live one sends it again.
FORGET_PAUSE = 0.01  # Keeps a worker busy, so that the next request to forget goes to another.


@dataclass
class _Held:
    payload: bytes = b""
    expires: bool = True
    job: Job | None = None
    blas: Blas | None = None
    driver: int | None = None
    """The driver's process, if the job is its own and no copy."""
    keeper: threading.Thread | None = None
    serving: set[int] = field(default_factory=set)
    used: float = field(default_factory=time.monotonic)
    lock: threading.Lock = field(default_factory=threading.Lock)
    dropped: threading.Event = field(default_factory=threading.Event)


_held: dict[str, _Held] = {}


def _name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@contextmanager
def hosting(key: str, job: Job, blas: Blas) -> Iterator[None]:
    """Share the driver's own job with any workers that are its threads."""
    _held[key] = _Held(job=job, blas=blas, driver=os.getpid())
    try:
        yield
    finally:
        del _held[key]


def keep(key: str, payload: bytes, expires: bool) -> None:
    _held.setdefault(key, _Held(payload, expires))


def forget(key: str, pause: float = FORGET_PAUSE) -> str:
    """Drop this worker's copy of a job, and say which worker it is."""
    if (held := _held.get(key)) is not None and held.driver != os.getpid():
        _held.pop(key, None)
        held.dropped.set()
        if held.keeper is not None:
            held.keeper.join()
    time.sleep(pause)
    return _name()


def _attend(key: str, held: _Held, blas: Blas, ready: threading.Event) -> None:
    """Hold the settings that are the whole process's, for as long as the job stays."""
    try:
        with blas.one_thread(), no_runtime_warnings():
            ready.set()
            while not held.dropped.wait(IDLE_SECONDS / 10):
                if held.expires and not held.serving and time.monotonic() - held.used > IDLE_SECONDS:
                    _held.pop(key, None)
                    break
    finally:
        ready.set()


def _load(payload: bytes) -> Job:
    try:
        if b"jax._src" in payload:
            import jax  # noqa: F401  # Its arrays would be loaded as float32 otherwise.
        with double_precision():
            job: Job = pickle.loads(payload)
    except Exception as error:
        error.add_note("Raised while a worker loaded log_density. It needs the same modules as this process.")
        raise
    with no_runtime_warnings(), Blas().one_thread():
        job.check()
    return job


def _opened(key: str, held: _Held) -> tuple[Job, Blas]:
    with held.lock:
        if held.job is None or held.blas is None:
            held.job, held.blas, held.payload = _load(held.payload), Blas(), b""
        if held.keeper is None and held.driver != os.getpid():
            ready = threading.Event()
            keeper = threading.Thread(target=_attend, args=(key, held, held.blas, ready), daemon=True)
            keeper.start()
            held.keeper = keeper
            ready.wait()
        return held.job, held.blas


def serve(order: Order) -> Reply:
    """Carry out an order. Whatever goes wrong is in the reply."""
    if order.payload is not None:
        keep(order.key, order.payload, expires=True)
    held = _held.get(order.key)
    reply = Reply(_name(), missed=held is None)
    if held is None:
        return reply
    held.serving.add(threading.get_ident())
    try:
        with np.errstate(all="ignore"):
            job, blas = _opened(order.key, held)
            with blas.one_thread():
                began = time.perf_counter()
                job.fill(order, reply, held.lock)
                reply.seconds = time.perf_counter() - began
    except BaseException as error:
        reply.error = Parcel(error)
        if held.job is None and held.expires:
            _held.pop(order.key, None)
    held.used = time.monotonic()
    held.serving.discard(threading.get_ident())
    return reply
