"""The groups that a model adds to a trace, shaped so that ArviZ's `loo` and predictive plots can use them."""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.density.model.bound import Model
from mcmckit.diagnostics._arviz import add_groups, to_trace

MAX_POINTWISE = 2**27  # Numbers: 1 GB.


@dataclass
class Groups:
    """Named arrays by group, with the names and labels of their axes."""

    arrays: dict[str, dict[str, Array]] = field(default_factory=dict)
    dims: dict[str, list[str]] = field(default_factory=dict)
    coords: dict[str, Any] = field(default_factory=dict)

    def each(self) -> dict[str, "Groups"]:
        """Each group that holds anything, by itself."""
        return {name: Groups({name: dict(held)}, self.dims, self.coords) for name, held in self.arrays.items() if held}

    def add_to(self, trace: Any) -> None:
        add_groups(trace, to_trace(self.arrays, dims=self.dims, coords=self.coords))


def fit_groups(model: Model, parameters: dict[str, Array]) -> Groups:
    """The observed data and its pointwise log-likelihood."""
    sites = model._plan.observed
    data = {name: site.data for name, site in sites.items() if site.data is not None and not site.computed}
    groups = like_observed(model, "observed_data", data)
    if model._estimated:  # A filter's estimates are not the pointwise terms that `loo` needs.
        return groups
    draws = math.prod(next(iter(parameters.values())).shape[:2])
    if (size := draws * sum(math.prod(site.shape) for site in sites.values())) <= MAX_POINTWISE:
        groups.arrays["log_likelihood"] = model._pointwise(parameters)
    else:
        text = f"The trace has no log_likelihood, which would take {8 * size / 1e9:.1f} GB. Keep fewer draws, by thin."
        warnings.warn(text, stacklevel=6)
    return groups


def like_observed(model: Model, group: str, arrays: dict[str, Array]) -> Groups:
    """Data or its simulations, without the entries that are missing from the data."""
    groups = Groups({group: dict(arrays)}, dict(model._dims), dict(model._coords))
    for name, site in model._plan.observed.items():
        if site.data is None or site.present is None:
            continue
        array, kept = arrays.get(name, site.data), ~np.isnan(site.data)
        events = site.data.reshape(-1, int(kept.sum()) // max(len(site.present), 1) or 1)
        axis, own = f"{name}_observed", model._dims.get(name, [])
        labelled = len(own) > 0 and own[0] in model._coords and len(events) == len(site.data)
        groups.dims[name] = [axis]
        groups.coords[axis] = model._coords[own[0]][site.present] if labelled else site.present
        if name in arrays:
            leading = array.shape[: array.ndim - site.data.ndim]
            chosen = array[..., kept].reshape(*leading, len(site.present), events.shape[1])
            groups.arrays[group][name] = chosen[..., 0] if events.shape[1] == 1 else chosen
    return groups
