"""What a look at a model finds: its parameters and its observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmckit._types import Array, Shape
from mcmckit.density.supports import Box, Support
from mcmckit.dist._base import Distribution

RELATIVE = "{} (relative to its bounds)"


@dataclass(frozen=True, eq=False)
class Unknown:
    """A parameter."""

    name: str
    value: Array
    support: Support
    floating: bool = False
    """Whether its bounds depend on other parameters. It is then sampled relative to them: as a share of the width
    between two bounds, or as a distance from one."""
    prior: Distribution | None = None
    """As it was at this look: it may depend on other parameters."""

    @property
    def key(self) -> str:
        """The name of what is sampled."""
        return RELATIVE.format(self.name) if self.floating else self.name

    def _frame(self, ends: tuple[Any, Any]) -> tuple[Any, Any]:
        """The origin and the signed unit that a floating parameter is measured by."""
        assert isinstance(self.support, Box)
        shape = self.value.shape
        has_low, has_high = (np.isfinite(end).reshape(shape) for end in (self.support.low, self.support.high))
        low, high = np.where(has_low, ends[0], 0.0), np.where(has_high, ends[1], 0.0)
        unit = np.where(has_low & has_high, high - low, np.where(has_high, -1.0, 1.0))
        return np.where(has_low, low, high), unit

    def place(self, relative: Any, ends: tuple[Any, Any]) -> tuple[Any, Any]:
        """A floating parameter's value between the given bounds, and the log Jacobian."""
        origin, unit = self._frame(ends)
        return origin + unit * relative, np.log(np.abs(unit)).sum()

    def sampled(self) -> tuple[Array, Any]:
        """The start and the bounds of what is sampled."""
        if not isinstance(box := self.support, Box):
            return self.value, self.support
        low, high = box.low.reshape(self.value.shape), box.high.reshape(self.value.shape)
        if not self.floating:
            return self.value, (low, high)
        origin, unit = self._frame((low, high))
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        ends = np.where(has_low | has_high, 0.0, -np.inf), np.where(has_low & has_high, 1.0, np.inf)
        return (self.value - origin) / unit, ends


@dataclass(frozen=True, eq=False)
class Observed:
    """Some data."""

    data: Array | None
    """As given, with NaN where missing. None if there is none."""
    filled: Array | None
    """With a harmless value in place of each missing one, unless the distribution allows gaps."""
    present: Array | None
    """The flat indices of the events that were observed. None if all were."""
    shape: Shape
    computed: bool = False
    """Whether the data depends on the parameters, as residuals do."""

    def terms(self, distribution: Distribution, data: Any) -> Any:
        """The log-density of each observed event."""
        value = data if self.computed else self.filled
        guarded = self.computed or distribution._movable
        terms = distribution._guarded(value) if guarded else distribution._log_density(value)
        return terms if self.present is None else terms.reshape(-1)[self.present]
