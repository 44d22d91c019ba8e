"""`Paths`: what a simulation returns."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._checks import finite

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Simulated paths of a process. `values` is `(path, time)`, with a last axis for a vector state."""

    times: Array
    values: Array
    _: KW_ONLY
    names: Sequence[str] | None = None
    """The names along the last axis of a vector state."""
    labels: Sequence[Any] | None = None
    """The label of each state, where the values are indices of states."""
    hidden: Array | None = None
    """The hidden states, `(path, time)`."""
    events: Sequence[Any] | None = None
    """The times of each path's events."""
    exact_mean: Array | Callable[[], Array] | None = None
    """The exact mean at `times`, or a function that works it out when it is wanted."""
    steps: bool = False
    """Whether a path keeps each value until the next time."""

    def plot(self, *, paths: int = 10, band: float = 0.9, axes: Any = None) -> "Figure":
        """The first few paths, the band that holds the middle share `band` of all, and the exact mean where known.

        A vector state has a panel for each coordinate. Given one of `axes`, they all share it.
        """
        from mcmckit.targets._paths_plot import plot_paths

        return plot_paths(self, paths, band, axes)

    def hitting_times(self, levels: Any) -> Array:
        """The first of `times` at which each path meets one of the levels, or infinity if it doesn't.

        A path of integers must equal a level, and one of floats may cross it. `levels` may also be a function that
        takes `values` and gives a mask `(path, time)`.
        """
        if callable(levels):
            met = np.asarray(levels(self.values), dtype=bool)
        elif self.values.dtype.kind == "i":
            met = np.isin(self.values, finite("levels", levels))
        else:
            sides = (np.sign(self.values - level) for level in finite("levels", levels).flat)
            met = np.any([side * side[:, :1] <= 0 for side in sides], axis=0)
        if met.shape != self.values.shape[:2]:
            raise InputError("Give a function from values to a mask (path, time), such as lambda x: x[..., 0] >= 5.")
        return np.where(met.any(axis=1), self.times[met.argmax(axis=1)], np.inf)

    def to_xarray(self) -> Any:
        """The values as a `DataArray` with the axes path, time and, for a vector, state. `hidden` is a coordinate."""
        import xarray

        coords: dict[str, Any] = {"path": np.arange(len(self.values)), "time": self.times}
        if self.values.ndim == 3:
            coords["state"] = np.arange(self.values.shape[2]) if self.names is None else list(self.names)
        dims = list(coords)
        if self.hidden is not None:
            coords["hidden"] = (dims[:2], self.hidden)
        if self.labels is not None:
            coords["label"] = (dims, np.array([str(label) for label in self.labels])[self.values])
        return xarray.DataArray(self.values, coords, dims, name="value")

    def __repr__(self) -> str:
        return f"<Paths: values of shape {self.values.shape}, at times {self.times[0]:g} to {self.times[-1]:g}>"
