"""Running a model once for each draw: to simulate data, and to score each observation."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.density.model.recorder import Dims, Recorder
from mcmckit.density.model.scorer import Plan
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError


class Replayer(Recorder):
    """Takes the parameters that are given, and draws the others from their priors."""

    def __init__(self, plan: Plan, given: Mapping[str, Any], rng: Generator | None) -> None:
        self._plan, self._given, self._rng = plan, given, rng
        self.unobserved: dict[str, Any] = {}
        """Parameters and derived values."""
        self.outcomes: dict[str, Any] = {}
        """With a generator, simulated data. Without, the log-likelihood of each observed event."""

    def param(self, name: str, prior: Any, shape: int | Shape | None = None, dims: Dims = None) -> Any:
        value = (
            self._given[name] if name in self._given else self._draw(name, prior, self._plan.unknowns[name].value.shape)
        )
        self.unobserved[name] = value
        return value

    def observe(self, name: str, distribution: Any, data: Any, dims: Dims = None) -> Any:
        site = self._plan.observed[name]
        if self._rng is not None:
            self.outcomes[name] = self._draw(name, distribution, site.shape)
            return self.outcomes[name]
        if site.data is not None:
            self.outcomes[name] = site.terms(as_distribution(distribution), data)
        return data if site.computed else site.data

    def derived(self, name: str, value: Any, dims: Dims = None) -> Any:
        self.unobserved[name] = value
        return value

    def factor(self, name: str, log_term: Any) -> None:
        if not self._given:
            raise InputError(
                f"The model has the factor {name}, which draws from the priors would ignore. For prior draws, sample "
                "the model with None as its observed data."
            )

    def _draw(self, name: str, distribution: Any, shape: Shape) -> Any:
        assert self._rng is not None
        try:
            return np.asarray(as_distribution(distribution)._draw(shape, self._rng))[()]
        except ValueError as error:
            raise InputError(f"{name} can't be simulated: {error}") from error


def replay(
    plan: Plan,
    draws: Mapping[str, Array],
    leading: Shape,
    rng: Generator | None,
    pick: Callable[[Replayer], dict[str, Any]],
) -> dict[str, Array]:
    """What `pick` takes from a run of the model at each draw, stacked as `(*leading, ...)`."""
    count, stacked = math.prod(leading), {}
    flat = {name: array.reshape(count, *array.shape[len(leading) :]) for name, array in draws.items()}
    with np.errstate(all="ignore"):
        for index in range(count):
            replayer = Replayer(plan, {name: array[index].copy() for name, array in flat.items()}, rng)
            plan.run(replayer)
            for name, value in pick(replayer).items():
                array = np.asarray(value)
                if name not in stacked:
                    stacked[name] = np.empty((count, *array.shape), array.dtype)
                elif not np.can_cast(array.dtype, stacked[name].dtype):
                    stacked[name] = stacked[name].astype(np.result_type(array, stacked[name]))
                stacked[name][index] = array
    return {name: array.reshape(*leading, *array.shape[1:]) for name, array in stacked.items()}
