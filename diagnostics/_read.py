"""Reading draws from arrays, tables, traces and other tools' samplers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import _arviz
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._report import Report
from mcmckit.errors import InputError, InputTypeError

# As ArviZ, CmdStanPy and R's posterior package spell them.
_CHAIN_COLUMNS = ("chain", "chain__", ".chain")
_DRAW_COLUMNS = ("draw", "iter__", ".iteration", "draw__", ".draw")
_DIVERGENCE_NAMES = ("diverging", "divergent__")
_ENERGY_NAMES = ("energy", "energy__")
_EMCEE_NOTE = (
    "An ensemble's walkers are not independent chains, so R-hat may flatter them. Burn-in was kept: "
    "to drop it, pass sampler.get_chain(discard=n).swapaxes(0, 1)."
)


def read(source: Any, sample_stats: Any = None) -> Draws:
    """The draws in `source`, with the divergences and energies in `sample_stats` or else those that `source` holds."""
    draws = _read(source)
    return draws if sample_stats is None else _with_statistics(draws, sample_stats)


def own_report(source: Any) -> Report | None:
    """The report that a sampler's result carries, if `source` is one."""
    report = source if isinstance(source, Report) else getattr(source, "report", None)
    return report if isinstance(report, Report) else None


def _read(source: Any) -> Draws:
    if _arviz.is_trace(source):
        return _from_trace(source)
    if hasattr(source, "data_vars"):
        return _from_dataset(source)
    if isinstance(source, Mapping):
        return _from_arrays(source)
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source)
    if hasattr(source, "dims") and hasattr(source, "to_dataset"):
        return _from_dataset(source.to_dataset(name=source.name or "x"))
    if hasattr(source, "__array__") or isinstance(source, list | tuple):
        return _from_arrays({"x": source})
    if hasattr(source, "get_chain"):
        return replace(_from_arrays({"x": np.swapaxes(source.get_chain(), 0, 1)}), notes=(_EMCEE_NOTE,))
    if (report := own_report(source)) is not None:
        return report._draws
    if hasattr(source, "trace"):
        return _read(source.trace)
    raise InputTypeError(
        f"Can't find draws in a {type(source).__name__}. Pass an array (chain, draw, ...), a dict of such arrays, "
        "a DataFrame, an ArviZ trace or a sampler's result."
    )


def _from_trace(trace: Any) -> Draws:
    posterior = _arviz.group(trace, "posterior")
    if posterior is not None:
        return read(posterior, _arviz.group(trace, "sample_stats"))
    if getattr(trace, "data_vars", None):
        return _from_dataset(trace.to_dataset())
    raise InputError("The trace has no posterior group. Pass the group to be read, such as trace.prior.")


def _from_dataset(dataset: Any) -> Draws:
    arrays, labels = {}, {}
    for name, variable in dataset.data_vars.items():
        if "draw" not in variable.dims:
            raise InputError(f"{name} has the axes {variable.dims}. Name the axes of its draws 'chain' and 'draw'.")
        ordered = _chain_first(variable)
        arrays[name] = ordered.values
        labels[name] = [ordered[axis].values for axis in ordered.dims[2:]]
    return _from_arrays(arrays, labels)


def _chain_first(variable: Any) -> Any:
    return (variable if "chain" in variable.dims else variable.expand_dims("chain")).transpose("chain", "draw", ...)


