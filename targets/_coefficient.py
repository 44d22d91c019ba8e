"""Calling a function of one state and one time on many states at once, where that gives the same answers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.dist._numbers import numbers
from mcmckit.errors import InputError, InputTypeError

AGREEMENT = 1e-6  # Batched and single calls may round differently.
CHECK_EVERY = 32  # Calls between comparisons, after the first few.
COLUMNS, ROWS, SINGLY = range(3)


class Coefficient:
    """A drift or a diffusion. States come as `(*state_shape, count)`, and results go as `(*shape, count or 1)`.

    It tries the states as columns, then as rows, and holds each to single calls; if neither agrees, it loops.
    """

    def __init__(self, name: str, function: Callable[[Any, Any], Any], state: Array, time: float) -> None:
        self._function, self._layout, self._calls = function, COLUMNS, 0
        try:
            self.shape: Shape = self._one(state, time).shape
        except InputTypeError as error:
            raise InputTypeError(f"{name}(x, t) must return real numbers. {error}") from None
        matrix = name == "diffusion" and len(self.shape) == 2 and self.shape[:1] == state.shape
        if self.shape not in ((), state.shape) and not matrix:
            raise InputError(
                f"{name}(x, t) returned shape {self.shape} for a state of shape {state.shape}. Return the state's "
                "shape; the diffusion of a vector may also be a matrix with a row for each coordinate."
            )

    def _one(self, state: Array, time: Any) -> Array:
        if (value := self._function(state.copy()[()], time)) is None:
            raise InputTypeError("It returned None.")
        return np.asarray(numbers(value))

    def __call__(self, states: Array, times: Any) -> Array:
        count = states.shape[-1]
        self._calls += 1
        while count > 1 and self._layout != SINGLY:
            try:
                values = self._together(states, times)
                if (self._calls > 3 and self._calls % CHECK_EVERY) or self._agrees(values, states, times):
                    return values
            except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError):
                pass  # It is written for one state. A true fault is raised again by the single calls.
            self._layout, self._calls = self._layout + 1, 1
        values = np.empty((*self.shape, count))
        for index in range(count):
            values[..., index] = self._one(states[..., index], times[index] if np.ndim(times) else times)
        return values

    def _together(self, states: Array, times: Any) -> Array:
        rows = self._layout == ROWS
        given = states.T if rows else states.view()
        given.flags.writeable = False
        value = self._function(given, times[:, None] if rows and states.ndim > 1 and np.ndim(times) else times)
        values = np.asarray(_stacked(value, self.shape, states.shape[-1]) if isinstance(value, list | tuple) else value)
        if values.dtype.kind in "biuf" and values.shape == self.shape:
            return values[..., None]
        values = np.moveaxis(values, 0, -1) if rows else values
        if values.dtype.kind not in "biuf" or values.shape != (*self.shape, states.shape[-1]):
            raise ValueError
        return values

    def _agrees(self, values: Array, states: Array, times: Any) -> bool:
        lead, width = states.reshape(-1, states.shape[-1])[0], values.shape[-1]
        for index in {0, len(lead) - 1, int(lead.argmin()), int(lead.argmax())}:
            alone = self._one(states[..., index], times[index] if np.ndim(times) else times)
            if (abs(alone - values[..., index % width]) > AGREEMENT * abs(alone).max()).any():
                return False
        return True


def _stacked(value: Any, shape: Shape, count: int) -> Any:
    """Nested lists, in which some entries are constants and others have a value for each state."""
    if isinstance(value, list | tuple) and shape:
        return [_stacked(entry, shape[1:], count) for entry in value]
    return np.broadcast_to(value, (*shape, count))
