"""Every tool's draws in one form: named scalars, with the statistics of each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import _arviz
from mcmckit.diagnostics._long import is_long, long_mixing
from mcmckit.diagnostics._steering import rough_ess, rough_rhat

FEW, LONG_ENOUGH = 16, 200  # Scalars, and draws a chain.
# The rough ESS is within 5% of ArviZ's, and so is R-hat's excess over 1. These allow several times that.
ESS_DOUBT, RHAT_DOUBT = 1.25, 0.75


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of `k` scalars. Statistics are arrays `(k,)`, worked out when first asked for, and NaN where undefined."""

    names: list[str]
    values: Array  # (k, chain, draw), float64
    may_be_fixed: Array  # (k,): an integer, or an entry of a matrix whose other entries move
    diverging: Array | None = None  # (chain, draw)
    notes: tuple[str, ...] = ()
    energy: Array | None = None  # (chain, draw); NaN where a step was not Hamiltonian

    @property
    def chains(self) -> int:
        return int(self.values.shape[1])

    @property
    def length(self) -> int:
        return int(self.values.shape[2])

    @cached_property
    def finite(self) -> Array:
        return np.asarray(np.isfinite(self.values).all(axis=(1, 2)) & (self.values.size > 0))

    @cached_property
    def constant(self) -> Array:
        return np.asarray(self.finite & (self.values == self.values[:, :1, :1]).all(axis=(1, 2)))

    @cached_property
    def varying(self) -> Array:
        return np.asarray(self.finite & ~self.constant)

    @cached_property
    def fixed(self) -> Array:
        """Constants that do no harm, and so have no say in the verdict."""
        return np.asarray(self.constant & self.may_be_fixed & self.varying.any())

    @cached_property
    def _known(self) -> dict[int, Any]:
        return {}

    def _exact(self, index: Any) -> Any:
        if index not in self._known:
            values = self.values[index]
            self._known[index] = (
                long_mixing(values, _arviz.ess_of_mean) if is_long(*values.shape) else _arviz.mixing(values)
            )
        return self._known[index]

    @cached_property
    def _mixing(self) -> Array:
        table = np.full((3, len(self.names)), np.nan)
        for index in np.flatnonzero(self.varying):
            table[:, index] = self._exact(index)
        return table

    @cached_property
    def worst(self) -> tuple[float, float]:
        """The least ESS and the greatest R-hat. Of many scalars, ArviZ is asked only about those that may be worst."""
        judged = ~self.fixed
        if len(self.names) <= FEW or not self.varying[judged].all() or self.length < LONG_ENOUGH:
            return float(np.min(self.ess[judged])), float(np.max(self.rhat[judged]))
        ess, rhat = (estimate(np.moveaxis(self.values, 0, 2)) for estimate in (rough_ess, rough_rhat))
        close = (ess < ESS_DOUBT * ess[judged].min()) | (rhat - 1 >= RHAT_DOUBT * (rhat[judged].max() - 1) - 2e-4)
        close |= np.array(
            [len(np.unique(values[:, :200])) < 20 for values in self.values]
        )  # Ties make the estimates rougher.
        table = np.array([self._exact(index) for index in np.flatnonzero(close & judged)])
        return float(table[:, :2].min()), float(table[:, 2].max())

    @property
    def ess_bulk(self) -> Array:
        return self._mixing[0, :]

    @property
    def ess_tail(self) -> Array:
        return self._mixing[1, :]

    @property
    def ess(self) -> Array:
        return np.asarray(np.minimum(self.ess_bulk, self.ess_tail))

    @property
    def rhat(self) -> Array:
        return self._mixing[2, :]

    @cached_property
    def mcse_mean(self) -> Array:
        errors = np.full(len(self.names), np.nan)
        for index in np.flatnonzero(self.varying):
            standard, _, scale = standardise(self.values[index])
            errors[index] = scale * _arviz.mcse_mean(standard)
        return errors


def standardise(values: Array) -> tuple[Array, float, float]:
    """Finite values as `centre + scale * standard` with `standard` of order 1: returns `standard, centre, scale`."""
    centre = float(np.quantile(values, 0.5, method="lower"))
    # Halved, so that the difference of two floats can't overflow.
    offsets = values / 2 - centre / 2
    scale = float(np.abs(offsets).max()) or 1.0
    return 2 * (offsets / scale), centre, scale
