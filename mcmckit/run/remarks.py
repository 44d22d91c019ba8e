"""Notes on draws that may well be right, but that suggest a fault in the model: piles, ridges and unused data."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mcmckit._types import Array
from mcmckit.density.model.bound import Model
from mcmckit.density.model.inspector import Impossible, Inspector
from mcmckit.density.model.sites import Unknown
from mcmckit.density.supports import Box, Support
from mcmckit.density.target import Target
from mcmckit.diagnostics._report import listed
from mcmckit.errors import InputError

FEWEST, MOST = 200, 2000  # Distinct draws: fewer give quantiles that are too rough, and more add only time.
LEVELS = np.linspace(0.1, 0.9, 9)
# Two laws are alike if their distribution functions differ by less: three errors of 1,000 independent draws.
ALIKE = 0.05
# A pile is measured by the distance from the bound that holds 10% of the draws, over that which holds half. That is
# 0.32 for a density that rises from zero there, 0.19 for a half-normal, 0.15 for an exponential, 0.035 for 1 / sqrt(x).
PILE, SPIKE = 0.23, 0.06
NEAR = 0.4  # Between two bounds, a pile's median lies within this share of the width.
UNEXPLAINED = 0.01  # On a ridge, the others fix a parameter ten times more closely than the data do.
# Separate modes and outliers also make high correlations, but leave more than this unexplained in the normal scores.
UNEXPLAINED_IN_SCORES = 0.1
LARGEST_GROUP, MOST_RIDGES = 4, 3  # More is not read.
SHORTEST_PATH = 10  # So many tied elements of one array are a path or a curve, and are meant to move together.
MOST_CORRELATED = 300  # Scalars. The work grows as their square.
# The upper quartile of a unit normal, Laplace, Student-t, Cauchy or logistic law lies in this range.
UNIT_QUARTILE = (0.6, 1.2)


def notes_on_draws(target: Target, values: Array) -> list[str]:
    """Remarks on `values`, `(chains, draws, size)`. They take the draws at their word, so those should be converged."""
    boxes = [(p, p.support) for p in target._space.parameters if isinstance(p.support, Box)]
    rows = values.reshape(-1, values.shape[-1])
    rows = rows[:: -(-len(rows) // MOST) or 1]
    if not boxes or len(rows) < FEWEST or not np.isfinite(rows).all():
        return []
    columns = np.concatenate([np.arange(p.values.start, p.values.stop) for p, _ in boxes])
    owners = np.concatenate([[p.name] * len(box.low) for p, box in boxes])
    low, high = np.concatenate([[box.low, box.high] for _, box in boxes], axis=1)
    series = rows.T[columns]
    ordered = np.sort(series, axis=1)
    moving = (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1) >= FEWEST - 1
    deciles = ordered[:, (LEVELS * len(rows)).astype(int)]
    names = np.array(target._space.value_labels())[columns]
    with np.errstate(all="ignore"):
        notes, unmoved = [], []
        if isinstance(target, Model):
            unmoved = _like_their_priors(target, rows, {p.name: deciles[owners == p.name] for p, _ in boxes})
        if unmoved:
            notes.append(
                f"The draws of {listed(unmoved)} look like the prior, so the data add little. Check the likelihood "
                "for a name left out; if there is none, add data that bear on it, or choose the prior with care."
            )
        rest = moving & ~np.isin(owners, unmoved)
        notes += _against_bounds(names[rest], deciles[rest], low[rest], high[rest])
        if 2 <= moving.sum() <= MOST_CORRELATED:
            notes += _ridges(names[moving], owners[moving], series[moving])
    return notes


def _against_bounds(names: Array, deciles: Array, low: Array, high: Array) -> Iterator[str]:
    width = high - low
    even = (np.abs((deciles - low[:, None]) / width[:, None] - LEVELS) < ALIKE).all(axis=1)
    if even.any():
        yield (
            f"The draws of {listed(names[even].tolist())} fill the bounds evenly, so the bounds, not the data, set "
            "the answer. Check the density for a name left out; if there is none, fix the value, or add data."
        )
    piles = []
    for side, bound, tenth in (("lower", low, deciles[:, 0]), ("upper", high, deciles[:, -1])):
        half = np.abs(deciles[:, len(LEVELS) // 2] - bound)
        ratio = np.abs(tenth - bound) / half
        # A scale that may be nothing has its highest density at 0, and there is nothing odd in that.
        piled = ~even & ((ratio < SPIKE) | ((ratio < PILE) & (bound != 0) & (half < NEAR * width)))
        piles += [f"{names[index]} ({side} bound {bound[index]:.6g})" for index in np.flatnonzero(piled)]
    if piles:
        yield (
            f"The draws pile up at a bound in {listed(piles)}. If the bound is a guess, widen it; if it is real, "
            "check the model against the data, and quote a one-sided limit in place of a mean."
        )


def _ridges(names: Array, owners: Array, series: Array) -> list[str]:
    ranks = (np.arange(series.shape[1]) + 0.5) / series.shape[1]
    scores = np.empty_like(series)
    # Nearly normal quantiles, by Tukey's lambda law. They straighten a curved ridge, such as that of a product.
    np.put_along_axis(scores, series.argsort(axis=1), ranks**0.14 - (1 - ranks) ** 0.14, axis=1)
    plain, ranked = np.corrcoef(series / np.abs(series).max(axis=1, keepdims=True)), np.corrcoef(scores)
    groups: list[set[int]] = []
    for correlation in (plain, ranked):
        for index in np.flatnonzero(_unexplained(correlation) < UNEXPLAINED):
            members = _explaining(correlation, int(index))
            if members and _unexplained(ranked[np.ix_(members, members)]).min() < UNEXPLAINED_IN_SCORES:
                joined = set(members).union(*(group for group in groups if not group.isdisjoint(members)))
                groups = [*(group for group in groups if group.isdisjoint(members)), joined]
    involved = Counter(owners[index] for group in groups for index in group)
    paths = [{name} for name, count in involved.items() if count >= SHORTEST_PATH]
    odd = sorted(sorted(group) for group in groups if set(owners[list(group)]) not in paths)
    return [
        f"{listed(names[group].tolist())} are so correlated that the data fix a combination of them far better than "
        "each alone. Centre the predictors, fix one of them, or make that combination a parameter."
        for group in odd[:MOST_RIDGES]
    ]


def _unexplained(correlation: Array) -> Array:
    """The share of each scalar's variance that a regression on all the others leaves."""
    return np.asarray(1 / np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation))).diagonal())


