"""The linear birth-death process, with immigration."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._arguments import read_times
from mcmckit.targets._reactions import MAX_EVENTS, ReactionNetwork


class BirthDeath(ReactionNetwork):
    """A count whose members each give birth at rate `birth` and die at rate `death`. Others join at `immigration`."""

    _scalar = True
    _takes_functions = False

    def __init__(
        self,
        birth: Any,
        death: Any,
        start: Any = 1,
        *,
        immigration: Any = 0.0,
        tau: float | None = None,
        max_events: int = MAX_EVENTS,
    ) -> None:
        reactions = [("X -> 2 X", birth), ("X ->", death), ("-> X", immigration)]
        super().__init__(reactions, {"X": start}, tau=tau, max_events=max_events)

    def extinction_probability(self, times: Any = None) -> Array:
        """The exact chance of having died out by each of `times`, or ever."""
        from scipy.special import exprel

        birth, death, immigration = self._kinetics.constants
        if immigration:
            raise InputError("With immigration the population never dies out for good. Use chances(time).")
        if times is None:
            one = np.asarray(death / max(birth, death) if death else 0.0)
        else:
            grid = read_times(np.atleast_1d(times)).reshape(np.shape(times))
            span = grid * exprel(-abs(birth - death) * grid)  # Kendall's formula, in a form that holds at equal rates.
            one = death * span / (1 + min(birth, death) * span)
        return np.asarray(one ** self._counts[0])[()]
