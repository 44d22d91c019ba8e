"""The one place that knows how ArviZ 0.23 and 1.x differ. ArviZ is imported on first use."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError

# The tails of Vehtari et al. (2021) and of ArviZ 0.23. In 1.x the default follows a display setting.
TAILS = (0.05, 0.95)
# ArviZ gives NaN, and logs a warning, for shorter chains.
FEWEST_DRAWS = 4
# The tail is at most a fifth of the weights, and ArviZ fits none of under 5.
_FEWEST_WEIGHTS = 25
# Log weights this close differ by rounding only.
_EQUAL_WEIGHTS = 1e-9
_UNDERFLOW = -700.0
SLASH = "\N{DIVISION SLASH}"  # Stands for "/", which neither a DataTree nor netCDF allows in a name.
_DATA_GROUPS = ("observed_data", "constant_data", "predictions_constant_data")


@cache
def _is_legacy() -> bool:
    from importlib import metadata

    return metadata.version("arviz").startswith("0.")


@cache
def _library() -> Any:
    """ArviZ 0.23, or the statistics of 1.x for plain arrays, which load without its plots."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
        return import_module("arviz") if _is_legacy() else import_module("arviz_stats.base").array_stats


@contextmanager
def _statistics() -> Iterator[Any]:
    """The library, quiet about 0/0 and without numba, which takes seconds to compile a variance."""
    library = _library()
    uses_numba = _is_legacy() and library.Numba.numba_flag
    if uses_numba:
        library.Numba.disable_numba()
    try:
        with np.errstate(all="ignore"):
            yield library
    finally:
        if uses_numba:
            library.Numba.enable_numba()


def mixing(values: Array) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and rank-normalised R-hat of finite draws `(chain, draw)`. A lone chain is halved."""
    if values.shape[1] < FEWEST_DRAWS:
        return np.nan, np.nan, np.nan
    chains = as_several_chains(values)
    with _statistics() as library:
        return (
            float(library.ess(values, method="bulk")),
            float(library.ess(values, method="tail", prob=TAILS)),
            float(library.rhat(chains, method="rank")) if chains.shape[1] >= FEWEST_DRAWS else np.nan,
        )


def ess_of_mean(values: Array) -> float:
    """The ESS of `(chain, draw)` as they are, not ranked."""
    with _statistics() as library:
        return float(library.ess(values, method="mean"))


def mcse_mean(values: Array) -> float:
    """The Monte Carlo error of the mean of `(chain, draw)`, standardised: ArviZ takes 1e-20 for constant."""
    if values.shape[1] < FEWEST_DRAWS:
        return np.nan
    with _statistics() as library:
        return float(np.asarray(library.mcse(values, method="mean")).item())


def bfmi(energy: Array) -> float:
    """The Bayesian fraction of missing information of one chain's finite energies."""
    with _statistics() as library:
        return float(library.bfmi(energy[None])[0])


def pareto_k(log_weights: Array) -> float:
    """The shape of the right tail of independent importance weights. Above 0.7, averages over them can't be trusted.

    A log weight of -inf or NaN is a weight of zero. The result is inf if too few weights count to fit a tail, and
    -inf if the greatest are equal, so that there is no tail.
    """
    logs = np.sort(np.asarray(log_weights, dtype=float).ravel())
    logs = logs[logs > -np.inf]
    if len(logs) < _FEWEST_WEIGHTS or logs[-1] == np.inf:
        return np.inf
    logs = logs - logs[-1]
    tail = logs[-int(min(len(logs) / 5, 3 * np.sqrt(len(logs)))) :]  # As both versions choose it, to within one.
    if tail[len(tail) // 2] > -_EQUAL_WEIGHTS:
        return -np.inf
    with _statistics() as library:
        if _is_legacy():
            k = library.psislw(logs)[1]
        else:  # Its psislw wants the logs negated, and its log_weights=True doesn't exponentiate.
            k = library.pareto_khat(np.exp(logs)[None], r_eff=1.0, tail="right")
    # The fit fails where a few weights dwarf the rest of the tail by hundreds in log.
    return float(k) if np.isfinite(k) and tail[len(tail) // 4] > _UNDERFLOW else np.inf


def as_several_chains(values: Array) -> Array:
    """`(chain, draw, ...)` as it is, or the two halves of a lone chain."""
    return values if len(values) > 1 else halves(values)


def halves(values: Array) -> Array:
    """Each chain of `(chain, draw, ...)` as two chains. An odd middle draw is dropped."""
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, values.shape[1] - half :]])


def group(trace: Any, name: str) -> Any:
    """A group of an InferenceData or a DataTree as an xarray Dataset; None if there is none."""
    if hasattr(trace, "children"):
        return trace[name].to_dataset() if name in trace.children else None
    return trace[name] if name in trace.groups() else None


def is_trace(thing: object) -> bool:
    """Whether this is an InferenceData or a DataTree, judged without importing either."""
    return any(cls.__name__ in ("InferenceData", "DataTree") for cls in type(thing).__mro__)


def to_trace(
    groups: Mapping[str, Mapping[str, Array]],
    *,
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> Any:
    """Build the installed ArviZ's own type: InferenceData for 0.23, DataTree for 1.x.

    Arrays are `(chain, draw, ...)`, except in groups of data such as `observed_data`. `dims` names each variable's
    further axes and `coords` labels them. `attrs` go on the whole and on each group. Empty groups are left out.
    """
    import xarray as xr

    datasets = {
        group: to_dataset(
            arrays, {name: axes_of(group, name, np.ndim(arrays[name]), dims or {}) for name in arrays}, coords or {}
        )
        for group, arrays in groups.items()
        if arrays
    }
    if not _is_legacy():
        datasets = {
            group: dataset.rename({name: name.replace("/", SLASH) for name in dataset.variables if "/" in str(name)})
            for group, dataset in datasets.items()
        }
    for dataset in datasets.values():
        dataset.attrs.update(attrs or {})
    trace = _library().InferenceData(**datasets) if _is_legacy() else xr.DataTree.from_dict(datasets)
    trace.attrs = dict(attrs or {})
    return trace


def axes_of(group: str, name: str, ndim: int, dims: Mapping[str, Sequence[str]]) -> list[str]:
    """The names of all the axes of a variable."""
    leading = () if group in _DATA_GROUPS else ("chain", "draw")
    axes = [*leading, *dims.get(name, ())][:ndim]
    return axes + [f"{name}_dim_{axis - len(leading)}" for axis in range(len(axes), ndim)]


def to_dataset(arrays: Mapping[str, Array], dims: Mapping[str, Sequence[str]], coords: Mapping[str, Any]) -> Any:
    """One group of a trace. `dims` names every axis."""
    import xarray as xr

    variables, labels = {}, {}
    for name, given in arrays.items():
        array, axes = np.asarray(given), dims[name]
        variables[name] = (axes, array)
        for axis, size in zip(axes, array.shape, strict=True):
            labels[axis] = np.asarray(coords[axis]) if axis in coords else np.arange(size)
            if len(labels[axis]) != size:
                raise InputError(
                    f"{name} has {size} entries along {axis}, but {len(labels[axis])} labels. Give one each."
                )
    if clashes := sorted(variables.keys() & labels.keys()):
        raise InputError(f"{clashes[0]!r} names both a variable and an axis of the trace. Rename the variable.")
    return xr.Dataset(variables, coords=labels)


def add_groups(trace: Any, other: Any) -> None:
    """Put the groups of `other` into `trace`, in place of any of the same name."""
    if _is_legacy():
        trace.extend(other, join="right")
    else:
        for name in other.children:
            trace[name] = other[name].to_dataset()
