"""A random choice among distributions, with the choice summed out."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
from numpy.random import Generator

from mcmckit._types import Shape
from mcmckit.dist._base import Distribution, common_shape
from mcmckit.dist._discrete import Categorical
from mcmckit.dist._family import CHANCES, check_rule, on_simplex
from mcmckit.dist._numbers import is_traced, log_of_chance, numbers, require
from mcmckit.dist._scipy import as_distribution
from mcmckit.dist._tails import log_tails
from mcmckit.errors import InputError, InputTypeError


class Mixture(Distribution):
    """Each value comes from `components[k]` with chance `weights[..., k]`, chosen afresh for each value."""

    def __init__(self, weights: Any, components: Iterable[Any]) -> None:
        if not isinstance(components, Iterable):
            raise InputTypeError("Write Mixture(weights, [first, second, ...]), with one distribution for each weight.")
        self._weights, self._components = numbers(weights), list(map(as_distribution, components))
        if np.shape(self._weights)[-1:] != (len(self._components),) or not self._components:
            raise InputError(
                f"Mixture has {len(self._components)} components and weights of shape {np.shape(self._weights)}. "
                "Give one weight for each component, along the last axis."
            )
        self.discrete, self.event_ndim = self._components[0].discrete, self._components[0].event_ndim
        self._periodic = True
        for each in self._components:
            if each.discrete != self.discrete or each.event_ndim != self.event_ndim:
                raise InputError(
                    f"Mixture can't mix {self._components[0]} with {each}. Give components that are all discrete or "
                    "all continuous, and all of numbers or all of vectors."
                )
            self._movable |= each._movable
            self._periodic &= each._periodic

    @property
    def shape(self) -> Shape:
        shapes = [each.shape for each in self._components]
        events = {shape[len(shape) - self.event_ndim :] for shape in shapes}
        shape = common_shape(self._weights.shape[:-1] + (1,) * self.event_ndim, *shapes)
        if shape is None or len(events) > 1:
            raise InputError(
                f"Mixture's components have shapes {shapes} and its weights have shape {self._weights.shape}. Give "
                "shapes that broadcast together, but for the last axis of the weights."
            )
        return shape

    @property
    def support(self) -> Any:
        """The smallest that holds those of all the components. Any gap between them has density 0."""
        supports = [each.support for each in self._components]
        if all(type(support) is tuple for support in supports):
            lows, highs = zip(*supports, strict=True)
            return reduce(np.minimum, lows), reduce(np.maximum, highs)
        if any(type(support) is not type(supports[0]) for support in supports):
            raise InputError(f"Mixture's components have the supports {supports}. Give components of one kind.")
        return supports[0]

    def _check(self) -> None:
        check_rule("Mixture", "weights", self._weights, CHANCES)
        for each in self._components:
            each._check()
        _ = self.shape

    def _valid(self) -> Any:
        return reduce(np.logical_and, [each._valid() for each in self._components], on_simplex(self._weights))

    def _holds(self, component: Distribution, value: Any) -> Any:
        if component._periodic and not self._periodic:  # Beside others, an angle counts on one turn only.
            return (value >= component.support[0]) & (value <= component.support[1])
        return component._contains(value)

    def _contains(self, value: Any) -> Any:
        return reduce(np.logical_or, [self._holds(each, value) for each in self._components])

    def _term(self, component: Distribution, value: Any) -> Any:
        if component._periodic and not self._periodic:
            return np.where(self._holds(component, value), component._log_density(value), -np.inf)
        if component._everywhere:
            return component._log_density(value)
        # An invalid component must spoil the sum, also where the value is outside it.
        return component._guarded(value) + require(component._valid())

    def _blend(self, terms: list[Any]) -> Any:
        logs = log_of_chance(self._weights)
        if logs.ndim > 1:
            logs = np.moveaxis(logs, -1, 0)
        weighted = [logs[k] + term for k, term in enumerate(terms)]
        if any(map(is_traced, weighted)):  # Where every term is -inf, the sum has no gradient.
            weighted = [np.where(term == -np.inf, -np.inf, term) for term in weighted]
        return reduce(np.logaddexp, weighted)

    def _log_density(self, value: Any) -> Any:
        return self._blend([self._term(each, value) for each in self._components]) + require(on_simplex(self._weights))

    def _log_tails(self, x: Any) -> tuple[Any, Any]:
        below, above = zip(*(log_tails(each, x) for each in self._components), strict=True)
        return self._blend(list(below)), self._blend(list(above))

    def _pick(self, choice: Any, options: list[Any]) -> Any:
        choice = np.reshape(choice, np.shape(choice) + (1,) * self.event_ndim)
        return np.select([choice == k for k in range(len(options))], options)

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        choice = Categorical(self._weights)._draw(shape[: len(shape) - self.event_ndim], rng)
        return self._pick(choice, [each._draw(shape, rng) for each in self._components])

    def _typical(self) -> Any:
        return self._pick(self._weights.argmax(axis=-1), [each._typical() for each in self._components])

    def __repr__(self) -> str:
        return f"Mixture({', '.join(map(repr, self._components))})"
