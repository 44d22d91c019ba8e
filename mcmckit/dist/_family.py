"""Distributions described by a table of their parameters, and the rules that parameters obey."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcmckit._types import Shape
from mcmckit.density.supports import ROUNDING
from mcmckit.dist._base import Distribution, common_shape
from mcmckit.dist._numbers import is_traced
from mcmckit.errors import InputError, InputTypeError


class Rule(NamedTuple):
    holds: Callable[[Any], Any]
    wording: str
    ndim: int = 0
    """How many trailing axes one value of the parameter has. `holds` reduces over them."""


def is_count(x: Any) -> Any:
    return (x >= 0) & (x < np.inf) & (np.floor(x) == x)


def on_simplex(x: Any) -> Any:
    return (x >= 0).all(axis=-1) & (abs(x.sum(axis=-1) - 1) < ROUNDING)


FINITE = Rule(np.isfinite, "a finite number")
NUMBER = Rule(lambda x: x == x, "a number")
LOG = Rule(lambda x: x < np.inf, "a finite number or -inf")
POSITIVE = Rule(lambda x: (x > 0) & (x < np.inf), "positive and finite")
NOT_NEGATIVE = Rule(lambda x: (x >= 0) & (x < np.inf), "finite and not negative")
CHANCE = Rule(lambda x: (x >= 0) & (x <= 1), "from 0 to 1")
COUNT = Rule(is_count, "a whole number from 0 up")
CHANCES = Rule(on_simplex, "numbers from 0 up that sum to 1", 1)


def check_rule(owner: str, name: str, value: Any, rule: Rule) -> None:
    if value.ndim < rule.ndim or 0 in value.shape[value.ndim - rule.ndim :]:
        raise InputError(f"{owner}'s {name} has shape {value.shape}. It must be {rule.wording}.")
    if not is_traced(value) and not np.all(holds := rule.holds(value)):
        at = first_failure(holds)
        shown = np.array2string(np.asarray(value[at]), threshold=12, separator=", ") if rule.ndim else value[at]
        raise InputError(f"{owner}'s {name}{list(at) or ''} is {shown}. It must be {rule.wording}.")


def first_failure(holds: Any) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmin(holds), np.shape(holds))))


def check_order(owner: str, low: Any, high: Any, holds: Any) -> None:
    if not is_traced(holds) and not np.all(holds):
        at = first_failure(holds)
        low, high = (np.broadcast_to(end, np.shape(holds))[at] for end in (low, high))
        where = f" at {list(at)}" if at else ""
        raise InputError(f"{owner} has no room between low = {low} and high = {high}{where}. Put low below high.")


def needs_one_of(owner: str, *forms: str) -> InputTypeError:
    return InputTypeError(f"{owner} needs exactly one of these. Write {' or '.join(forms)}.")


class Family(Distribution):
    """The argument `name` is kept as `_name`, or None where another form of the parameters was given."""

    _rules: ClassVar[dict[str, Rule]] = {}
    _optional: ClassVar[tuple[str, ...]] = ()
    _ends: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def _given(self) -> Iterator[tuple[str, Any, Rule]]:
        for name, rule in self._rules.items():
            if (value := getattr(self, f"_{name}")) is not None:
                yield name, value, rule
            elif name not in self._optional:
                raise InputTypeError(f"{type(self).__name__}'s {name} is None. It must be {rule.wording}.")

    @property
    def shape(self) -> Shape:
        shapes = {name: value.shape[: value.ndim - rule.ndim] for name, value, rule in self._given()}
        if (shape := common_shape(*shapes.values())) is None:
            listed = " and ".join(f"{name} has shape {value.shape}" for name, value, _ in self._given())
            raise InputError(f"In {type(self).__name__}, {listed}. Give shapes that broadcast together.")
        return shape

    @property
    def support(self) -> Any:
        return self._ends

    def _check(self) -> None:
        for name, value, rule in self._given():
            check_rule(type(self).__name__, name, value, rule)
        _ = self.shape

    def _valid(self) -> Any:
        valid = np.True_
        for _, value, rule in self._given():
            valid = valid & rule.holds(value)
        return valid

    def _contains(self, value: Any) -> Any:
        low, high = self.support
        inside = (value >= low) & (value <= high) & np.isfinite(value)
        return inside & (np.floor(value) == value) if self.discrete else inside

    def __repr__(self) -> str:
        shown = (f"{name}={f'<array {x.shape}>' if x.ndim else x}" for name, x, _ in self._given())
        return f"{type(self).__name__}({', '.join(shown)})"
