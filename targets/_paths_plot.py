"""The picture of simulated paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from mcmckit.diagnostics._figure import panels
from mcmckit.errors import InputError
from mcmckit.targets._checks import between, whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcmckit.targets._paths import Paths

FEWEST_FOR_BAND = 20  # With fewer paths, the edges of a 90% band are only the extremes.
MOST_PANELS = 12  # More are too small to read.


def plot_paths(paths: "Paths", shown: int, band: float, axes: Any) -> "Figure":
    shown, band = whole("paths", shown, 0), between("band", band, 0, 1)
    values = np.atleast_3d(paths.values)
    count = values.shape[2]
    if axes is None and count > MOST_PANELS:
        raise InputError(f"The state has {count} coordinates, too many for a panel each. Pass axes: one, or {count}.")
    names = paths.names or (["value"] if paths.values.ndim == 2 else [f"x[{index}]" for index in range(count)])
    shared = count > 1 and axes is not None and np.size(axes) == 1
    rows = 1 if shared else count
    figure, grid = panels(axes, (rows, 1), (7.5, 2 + 1.6 * rows), sharex=True)
    mean = paths.exact_mean() if callable(paths.exact_mean) else paths.exact_mean
    style = "steps-post" if paths.steps else "default"
    legend: dict[str, Any] = {}
    for index, name in enumerate(names):
        panel, series, color = grid.flat[0 if shared else index], values[..., index], f"C{index % 10}"
        alpha = 1.0 if min(shown, len(series)) == 1 else 0.55
        lines = panel.plot(paths.times, series[:shown].T, color=color, lw=0.8, alpha=alpha, drawstyle=style)
        if lines:
            label = "path" if len(series) == 1 else f"{len(lines)} of {len(series):,} paths"
            legend.setdefault(name if shared else label, lines[0])
        if len(series) >= FEWEST_FOR_BAND and paths.labels is None:
            edges = np.quantile(series, [(1 - band) / 2, (1 + band) / 2], axis=0)
            area = panel.fill_between(
                paths.times, *edges, color=color, alpha=0.18, lw=0, step="post" if paths.steps else None
            )
            legend.setdefault(f"middle {100 * band:g}%", area)
        if mean is not None:
            legend["exact mean"] = panel.plot(paths.times, np.reshape(mean, (-1, count))[:, index], "k--", lw=1.5)[0]
        panel.set_ylabel("value" if shared else name, parse_math=False)
        if paths.labels is not None:
            panel.set_yticks(range(len(paths.labels)), [str(label) for label in paths.labels], parse_math=False)
            panel.set_ylabel("state")
        elif values.dtype.kind == "i":
            panel.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    grid.flat[-1].set_xlabel("step" if paths.times.dtype.kind == "i" else "time")
    if paths.times.dtype.kind == "i":
        grid.flat[-1].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    key = grid.flat[0].legend(
        legend.values(), legend.keys(), loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize=9
    )
    for text in key.get_texts():
        text.set_parse_math(False)
    return figure
