"""What is needed of any kind of workers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from mcmckit.evaluation.workers.job import Order, Reply


@dataclass(frozen=True)
class Death:
    """Stands for the reply of a worker that died."""

    cause: str
    final: bool = False
    """The pool can't replace its workers."""


Outcomes = list[tuple[int, Reply | Death]]


class Pool(ABC):
    """Takes numbered orders, at most `size` at a time, and gives back what came of each."""

    size: int
    tries = 3
    """How often a point is tried before it is blamed for its workers' deaths."""
    order_seconds = 0.5
    """The longest that an order should take: long against sending it, short against the wait for the last one."""

    def open(self, key: str, payload: Callable[[], bytes]) -> None:
        """Get ready for a job."""
        self._key, self._payload = key, payload

    @abstractmethod
    def submit(self, orders: dict[int, Order]) -> None: ...

    @abstractmethod
    def collect(self, timeout: float) -> Outcomes:
        """What has finished, after waiting for at most about `timeout` seconds."""

    @abstractmethod
    def abandon(self) -> None:
        """Give up the orders that are out."""

    @abstractmethod
    def close(self, holders: set[str]) -> None:
        """Leave nothing of the job behind. `holders` are the workers that are known to have it."""
