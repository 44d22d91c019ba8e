"""How the plots of ArviZ 0.23 and 1.x differ."""

from importlib import import_module

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._arviz import _is_legacy, _library, to_trace

_POINTS = {"color": "C0", "alpha": 0.3, "rasterized": True}
_POINT_AREA = 5


def scatter_pairs(values: Array, grid: Array) -> None:
    """Scatter each pair of `values`, `(k, n)`, in the lower triangle of a `(k, k)` grid of axes, by `plot_pair`."""
    # Plain names and one chain: ArviZ would parse a user's names, and 1.x draws each chain by itself.
    trace = to_trace({"posterior": {f"v{index}": row[None] for index, row in enumerate(values)}})
    library = _library() if _is_legacy() else import_module("arviz")
    with library.rc_context({"plot.max_subplots": None}):
        if _is_legacy():
            style = _POINTS | {"s": _POINT_AREA, "marker": "o"}
            # It deletes the axes above its own diagonal, where the marginals belong. It gets spare ones to delete.
            lower, spare = grid[1:, :-1].copy(), import_module("matplotlib.figure").Figure()
            for place in zip(*np.triu_indices(len(lower), 1), strict=True):
                lower[place] = spare.add_subplot()
            library.plot_pair(trace, ax=lower, scatter_kwargs=style, backend="matplotlib", show=False)
            return
        # A PlotMatrix can't be given axes, so those that it makes are exchanged for ours.
        matrix = library.PlotMatrix(trace["posterior"].to_dataset(), ["__variable__"], backend="matplotlib")
        import_module("matplotlib.pyplot").close(matrix.viz["figure"].item())
        matrix.viz["plot"].values[...] = grid
        visuals = dict.fromkeys(("dist", "label", "xlabel", "ylabel", "remove_axis"), False)
        library.plot_pair(trace, plot_matrix=matrix, visuals=visuals | {"scatter": _POINTS | {"size": _POINT_AREA}})
