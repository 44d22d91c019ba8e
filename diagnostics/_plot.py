"""Marginals and traces under the verdict."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._check import check
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._read import own_report, read
from mcmckit.diagnostics._report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What fits on one screen.
_MOST_ROWS = 8
_MOST_IN_LEGEND = 10
_TITLE_COLUMNS, _TITLE_LINES = 110, 3
_BINS = 40
# A histogram ends this many central-90% widths past the 5% and 95% quantiles, lest heavy tails leave one bar.
_REACH = 1.0


def plot(draws_or_trace: Any, report: Report | None = None) -> "Figure":
    """Draw each scalar's marginal and trace, one colour a chain, with the verdict as the title.

    Takes whatever `check` takes. Of more than eight scalars it shows the worst-mixing eight. `report` replaces the
    verdict that a result carries or that `check` would give. Returns the Matplotlib figure.
    """
    import matplotlib.pyplot as plt

    verdict = report or own_report(draws_or_trace) or check(draws_or_trace)
    draws = verdict._draws if report is None else read(draws_or_trace)
    if draws.names == verdict._draws.names and np.array_equal(draws.values, verdict._draws.values, equal_nan=True):
        draws = verdict._draws  # Its statistics are already worked out.
    shown = _chosen(draws, verdict)
    title = textwrap.wrap(
        " ".join(str(verdict).split("\nNote: ")[0].split("\n- ")), _TITLE_COLUMNS, max_lines=_TITLE_LINES
    )
    if len(shown) < len(draws.names):
        title.append(f"Showing the {len(shown)} worst-mixing of {len(draws.names):,} parameters.")
    size = (10, 1.4 + 0.2 * len(title) + 1.25 * len(shown))
    figure, rows = plt.subplots(len(shown), 2, figsize=size, squeeze=False, width_ratios=(1, 2), layout="constrained")
    figure.suptitle(
        "\n".join(title), fontsize=11, color="black" if verdict.converged else "firebrick", parse_math=False
    )
    for index, (marginal, trace) in zip(shown, rows, strict=True):
        values = np.where(np.isfinite(draws.values[index]), draws.values[index], np.nan)
        _marginal(marginal, values)
        _trace(trace, values, draws.diverging)
        marginal.set_title(draws.names[index], loc="left", fontsize=10, fontweight="bold", parse_math=False)
        if np.isfinite(draws.ess[index]):
            trace.set_title(f"ESS {int(draws.ess[index]):,}, R-hat {draws.rhat[index]:#.4g}", loc="right", fontsize=9)
    rows[-1, 1].set_xlabel("draw")
    handles, labels = rows[0, 1].get_legend_handles_labels()
    if len(handles) > 1:
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
        for line in legend.get_lines():
            line.set_linewidth(2)
    return figure


def _chosen(draws: Draws, report: Report) -> list[int]:
    """All the scalars in order if they fit. Else those that a problem names, then those of least ESS."""
    if len(draws.names) <= _MOST_ROWS:
        return list(range(len(draws.names)))
    named = {problem.parameter for problem in report.problems}
    ess = np.where(draws.fixed, np.inf, np.nan_to_num(draws.ess))
    return sorted(range(len(ess)), key=lambda index: (draws.names[index] not in named, ess[index]))[:_MOST_ROWS]


def _marginal(axes: "Axes", values: Array) -> None:
    axes.set_yticks([])
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    axes.locator_params(axis="x", nbins=5)
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return
    edges = _edges(finite)
    counts = np.array([np.histogram(chain[np.isfinite(chain)], edges)[0] for chain in values])
    axes.stairs(counts.mean(axis=0), edges, fill=True, color="0.85")
    for chain, heights in enumerate(counts[:_MOST_IN_LEGEND]):
        axes.stairs(heights, edges, color=f"C{chain}", linewidth=0.8)
    # A stuck chain's spike would flatten the rest.
    axes.set_ylim(0, 1.05 * min(counts.max(), 2 * counts.mean(axis=0).max()))


def _edges(values: Array) -> Array:
    low, high = values.min(), values.max()
    if (values == np.round(values)).all() and high - low <= _BINS and high - 0.5 < high:
        return np.asarray(np.arange(low - 0.5, high + 1))
    first, last = np.quantile(values, [0.05, 0.95])
    if first < last:
        low, high = max(low, first - _REACH * (last - first)), min(high, last + _REACH * (last - first))
    margin = 0 if low < high else abs(low) / 100
    return np.asarray(np.unique(np.linspace(low - margin, high + margin, _BINS + 1)))


def _trace(axes: "Axes", values: Array, diverging: Array | None) -> None:
    for chain, series in enumerate(values):
        label = f"chain {chain}" if len(values) <= _MOST_IN_LEGEND else None
        axes.plot(series, color=f"C{chain}", linewidth=0.6, alpha=0.75, label=label)
    if diverging is not None and diverging.any():
        axes.plot(np.nonzero(diverging)[1], values[diverging], "kx", markersize=4, label="diverged")
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
