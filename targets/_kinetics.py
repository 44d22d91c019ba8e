"""A network's reactions with their rates: how fast each one fires in a given state."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._equations import Scheme, padded


@dataclass(frozen=True, eq=False)
class Kinetics:
    scheme: Scheme
    constants: Array
    """Each rate times `scheme.scale`. It is 1 where the propensity is a function."""
    functions: Mapping[int, Callable[[dict[str, int]], Any]]
    max_events: int

    def custom(self, reaction: int, state: Any, mass_action: float) -> float:
        """The propensity of a reaction whose reactants are present."""
        if (function := self.functions.get(reaction)) is None:
            return mass_action
        counts = dict(zip(self.scheme.species, map(int, state), strict=False))
        equation = self.scheme.equations[reaction]
        try:
            value = function(counts)
        except KeyError as error:
            raise InputError(
                f"The propensity of {equation!r} asked for {error}. It gets a dict of the species, {counts}."
            ) from error
        if type(value) is not float:
            if not isinstance(np.asarray(value)[()], numbers.Real | np.bool_):
                raise InputTypeError(f"The propensity of {equation!r} gave {value!r} at {counts}. Return one number.")
            value = float(value)
        if not 0 <= value < math.inf:
            raise InputError(f"The propensity of {equation!r} is {value} at {counts}. Keep it finite and at least 0.")
        return value

    def propensities(self, states: Array) -> Array:
        """`(reactions, n)`, for states `(n, species)`."""
        rates: Array = self.scheme.ways(padded(states).T) * self.constants[:, None]
        for reaction in self.functions:
            able = np.flatnonzero(rates[reaction])
            rates[reaction, able] = [self.custom(reaction, state, 0.0) for state in states[able].tolist()]
        return rates
