"""`model`, and the target that calling a model gives."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, ParamSpec, Self

import numpy as np

from mcmckit._types import Array, Seed
from mcmckit.density.bounds import check_names
from mcmckit.density.model.data import gaps, plain
from mcmckit.density.model.inspector import Impossible, Inspector
from mcmckit.density.model.predictive import replay
from mcmckit.density.model.prior import Prior
from mcmckit.density.model.recorder import Recorder
from mcmckit.density.model.scorer import Plan
from mcmckit.density.model.survey import inspect_model
from mcmckit.density.target import Target
from mcmckit.errors import InputError, InputTypeError

Data = ParamSpec("Data")


def model(function: Callable[Concatenate[Recorder, Data], Any]) -> Callable[Data, "Model"]:
    """Make a model of a function whose first argument, `m`, declares priors and likelihoods.

    Calling the result with the other arguments checks the model and gives a `Model`, for `sample`.
    """

    @functools.wraps(function)
    def bind(*args: Data.args, **kwargs: Data.kwargs) -> Model:
        return Model(function, args, kwargs)

    signature = inspect.signature(function)
    if not signature.parameters:
        raise InputTypeError(f"A model's first argument is m: def {function.__name__}(m, ...).")
    vars(bind).update(
        __signature__=signature.replace(parameters=list(signature.parameters.values())[1:]), _unbound=True
    )
    return bind


class Model(Target):
    """A model with its data: a `Target` whose supports and start come from its priors."""

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        start: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
    ) -> None:
        arguments = inspect.signature(function).bind(None, *args, **kwargs).arguments
        try:
            found, args, kwargs = _inspected(function, args, kwargs, start or {}, data or {})
        except Impossible as error:
            missing = "; ".join(gaps(arguments))
            hint = f" The arguments have missing values: {missing}. Only observed data may." if missing else ""
            raise InputError(f"{error}{hint if 'nan' in str(error).lower() else ''}") from None
        if not found.unknowns:
            raise InputError(f"The model {function.__name__} has no parameters. Declare one with m.param.")
        check_names(start or {}, list(found.unknowns), "start")
        self._plan = Plan(function, args, kwargs, found.unknowns, found.observed)
        sampled = {unknown.key: unknown.sampled() for unknown in found.unknowns.values()}
        starts, bounds = ({key: pair[side] for key, pair in sampled.items()} for side in (0, 1))
        super().__init__(self._plan.log_density, starts, bounds=bounds)
        self._dims, self._coords = found.dims, found.labels
        self._estimated = found.estimated

    def _started_at(self, start: Any) -> Self:
        if not isinstance(start, Mapping):
            raise InputTypeError("A model's start is a dict of some or all of its parameters, or is left out.")
        return type(self)(self._plan.function, self._plan.args, self._plan.kwargs, start)

    def _with_data(self, data: Mapping[str, Any]) -> Self:
        """The same model with other observations."""
        for name in (name for name, site in self._plan.observed.items() if site.computed):
            raise InputError(f"The data of {name} is computed from the parameters, so it can't be replaced.")
        return type(self)(self._plan.function, self._plan.args, self._plan.kwargs, data=data)

    def _name_draws(
        self, parameters: dict[str, Array], extras: dict[str, Array]
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        drawn = parameters | extras
        unknowns = self._plan.unknowns
        return {name: drawn[name] for name in unknowns}, {name: extras[name] for name in extras if name not in unknowns}

    def prior_predictive(self, draws: int = 1000, seed: Seed = None) -> dict[str, Array]:
        """Parameters from their priors, with derived values and simulated data, each `(1, draws, ...)`."""
        if not isinstance(draws, int | np.integer) or draws < 1:
            raise InputError(f"draws is {draws!r}. Give a whole number, 1 or more.")
        return replay(
            self._plan, {}, (1, draws), np.random.default_rng(seed), lambda run: run.unobserved | run.outcomes
        )

    def _prior(self) -> Prior:
        """The prior alone, in the same coordinates."""
        return Prior(self._plan)

    def _predict(self, parameters: dict[str, Array], seed: Seed) -> dict[str, Array]:
        """Simulated data at each draw. A parameter that has no draws, such as a new group's, comes from its prior."""
        given = {name: parameters[name] for name in self._plan.unknowns if name in parameters}
        if not given:
            raise InputError("The model for prediction shares no parameter with the one that was sampled.")
        for name, array in given.items():
            if (shape := self._plan.unknowns[name].value.shape) != array.shape[2:]:
                raise InputError(
                    f"{name} has shape {shape} with the new data, but its draws have {array.shape[2:]}. Keep the "
                    "shapes of parameters apart from the data; give new groups a parameter with a new name."
                )
        leading = next(iter(given.values())).shape[:2]
        return replay(self._plan, given, leading, np.random.default_rng(seed), lambda run: run.outcomes)

    def _pointwise(self, parameters: dict[str, Array]) -> dict[str, Array]:
        """The log-likelihood of each observed event at each draw."""
        return replay(self._plan, parameters, next(iter(parameters.values())).shape[:2], None, lambda run: run.outcomes)


def _inspected(
    function: Callable[..., Any],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    start: Mapping[str, Any],
    data: Mapping[str, Any],
) -> tuple[Inspector, tuple[Any, ...], dict[str, Any]]:
    """Inspect with the data as plain arrays, which is faster and compiles; or as given, if the model needs that."""
    arrays, named = tuple(map(plain, args)), plain(kwargs)
    try:
        return inspect_model(Plan(function, arrays, named, {}, {}).run, start, data), arrays, named
    except AttributeError:  # It asks a column for its index, say.
        return inspect_model(Plan(function, args, kwargs, {}, {}).run, start, data), args, kwargs
