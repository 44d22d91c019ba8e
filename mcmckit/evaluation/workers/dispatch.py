"""One batch's passage through a pool: cut into orders, tried again after a death, and put back in order."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from mcmckit.errors import MCMCKitError
from mcmckit.evaluation.budget import BudgetEnded
from mcmckit.evaluation.workers.job import Order, Reply
from mcmckit.evaluation.workers.pool import Death, Pool

POLL_SECONDS = 0.05  # How soon `max_time` and a silent death are noticed.
BLIND_WAVES = 4  # Orders for each worker, while the cost of a point is unknown.


@dataclass(frozen=True)
class Share:
    """A run of rows, and its history."""

    begin: int
    end: int
    deaths: int = 0
    missed: bool = False


def cut(count: int, unit: int, pool: Pool, row_seconds: float | None) -> list[Share]:
    """Near-equal shares of whole units, the same number for each worker."""
    units = -(-count // unit)
    each = -(-units // pool.size)
    waves = BLIND_WAVES if row_seconds is None else math.ceil(each * unit * row_seconds / pool.order_seconds)
    shares = min(units, max(1, waves) * pool.size)
    edges = [min(count, unit * (index * units // shares)) for index in range(shares + 1)]
    return [Share(begin, end) for begin, end in pairwise(edges)]


@dataclass
class Dispatch:
    """Carries out one order of any length."""

    pool: Pool
    order: Order
    unit: int
    deadline: float
    tickets: Iterator[int]
    payload: Callable[[], bytes]
    describe: Callable[[int], str]

    def __post_init__(self) -> None:
        self.replies: dict[int, Reply] = {}
        """By first row."""
        self.stop = len(self.order.values)
        """Rows after a failure aren't wanted. Those before it are, as a loop would raise the first failure."""
        self._waiting: deque[Share] = deque()
        self._out: dict[int, Share] = {}

    def run(self, row_seconds: float | None) -> None:
        self._waiting.extend(cut(self.stop, self.unit, self.pool, row_seconds))
        try:
            while self._waiting or any(share.begin < self.stop for share in self._out.values()):
                if time.monotonic() > self.deadline:
                    raise BudgetEnded("time")
                self._send()
                for ticket, outcome in self.pool.collect(POLL_SECONDS):
                    self._receive(self._out.pop(ticket), outcome)
        finally:
            self.pool.abandon()

    def _is_last_try(self, share: Share) -> bool:
        return share.deaths == self.pool.tries - 1

    def _send(self) -> None:
        orders = {}
        while self._waiting and len(self._out) < self.pool.size:
            # A last try runs alone, so that the right point is blamed.
            if self._out and any(map(self._is_last_try, (self._waiting[0], next(iter(self._out.values()))))):
                break
            ticket = next(self.tickets)
            self._out[ticket] = share = self._waiting.popleft()
            orders[ticket] = replace(
                self.order,
                values=self.order.values[share.begin : share.end],
                spent=self.order.spent + share.begin,
                seconds=self.deadline - time.monotonic(),
                payload=self.payload() if share.missed else None,
            )
        if orders:
            self.pool.submit(orders)

    def _receive(self, share: Share, outcome: Reply | Death) -> None:
        if isinstance(outcome, Death):
            if share.begin < self.stop:
                self._retry(share, outcome)
        elif not outcome.missed:
            self.replies[share.begin] = outcome
            if outcome.arrays is None:
                self.stop = min(self.stop, share.begin)
                self._waiting = deque(other for other in self._waiting if other.begin < self.stop)
        elif share.begin < self.stop:
            self._waiting.appendleft(replace(share, missed=True))

    def _retry(self, share: Share, death: Death) -> None:
        where = self.describe(share.begin)
        if death.final:
            raise MCMCKitError(
                f"A worker died ({death.cause}) during the batch that holds {where}, and this executor can't replace "
                "it. Give workers a number or a Dask client, which can."
            )
        if self._is_last_try(share):
            raise MCMCKitError(
                f"A worker died ({death.cause}) on each of {self.pool.tries} tries at {where}. The function may crash "
                "or run out of memory there: give bounds that exclude the point, or return -inf."
            )
        for begin in reversed(range(share.begin, share.end, self.unit)):
            self._waiting.appendleft(Share(begin, min(begin + self.unit, share.end), share.deaths + 1))
