"""Whether a Hamiltonian sampler moves freely between levels of energy."""

from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import _arviz
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._long import LONG
from mcmckit.diagnostics._report import Problem

# The customary limit, after Betancourt (2016). A normal target gives about 1.
BFMI_LIMIT = 0.3
# With fewer energies, a healthy chain falls under the limit by chance.
_FEWEST = 50
# A scalar with a weaker rank correlation explains under a tenth of the energy's variance.
_TIED = 0.3


def low_bfmi(draws: Draws) -> Iterator[Problem]:
    """A problem if a chain's energy changes little from one Hamiltonian step to the next, against its whole range.

    Steps without an energy are passed over, so what other proposals achieve in between counts in the chain's favour.
    """
    if draws.energy is None:
        return
    known = np.isfinite(draws.energy)
    chains = [energy[kept] for energy, kept in zip(draws.energy, known, strict=True) if kept.sum() >= _FEWEST]
    low = [bfmi for bfmi in map(_arviz.bfmi, chains) if bfmi < BFMI_LIMIT]
    if not low:
        return
    text = (
        f"The energy changes too slowly in {len(low)} of {draws.chains} chain{'s' * (draws.chains > 1)} "
        f"(BFMI {np.floor(100 * min(low)) / 100:.2f}; it should be at least {BFMI_LIMIT}), so the tails may have been "
        "missed."
    )
    stride = -(-known.size // LONG)
    known &= np.arange(draws.length) % stride == 0
    if (name := _most_tied(draws, draws.energy[known], known)) is None:
        yield Problem(f"{text} Look for a funnel or for heavy tails, and rewrite the model without them.", "bfmi")
        return
    advice = (
        f"It is most tied to {name}. If that sets the scale of other parameters, write each of them as "
        "centre + scale * z, with z standard normal; if it has heavy tails, sample its log or give it a tighter prior."
    )
    yield Problem(f"{text} {advice}", "bfmi", name)


def _most_tied(draws: Draws, energy: Array, known: Array) -> str | None:
    """The scalar whose value, or distance from its median, has the greatest rank correlation with the energy."""
    levels, best, strongest = _ranks(energy), None, _TIED
    for index in np.flatnonzero(draws.varying):
        values = draws.values[index][known]
        for series in (values, np.abs(values - np.median(values))):
            if (tie := abs(float(_ranks(series) @ levels))) > strongest:
                best, strongest = draws.names[index], tie
    return best


def _ranks(values: Array) -> Array:
    """Ranks, shared among ties, centred and of length 1."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[inverse] - len(values) / 2
    return np.asarray(ranks / (np.linalg.norm(ranks) or 1.0))
