"""A model's prior by itself, in the coordinates that are sampled: its draws and its normalized log-density."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.density.model.recorder import Dims
from mcmckit.density.model.scorer import Plan, Scorer
from mcmckit.density.target import Target
from mcmckit.dist._scipy import as_distribution


class Prior(Target):
    """The density of a model's `m.param` lines alone. Factors count as likelihood."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        sampled = {unknown.key: unknown.sampled() for unknown in plan.unknowns.values()}
        starts, bounds = ({key: pair[side] for key, pair in sampled.items()} for side in (0, 1))
        super().__init__(self._log_prior, starts, bounds=bounds)

    def _log_prior(self, /, **values: Any) -> Any:
        return _PriorScorer(self._plan, values).run().prior

    def draw(self, count: int, rng: Generator) -> Array:
        """Values, `(count, size)`. Raises `ValueError` if a prior has no draws."""
        rows = [_PriorDrawer(self._plan, rng).run().drawn for _ in range(count)]
        return self._space.join({key: [row[key] for row in rows] for key in rows[0]}, (count,))


class _Complete(BaseException):
    """Ends the model at its last parameter, which spares the likelihood. No `except Exception` in it can catch this."""


class _PriorScorer(Scorer):
    def __init__(self, plan: Plan, values: Mapping[str, Any]) -> None:
        super().__init__(plan, values)
        self._last = list(plan.unknowns)[-1]

    def run(self) -> Any:
        with suppress(_Complete):
            self._plan.run(self)
        return self

    def param(self, name: str, prior: Any, shape: int | Shape | None = None, dims: Dims = None) -> Any:
        value = self._value(name, prior)
        if name == self._last:
            raise _Complete
        return value

    def _value(self, name: str, prior: Any) -> Any:
        return super().param(name, prior)

    def observe(self, name: str, distribution: Any, data: Any, dims: Dims = None) -> Any:
        site = self._plan.observed[name]
        return data if site.computed else site.data


class _PriorDrawer(_PriorScorer):
    def __init__(self, plan: Plan, rng: Generator) -> None:
        super().__init__(plan, {})
        self._rng = rng
        self.drawn: dict[str, Any] = {}

    def _value(self, name: str, prior: Any) -> Any:
        law, unknown = as_distribution(prior), self._plan.unknowns[name]
        self.drawn[unknown.key] = value = np.asarray(law._draw(unknown.value.shape, self._rng))[()]
        if unknown.floating:
            origin, unit = unknown._frame(law.support)
            self.drawn[unknown.key] = (value - origin) / unit
        return value
