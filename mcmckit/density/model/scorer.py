"""The fast run of a model: its log-density at given values, with every check already made."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcmckit._context import IN_MODEL
from mcmckit._types import Array, Shape
from mcmckit.density.model.recorder import Dims, Recorder
from mcmckit.density.model.sites import Observed, Unknown
from mcmckit.density.supports import Box
from mcmckit.dist._base import Distribution
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError


class Plan:
    """A model function, its arguments, and what inspection found out about it."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        unknowns: dict[str, Unknown],
        observed: dict[str, Observed],
    ) -> None:
        self.function, self.args, self.kwargs, self.unknowns, self.observed = function, args, kwargs, unknowns, observed
        self.floating = {name: unknown for name, unknown in unknowns.items() if unknown.floating}

    def run(self, recorder: Recorder) -> None:
        token = IN_MODEL.set(True)
        try:
            self.function(recorder, *self.args, **self.kwargs)
        finally:
            IN_MODEL.reset(token)

    def log_density(self, /, **values: Any) -> Any:
        """The model as an ordinary function of named parameters."""
        scorer = Scorer(self, values)
        self.run(scorer)
        total = scorer.prior + scorer.likelihood
        return (total, scorer.extras) if scorer.extras else total


class Scorer(Recorder):
    """Adds up the log prior and the log-likelihood. It also runs on the tracer's stand-ins for arrays."""

    def __init__(self, plan: Plan, values: Mapping[str, Any]) -> None:
        self._plan, self._values = plan, values
        self.prior: Any = 0.0
        self.likelihood: Any = 0.0
        self.extras: dict[str, Any] = {}

    def param(self, name: str, prior: Any, shape: int | Shape | None = None, dims: Dims = None) -> Any:
        law = prior if type(prior) in _OURS else _law(prior)
        if not law._movable:
            value = self._values[name]
            self.prior = self.prior + law._total(value)
            return value
        unknown = self._plan.unknowns[name]
        value, log_jacobian = self._values[unknown.key], 0.0
        if unknown.floating:
            value, log_jacobian = unknown.place(value, law.support)
            self.extras[name] = value
        else:
            _check_unmoved(unknown, law)
        self.prior = self.prior + law._guarded(value).sum() + log_jacobian
        return value

    def observe(self, name: str, distribution: Any, data: Any, dims: Dims = None) -> Any:
        site = self._plan.observed[name]
        if site.data is None:
            return None
        law = distribution if type(distribution) in _OURS else _law(distribution)
        if site.present is None and not (site.computed or law._movable):
            self.likelihood = self.likelihood + law._total(site.filled)
        else:
            self.likelihood = self.likelihood + site.terms(law, data).sum()
        return data if site.computed else site.data

    def derived(self, name: str, value: Any, dims: Dims = None) -> Any:
        self.extras[name] = value
        return value

    def factor(self, name: str, log_term: Any) -> None:
        self.likelihood = self.likelihood + np.sum(log_term)


_OURS: set[type] = set()  # Types seen to be distributions: a lookup here is quicker than asking an abstract class.


def _law(distribution: Any) -> Distribution:
    if isinstance(distribution, Distribution):
        _OURS.add(type(distribution))
    return as_distribution(distribution)


def _check_unmoved(unknown: Unknown, law: Distribution) -> None:
    """Refuse a bound that depends on other parameters only in places that inspection didn't reach."""
    box: Any = unknown.support
    if not isinstance(box, Box) or hasattr(box.low, "_mcmckit_traced"):
        return
    ends: list[Array] = [box.low, box.high]
    for now, then in zip(law.support, ends, strict=True):
        if now != then[0] if isinstance(now, int | float) else (now != then.reshape(unknown.value.shape)).any():
            raise InputError(
                f"A bound of {unknown.name} has changed with the other parameters, though it seemed fixed when the "
                "model was bound. Give it a prior between fixed bounds, and scale that with m.derived."
            )
