"""A table of each scalar's estimates and diagnostics."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit.diagnostics._draws import Draws, standardise
from mcmckit.diagnostics._read import read

if TYPE_CHECKING:
    from pandas import DataFrame


def summary(draws_or_trace: Any) -> "DataFrame":
    """One row a scalar: mean, sd, 5%, 50%, 95%, mcse_mean, ess_bulk, ess_tail and r_hat.

    Takes whatever `check` takes. The table holds full precision and prints the digits that matter, at any scale.
    A scalar with NaN or infinite draws has a row of NaN.
    """
    return summarise(read(draws_or_trace))


def summarise(draws: Draws) -> "DataFrame":
    """The summary of draws that have been read."""
    from mcmckit.diagnostics._table import ESTIMATES, Table

    estimates = np.full((len(draws.names), len(ESTIMATES)), np.nan)
    for index in np.flatnonzero(draws.finite):
        standard, centre, scale = standardise(draws.values[index])
        sd = scale * standard.std(ddof=1) if standard.size > 1 else np.nan
        estimates[index] = centre + scale * standard.mean(), sd, *np.quantile(draws.values[index], [0.05, 0.5, 0.95])
    columns = dict(zip(ESTIMATES, estimates.T, strict=True))
    columns.update(mcse_mean=draws.mcse_mean, ess_bulk=draws.ess_bulk, ess_tail=draws.ess_tail, r_hat=draws.rhat)
    return Table(columns, index=draws.names)
