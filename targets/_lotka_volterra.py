"""The stochastic Lotka-Volterra model of prey and predators."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._reactions import MAX_EVENTS, ReactionNetwork


class LotkaVolterra(ReactionNetwork):
    """Prey breed at rate `birth`, each pair meets at `predation` to make a predator, and predators die at `death`.

    `start` is (prey, predators). If the predators die out the prey grow without end, until `max_events` stops them.
    """

    _takes_functions = False

    def __init__(
        self,
        birth: Any = 1.0,
        predation: Any = 0.005,
        death: Any = 0.6,
        start: Any = (50, 100),
        *,
        tau: float | None = None,
        max_events: int = MAX_EVENTS,
    ) -> None:
        try:
            prey, predators = (start["prey"], start["predator"]) if isinstance(start, dict) else start
        except (KeyError, TypeError, ValueError):
            raise InputTypeError(f"start is {start!r}. Give two counts: (prey, predators).") from None
        reactions = [("prey -> 2 prey", birth), ("prey + predator -> 2 predator", predation), ("predator ->", death)]
        super().__init__(reactions, {"prey": prey, "predator": predators}, tau=tau, max_events=max_events)

    def equilibrium(self) -> Array:
        """The (prey, predators) at which both expected changes are zero, and around which paths circle."""
        birth, predation, death = self._kinetics.constants
        if not predation:
            raise InputError("There is no equilibrium when predation is 0. Give a positive rate.")
        return np.array([death / predation, birth / predation])
