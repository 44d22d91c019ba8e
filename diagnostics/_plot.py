"""Marginals and traces under the verdict."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._check import check
from mcmckit.diagnostics._choose import Names, caption, named, telling
from mcmckit.diagnostics._figure import DIVERGED, marginal, panels
from mcmckit.diagnostics._read import own_report, read
from mcmckit.diagnostics._report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What fits on one screen.
_MOST_ROWS = 8
_MOST_IN_LEGEND = 10
_TITLE_COLUMNS, _TITLE_LINES = 110, 3


def plot(draws_or_trace: Any, report: Report | None = None, *, var_names: Names = None, axes: Any = None) -> "Figure":
    """Draw each scalar's marginal and trace, one colour a chain, with the verdict as the title.

    Takes whatever `check` takes. `var_names` picks variables or elements, such as `["tau", "z[0]"]`. Of more than
    eight scalars it shows the worst-mixing, taking each variable in turn. `report` replaces the verdict that a result
    carries or that `check` would give. `axes` has two columns and a row for each scalar shown; the title and legend of
    their figure are then left alone. Returns the Matplotlib figure.
    """
    verdict = report or own_report(draws_or_trace) or check(draws_or_trace)
    draws = verdict._draws if report is None else read(draws_or_trace)
    if draws.names == verdict._draws.names and np.array_equal(draws.values, verdict._draws.values, equal_nan=True):
        draws = verdict._draws  # Its statistics are already worked out.
    draws = named(draws, var_names)
    room = _MOST_ROWS if axes is None else max(np.size(axes) // 2, 1)
    shown = telling(draws, room, (problem.parameter for problem in verdict.problems))
    title = textwrap.wrap(
        " ".join(str(verdict).split("\nNote: ")[0].split("\n- ")), _TITLE_COLUMNS, max_lines=_TITLE_LINES
    )
    title += filter(None, [caption(shown, draws)])
    count = len(shown.names)
    figure, rows = panels(axes, (count, 2), (10, 1.4 + 0.2 * len(title) + 1.25 * count), width_ratios=(1, 2))
    for index, (left, right) in enumerate(rows):
        values = np.where(np.isfinite(shown.values[index]), shown.values[index], np.nan)
        marginal(left, values, _MOST_IN_LEGEND)
        _trace(right, values, shown.diverging)
        left.set_title(shown.names[index], loc="left", fontsize=10, fontweight="bold", parse_math=False)
        if np.isfinite(shown.ess[index]):
            right.set_title(f"ESS {int(shown.ess[index]):,}, R-hat {shown.rhat[index]:#.4g}", loc="right", fontsize=9)
    rows[-1, 1].set_xlabel("draw")
    if axes is None:
        heading = figure.suptitle("\n".join(title), fontsize=11, parse_math=False)
        if not verdict.converged:
            heading.set_color("crimson")
        _legend(figure, rows[0, 1])
    return figure


def _legend(figure: "Figure", axes: "Axes") -> None:
    handles, labels = axes.get_legend_handles_labels()
    if len(handles) > 1:
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=6, frameon=False, fontsize=9)
        for line in legend.get_lines():
            line.set_linewidth(2)


def _trace(axes: "Axes", values: Array, diverging: Array | None) -> None:
    for chain, series in enumerate(values):
        label = f"chain {chain}" if len(values) <= _MOST_IN_LEGEND else None
        axes.plot(series, color=f"C{chain}", linewidth=0.6, alpha=0.75, label=label)
    if diverging is not None and diverging.any():
        (crosses,) = axes.plot(np.nonzero(diverging)[1], values[diverging], **DIVERGED)
        crosses.set_color(axes.title.get_color())  # Red is a chain's colour here.
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
