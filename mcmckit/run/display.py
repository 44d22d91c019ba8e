"""How a `Result` shows itself: plots, and HTML for notebooks."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit import diagnostics
from mcmckit._types import Array
from mcmckit.diagnostics import _html
from mcmckit.diagnostics._arviz import to_trace
from mcmckit.diagnostics._choose import Names, caption, telling
from mcmckit.diagnostics._curve import LogDensity
from mcmckit.diagnostics._density import draw_density, draw_envelope
from mcmckit.diagnostics._summary import summarise
from mcmckit.errors import InputError
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.run.circular import unwrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcmckit.run.result import Result

MOST_ROWS = 10  # With the verdict, half a screen.


def plot(result: "Result", *, var_names: Names = None, axes: Any = None) -> "Figure":
    """Marginals and traces, under the verdict. `var_names` may name extras too. See `diagnostics.plot`."""
    return diagnostics.plot(_source(result, var_names), result.report, var_names=var_names, axes=axes)


def plot_corner(result: "Result", *, var_names: Names = None, axes: Any = None) -> "Figure":
    """Every pair of parameters, with divergences marked. See `diagnostics.plot_corner`."""
    return diagnostics.plot_corner(_source(result, var_names), var_names=var_names, axes=axes)


def plot_density(result: "Result", *, axes: Any = None) -> "Figure":
    """A histogram against the target's own density in one dimension, or the draws over its contours in two."""
    log_density, limits = _density(result)
    return draw_density(result.report._draws, log_density, limits, axes)


def plot_envelope(result: "Result", *, axes: Any = None) -> "Figure":
    """The target under the envelope of a one-dimensional `Rejection` run, with the accepted draws."""
    log_density, limits = _density(result)
    if result._remarks.log_envelope is None:
        raise InputError(
            f"This run has no envelope: its method was {result.method}. Use plot_density, or sample with "
            "sampler=mk.Rejection()."
        )
    return draw_envelope(result.report._draws, log_density, result._remarks.log_envelope, limits, axes)


def extent(result: "Result") -> str:
    """How many chains and draws there are, in words."""
    chains, length = result.sample_stats["lp"].shape
    return f"{chains} chain{'s' * (chains != 1)} of {length:,} draw{'s' * (length != 1)}"


def as_html(result: "Result") -> str:
    """What was run, the verdict, and the most telling rows of the summary."""
    head = _html.aside(f"{extent(result)}, by {result.method}; {result.evaluations:,} evaluations.")
    report = result.report
    if not result.sample_stats["lp"].size:
        return _html.block(head, report._repr_html_())
    shown = telling(report._draws, MOST_ROWS, (problem.parameter for problem in report.problems))
    cells = summarise(shown)._as_text()
    left_out = caption(shown, report._draws)
    return _html.block(
        head,
        report._repr_html_(),
        _html.table(list(cells.columns), list(cells.itertuples(name=None))),
        _html.aside(left_out and f"{left_out} summary() has them all."),
    )


def _source(result: "Result", var_names: Names) -> Any:
    """The report holds the parameters and their statistics; only the trace has the extras."""
    if var_names is None:
        return result.report
    if not result._circles:
        return result.trace
    groups = {"posterior": unwrapped(result.draws, result._circles), "sample_stats": result.sample_stats}
    return to_trace(groups, dims=result._dims, coords=result._coords, attrs=result._attributes())


def _density(result: "Result") -> tuple[LogDensity, Array]:
    """The target in the user's coordinates, and the limits of each of them, `(size, 2)`."""
    if result._target is None:
        raise InputError(
            "A loaded result has no function to draw. Give it yourself, to mk.diagnostics.plot_density(result, "
            "log_density) or mk.diagnostics.plot_envelope(result, log_density, log_envelope)."
        )
    with np.errstate(all="ignore"):
        evaluator = Evaluator(result._target)
    space = evaluator.space
    if space.thin or (space.whole.any() and space.size > 1):
        raise InputError("These parameters have no density in the plane to draw. Use plot_corner.")
    limits = space.ranges + np.where(space.whole[:, None], [-0.5, 0.5], 0)
    for index in np.flatnonzero(space.periodic):  # One turn, around the draws as the report has unwrapped them.
        angles = result.report._draws.values[index]
        if angles.size:
            limits[index] += (angles.min() + angles.max()) / 2 - limits[index].mean()

    def log_density(values: Array) -> Array:
        batch = evaluator.at_values(values)  # It keeps to every kind of support.
        return np.asarray(batch.log_density - batch.log_jacobian)

    return log_density, limits