def _from_frame(frame: Any) -> Draws:
    """One row a draw, in order unless a draw column says otherwise; one chain unless a chain column does."""
    levels = [name for name in frame.index.names if name in _CHAIN_COLUMNS + _DRAW_COLUMNS and name not in frame]
    frame = frame.reset_index(level=levels) if levels else frame
    frame = frame.reset_index(drop=True)
    if frame.columns.has_duplicates:
        raise InputError(f"The column {frame.columns[frame.columns.duplicated()][0]!r} appears twice. Rename one.")
    chain, draw = ([name for name in names if name in frame][:1] for names in (_CHAIN_COLUMNS, _DRAW_COLUMNS))
    frame = frame.sort_values(chain + draw, kind="stable")
    lengths = frame[chain[0]].value_counts(sort=False).tolist() if chain and len(frame) else [len(frame)]
    if len(set(lengths)) > 1:
        raise InputError(f"The chains have {lengths} draws. Cut them to one length.")
    columns = {str(name): frame[name].to_numpy().reshape(len(lengths), lengths[0]) for name in frame.columns}
    bookkeeping = _CHAIN_COLUMNS + _DRAW_COLUMNS + _DIVERGENCE_NAMES
    arrays = {name: array for name, array in columns.items() if name not in bookkeeping and not name.endswith("__")}
    # A column called "energy" is a parameter.
    return _with_statistics(_from_arrays(arrays), {name: columns[name] for name in columns.keys() - arrays.keys()})


def _from_arrays(arrays: Mapping[Any, Any], labels: Mapping[Any, Sequence[Any]] | None = None) -> Draws:
    if not arrays:
        raise InputError("There are no variables to read. Pass at least one array (chain, draw, ...).")
    names: list[str] = []
    blocks: list[Array] = []
    may_be_fixed: list[bool] = []
    for name, given in arrays.items():
        array = _numbers(name, given)
        if blocks and array.shape[:2] != blocks[0].shape[1:]:
            raise InputError(
                f"{name} has (chain, draw) = {array.shape[:2]}, but {next(iter(arrays))} has {blocks[0].shape[1:]}. "
                "Give every variable the same first two axes."
            )
        axes = labels[name] if labels else [range(size) for size in array.shape[2:]]
        scalars = [f"{name}[{', '.join(map(str, entry))}]" if entry else str(name) for entry in product(*axes)]
        block = np.moveaxis(array.reshape(*array.shape[:2], len(scalars)), 2, 0)
        moving_matrix = array.ndim >= 4 and bool((block != block[:, :1, :1]).any())
        names += scalars
        blocks.append(block)
        may_be_fixed += [array.dtype.kind != "f" or moving_matrix] * len(scalars)
    if not names:
        raise InputError("Every variable has an axis of length 0, so there is nothing to read.")
    values = np.concatenate(blocks, out=np.empty((len(names), *blocks[0].shape[1:])))
    return Draws(names, values, np.array(may_be_fixed))


def _numbers(name: object, given: Any) -> Array:
    """`given` as real numbers `(chain, draw, ...)`; masked entries become NaN."""
    try:
        array = given.astype(float).filled(np.nan) if np.ma.is_masked(given) else np.asarray(given)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers. Give numbers only, in chains of one length.") from error
    if array.dtype.kind not in "biuf":
        raise InputTypeError(f"{name} holds {array.dtype} values. Give real numbers only.")
    if array.ndim == 0:
        raise InputError(f"{name} is a single number. Give its draws, shaped (chain, draw, ...).")
    return np.atleast_2d(array)


def _with_statistics(draws: Draws, sample_stats: Any) -> Draws:
    if (flags := _statistic(draws, sample_stats, _DIVERGENCE_NAMES, "flag")) is not None:
        draws = replace(draws, diverging=flags > 0)
    if (energy := _statistic(draws, sample_stats, _ENERGY_NAMES, "energy")) is not None:
        draws = replace(draws, energy=energy.astype(float, copy=False))
    return draws


def _statistic(draws: Draws, sample_stats: Any, spellings: Sequence[str], what: str) -> Array | None:
    for name in spellings:
        if name in sample_stats:
            given = sample_stats[name]
            array = _numbers(name, _chain_first(given) if "draw" in getattr(given, "dims", ()) else given)
            if array.shape != (draws.chains, draws.length):
                raise InputError(
                    f"sample_stats[{name!r}] has the shape {array.shape}. "
                    f"Give one {what} a draw: (chain, draw) = {(draws.chains, draws.length)}."
                )
            return array
    return None