def _explaining(correlation: Array, index: int) -> list[int]:
    """The scalar and a few that explain it, chosen one at a time; empty if a few are not enough."""
    members, factors = [index], np.empty((0, len(correlation)))
    while len(members) < LARGEST_GROUP:
        variances, covariances = 1 - np.sum(factors**2, axis=0), correlation[index] - factors[:, index] @ factors
        gains = np.where(variances > 1e-9, covariances**2 / variances, 0.0)
        gains[members] = -1
        members.append(best := int(gains.argmax()))
        if variances[index] - gains[best] < UNEXPLAINED:
            return members
        factors = np.vstack([factors, (correlation[best] - factors[:, best] @ factors) / np.sqrt(variances[best])])
    return []


def _like_their_priors(model: Model, rows: Array, deciles: dict[str, Array]) -> list[str]:
    """The parameters whose every element is distributed as its prior. `deciles` are `(elements, 9)` by name."""
    unknowns = model._plan.unknowns.values()
    has_scale = any(isinstance(u.support, Box) and (u.support.low == 0).any() for u in unknowns)
    alike = [u for u in unknowns if u.name in deciles and _matches(u, deciles[u.name])]
    # The z of centre + scale * z is meant to look like its prior where the scale is small.
    alike = [u for u in alike if not (has_scale and _standard(u, deciles[u.name]))]
    if not alike or model._estimated:
        return []
    # A prior that depends on other parameters is not the one that was compared.
    for row in rows[:: len(rows) // 4]:
        try:
            there = _inspected_at(model, model._space.split(row))
        except Impossible:
            return []
        alike = [u for u in alike if np.array_equal(_heights(u, u.value), _heights(there[u.name], u.value))]
    return [u.name for u in alike]


def _matches(unknown: Unknown, deciles: Array) -> bool:
    if unknown.prior is None:
        return False
    rng = np.random.default_rng(0)  # The same draws get the same notes.
    for count, tolerance in ((100, 5 * ALIKE), (2 * MOST, ALIKE)):  # Most parameters fail the first, cheap look.
        try:
            drawn = unknown.prior._draw((count, *unknown.value.shape), rng).reshape(count, -1)
        except InputError:  # An improper prior has no draws.
            return False
        for level, decile in zip(LEVELS, deciles.T, strict=True):
            if np.abs(np.mean(drawn < decile, axis=0) - level).max() > tolerance:
                return False
    return True


def _standard(unknown: Unknown, deciles: Array) -> bool:
    """Whether this is an array of real numbers with a centre of about 0 and a scale of about 1."""
    quartiles = deciles[:, [1, 2, 6, 7]].mean(axis=0).reshape(2, 2).mean(axis=1) * [-1, 1]
    return unknown.value.size > 1 and bool(((quartiles > UNIT_QUARTILE[0]) & (quartiles < UNIT_QUARTILE[1])).all())


def _heights(unknown: Unknown, value: Array) -> Array:
    assert unknown.prior is not None
    return np.asarray([unknown.prior._guarded(value + shift) for shift in (0, 1)])


def _inspected_at(model: Model, sampled: dict[str, Array]) -> dict[str, Unknown]:
    def choose(name: str, typical: Array, support: Support) -> Array:
        unknown = model._plan.unknowns[name]
        if not (unknown.floating and isinstance(support, Box)):
            return sampled[unknown.key]
        ends = support.low.reshape(typical.shape), support.high.reshape(typical.shape)
        return np.asarray(unknown.place(sampled[unknown.key], ends)[0])

    inspector = Inspector(choose, {})
    model._plan.run(inspector)
    return inspector.unknowns
