"""Looking at a model several times, to find a start and to see what depends on the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mcmckit._context import Noise, using
from mcmckit._types import Array
from mcmckit.density.bounds import read_start
from mcmckit.density.integer import Integer
from mcmckit.density.model.inspector import Impossible, Inspector
from mcmckit.density.model.recorder import Recorder
from mcmckit.density.supports import Box, Support
from mcmckit.errors import InputError, MCMCKitError

ATTEMPTS = 200  # Looks for a start, where the priors' typical values are impossible.
PROBES = 12
WIDEST = 6.0  # The deviation of the farthest look, in unconstrained space.


def inspect_model(run: Callable[[Recorder], Any], start: Mapping[str, Any], data: Mapping[str, Any]) -> Inspector:
    """The model at a point of positive density, with its floating parameters and computed data marked."""
    rng = np.random.default_rng(0)  # Binding the same model twice gives the same target.

    def look(spread: float, given: Mapping[str, Any]) -> tuple[Inspector, Exception | None]:
        def choose(name: str, typical: Array, support: Support) -> Array:
            if name in given:
                return _given(name, given[name], typical, support)
            if not spread:
                return typical
            free = support.unconstrain(typical.reshape(1, -1).astype(float), typical.shape)
            free = free + spread * (rng.standard_normal(free.shape) + rng.standard_normal()) / np.sqrt(2)
            return support.constrain(free, typical.shape)[0].reshape(typical.shape)

        inspector = Inspector(choose, data)
        try:
            with np.errstate(all="ignore"), using(Noise((0,))):
                run(inspector)
        except (Impossible, ArithmeticError, np.linalg.LinAlgError) as error:
            return inspector, error
        except Exception as error:
            if not isinstance(error, MCMCKitError) and inspector.shapes:
                shapes = ", ".join(f"{name} {shape}" for name, shape in inspector.shapes.items())
                error.add_note(f"The model's parts so far, with their shapes: {shapes}.")
            raise
        return inspector, None

    first, failure = look(0, start)
    if failure is not None:
        looks = (look(spread, start) for spread in np.linspace(0.5, WIDEST, ATTEMPTS))
        if (found := next((inspector for inspector, error in looks if error is None), None)) is None:
            raise failure
        first = found
    first.finish()
    # A simulation at remote parameters can take very long.
    for spread in np.geomspace(0.3, 1 if first.estimated else WIDEST, PROBES):
        _compare(first, *look(spread, {}))
    return first


def _given(name: str, start: Any, typical: Array, support: Support) -> Array:
    value = read_start(name, start)
    if value.shape not in ((), typical.shape):
        raise InputError(f"The start of {name} has shape {value.shape}. It must be {typical.shape}.")
    return support.nudge(np.broadcast_to(value, typical.shape).reshape(1, -1), typical.shape).reshape(typical.shape)


def _compare(first: Inspector, other: Inspector, failure: Exception | None) -> None:
    """Mark in `first` what differs in `other`, a look at other values that may have ended early."""
    ours, theirs = (
        {name: shape for name, shape in look.shapes.items() if name not in look.factors} for look in (first, other)
    )
    changed = [name for name in theirs if ours.get(name) != theirs[name]]
    for name in changed + [name for name in ours if failure is None and name not in theirs]:
        raise InputError(
            f"Whether the model has {name}, or its shape, depends on the parameters. Declare every part each time, "
            "and choose between values with np.where."
        )
    for name, unknown in other.unknowns.items():
        old, new = first.unknowns[name].support, unknown.support
        if (
            isinstance(old, Box)
            and isinstance(new, Box)
            and not np.array_equal([old.low, old.high], [new.low, new.high])
        ):
            first.unknowns[name] = replace(first.unknowns[name], floating=True)
        if isinstance(old, Integer) and isinstance(new, Integer):  # An end that moves is left open.
            ends = np.where(
                old.ranges(shape := unknown.value.shape) == new.ranges(shape), old.ranges(shape), [-np.inf, np.inf]
            )
            first.unknowns[name] = replace(first.unknowns[name], support=Integer(*ends.T.reshape(2, *shape)))
    for name, site in other.observed.items():
        before = first.observed[name].data
        if before is not None and site.data is not None and not np.array_equal(before, site.data, equal_nan=True):
            first.observed[name] = replace(first.observed[name], computed=True)
