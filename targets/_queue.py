"""The M/M/1 queue."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._checks import finite
from mcmckit.targets._reactions import MAX_EVENTS, ReactionNetwork


class MM1Queue(ReactionNetwork):
    """The number waiting or being served, with arrivals at rate `arrival` and one server who works at `service`."""

    _scalar = True
    _takes_functions = False
    _cap = 1.0

    def __init__(self, arrival: Any, service: Any, start: Any = 0, *, max_events: int = MAX_EVENTS) -> None:
        super().__init__([("-> X", arrival), ("X ->", service)], {"X": start}, max_events=max_events)

    def stationary(self, lengths: Any) -> Array:
        """The long-run chance of each of these lengths: (1 - load) load**length, where load is arrival / service."""
        load, lengths = self._load(), finite("lengths", lengths)
        return np.where((lengths >= 0) & (lengths % 1 == 0), (1 - load) * load ** np.abs(lengths), 0.0)[()]

    def stationary_mean(self) -> float:
        """The long-run mean length. Divided by `arrival`, it is the mean time that a customer stays."""
        load = self._load()
        return load / (1 - load)

    def _load(self) -> float:
        arrival, service = self._kinetics.constants
        if arrival >= service:
            raise InputError(f"The queue never settles: arrival ({arrival:g}) must be below service ({service:g}).")
        return float(arrival / service)
