"""`calibrate`: simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmckit._types import Array, Seed
from mcmckit.density.model.bound import Model
from mcmckit.diagnostics._ranks import plot_ranks
from mcmckit.diagnostics._read import read
from mcmckit.errors import InputError, InputTypeError
from mcmckit.run.options import count
from mcmckit.run.sample import sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVELS = 100  # Possible ranks: the true value among 99 draws.
ESS = 300  # So that 99 evenly spaced draws are all but independent.
LIKELIHOOD = "log-likelihood"  # Its rank catches a fit that ignores the data, which parameters' ranks can't.


@dataclass(frozen=True)
class Calibration:
    """What `calibrate` found. It is true if the ranks look uniform."""

    ranks: dict[str, Array]
    """For each scalar, the rank of the true value among the posterior's draws in each simulation, from 0 to 99."""
    p_values: dict[str, float]
    false_alarm_rate: float
    """The chance, at most, that a calibrated model fails."""
    unconverged: int
    """How many of the fits were not converged. Their ranks are kept."""

    @property
    def failures(self) -> list[str]:
        """The scalars whose ranks are not uniform."""
        return [name for name, p in self.p_values.items() if p < self.false_alarm_rate / len(self.p_values)]

    @property
    def passed(self) -> bool:
        """Whether there are no failures."""
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        simulations = len(next(iter(self.ranks.values())))
        verdict = f"Calibrated: over {simulations} simulations the ranks of the true values are uniform."
        if self.failures:
            verdict = (
                f"Not calibrated: the ranks of {', '.join(self.failures[:5])} are not uniform. In the plot, a U means "
                "posteriors that are too narrow, a hump too wide, and a slope biased."
            )
        doubt = f" {self.unconverged} of the fits were not converged." if self.unconverged else ""
        return f"{verdict} A right model fails by chance at most {100 * self.false_alarm_rate:g}% of the time.{doubt}"

    def plot(self, axes: Any = None) -> "Figure":
        """Histograms of the ranks, least uniform first, against the range that uniform ranks would keep to."""
        order = sorted(self.ranks, key=self.p_values.__getitem__)
        return plot_ranks({name: self.ranks[name] for name in order}, LEVELS, repr(self), axes)


def calibrate(
    model: Model, simulations: int = 100, *, false_alarm_rate: float = 0.001, seed: Seed = None, **options: Any
) -> Calibration:
    """Draw parameters and data from a model's priors, fit each data set, and rank the true values among the draws.

    If the model's densities match its simulators and the sampler is right, the ranks are uniform. The model's own
    data only gives the shapes. `options` go to `sample`.
    """
    if not isinstance(model, Model):
        raise InputTypeError("calibrate needs a model that has been called with data, which gives the shapes.")
    if not 0 < false_alarm_rate < 1:
        raise InputError(f"false_alarm_rate is {false_alarm_rate!r}. Give a chance between 0 and 1.")
    rng = np.random.default_rng(seed)
    prior = model.prior_predictive(count(simulations, "simulations", least=10), rng)
    options = {"ess": ESS, "progress": False} | options | {"diagnose": False, "seed": rng}
    rows, unconverged = [], 0
    for index in range(simulations):
        truth = {name: array[:, index : index + 1] for name, array in prior.items()}
        refit = model._with_data({name: truth[name][0, 0] for name in model._plan.observed})
        result = sample(refit, **options)
        unconverged += not result.report.converged
        if (total := result.sample_stats["lp"].size) < LEVELS:
            raise InputError(f"Simulation {index} gave {total} draws, too few to rank by. {result.report}")
        chosen = np.linspace(0, total - 1, LEVELS - 1).astype(int)
        both = {
            name: np.concatenate([truth[name][0], array.reshape(total, *array.shape[2:])[chosen]])[None]
            for name, array in result._parameters.items()
        }
        names, table = _scalars(refit, both)
        below, ties = (table[1:] < table[0]).sum(axis=0), (table[1:] == table[0]).sum(axis=0)
        rows.append(below + rng.integers(ties + 1))
    ranks = dict(zip(names, np.transpose(rows), strict=True))
    p_values = {name: _uniformity((rank + rng.random(len(rank))) / LEVELS) for name, rank in ranks.items()}
    return Calibration(ranks, p_values, false_alarm_rate, unconverged)


def _scalars(model: Model, parameters: dict[str, Array]) -> tuple[Sequence[str], Array]:
    """The quantities to rank, `(LEVELS, k)`, and their names."""
    draws = read(parameters)
    names, table = list(draws.names), draws.values[:, 0].T
    if not model._estimated and (terms := model._pointwise(parameters)):
        likelihood = sum(term.reshape(LEVELS, -1).sum(axis=1) for term in terms.values())
        names, table = [*names, LIKELIHOOD], np.column_stack([table, likelihood])
    return names, table


def _uniformity(places: Array) -> float:
    """A p-value from the places' largest gap from uniform, and from their normal scores' mean and spread."""
    from scipy import stats

    scores, size = stats.norm.ppf(places), len(places)
    spread = stats.chi2(size).cdf(scores @ scores)
    tests = (
        stats.kstest(places, "uniform").pvalue,
        2 * stats.norm.sf(abs(scores.sum()) / size**0.5),
        2 * min(spread, 1 - spread),
    )
    return float(min(1, len(tests) * min(tests)))
