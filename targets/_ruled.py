"""Processes whose parameters are single numbers, each with a rule."""

from typing import Any, ClassVar

import numpy as np

from mcmckit.dist._family import Rule, check_rule
from mcmckit.errors import InputError
from mcmckit.targets._process import Process


class Ruled(Process):
    """The argument `name` is kept as `_name`."""

    _rules: ClassVar[dict[str, Rule]]

    def _check(self) -> None:
        for name, rule in self._rules.items():
            value = getattr(self, f"_{name}")
            if value is None or value.shape not in ((), self._state_shape):
                given = "is None" if value is None else f"has shape {value.shape}"
                each = f", or {self._state_shape[0]} of them" if self._state_shape else ""
                raise InputError(f"{type(self).__name__}'s {name} {given}. Give one number{each}.")
            if type(value) is not np.float64 or not rule.holds(value):
                check_rule(type(self).__name__, name, value, rule)

    def _valid(self) -> Any:
        valid = np.True_
        for name, rule in self._rules.items():
            holds = rule.holds(getattr(self, f"_{name}"))
            valid = valid & (holds.all() if holds.ndim else holds)
        return valid


def log_normal_steps(errors: Any, variances: Any) -> Any:
    """The log-density of normal errors with mean 0."""
    return -0.5 * (errors * errors / variances + np.log(2 * np.pi * variances))
