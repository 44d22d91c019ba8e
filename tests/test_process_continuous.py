"""Poisson processes, diffusions and the SDE schemes, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats

from mcmckit import targets
from mcmckit.errors import InputError
from tests.exact import assert_average

TIMES = np.array([0.3, 0.5, 2.0])


def test_worked_poisson_process():
    with pytest.warns(UserWarning, match="ran out at time 10.397"):
        paths = targets.PoissonProcess(0.2).simulate([0, 5, 11], uniforms=[0.5, 0.25])
    assert paths.events[0] == pytest.approx([3.4657, 10.3972], abs=1e-4)
    assert paths.values.tolist() == [[0, 1, 2]]
    thinned = targets.PoissonProcess(lambda t: t, 1).simulate([1], uniforms=[0.8, 0.5, 0.8, 0.4, 0.1, 0.1])
    assert thinned.events[0] == pytest.approx([-2 * np.log(0.8)])


@pytest.mark.parametrize(("rate", "power"), [(3, 1), (lambda t: 2 * t, 2)])
def test_counts_and_event_times(rate, power):
    process = targets.PoissonProcess(rate, 6)
    paths = process.simulate([1, 3], 4000, seed=1)
    counts = paths.values[:, -1]
    assert process.mean(3) == pytest.approx(9)
    for sample, exact in ((counts, 9), ((counts - 9) ** 2, 9), (counts <= 5, stats.poisson.cdf(5, 9))):
        assert_average(sample, exact)
    assert [(events <= 1).sum() for events in paths.events] == paths.values[:, 0].tolist()
    assert stats.kstest((np.concatenate(list(paths.events)) / 3) ** power, "uniform").pvalue > 1e-4
    first = 9 / 3**power
    assert process.log_density([2, 7], [1, 3]) == pytest.approx(stats.poisson.logpmf([2, 5], [first, 9 - first]).sum())
    assert process.log_density([2, 1], [1, 3]) == -np.inf
    assert process.events_log_density([1, 2], 3) == pytest.approx(np.log(9 if power == 1 else 8) - 9)


def test_awkward_rates():
    with pytest.raises(InputError, match="at time 3, above max_rate"):
        targets.PoissonProcess(lambda t: 2 * t, 5).simulate([0, 3])
    with pytest.raises(InputError, match=r"at time 1\.5.*above max_rate"):
        targets.PoissonProcess(lambda t: 2 * np.sin(t), 1).simulate([0, 3], 1000, seed=1)
    assert targets.PoissonProcess(lambda t: 5 if t < math.pi else 1).mean(10) == pytest.approx(10 + 4 * math.pi)
    assert targets.PoissonProcess(1e12).simulate([1], seed=1).values[0, 0] == pytest.approx(1e12, abs=5e6)


@pytest.mark.parametrize("walk_step", [None, 0.1])
def test_brownian_covariance(walk_step):
    process = targets.BrownianMotion(dim=2, walk_step=walk_step)
    x = process.simulate(TIMES, 20_000, seed=1).values
    assert process.variance(TIMES)[:, 1] == pytest.approx(TIMES)
    for s, t in ((0, 0), (0, 2), (1, 2), (2, 2)):
        assert_average(x[:, s, 0] * x[:, t, 0], TIMES[s])
    assert_average(x[:, 2, 0] * x[:, 2, 1], 0)
    if walk_step:
        assert set((x[:, 0, 0] / 0.1**0.5).round(9)) == {-3, -1, 1, 3}


@pytest.mark.parametrize(
    "process",
    [
        targets.BrownianMotion(0.5, 2, 1),
        targets.GeometricBrownianMotion(0.05, 0.2, 100),
        targets.OrnsteinUhlenbeck(0.7, 2, 0.5, -1),
    ],
)
def test_exact_moments(process):
    values = process.simulate(TIMES, 20_000, seed=1).values
    for column, mean, variance in zip(values.T, process.mean(TIMES), process.variance(TIMES), strict=True):
        assert_average(column, mean)
        assert_average((column - mean) ** 2, variance)


def test_densities_are_those_of_the_joint_normal():
    x, early, apart = np.array([0.4, 1.1, 0.8]), np.minimum.outer(TIMES, TIMES), abs(TIMES - TIMES[:, None])
    joint = stats.multivariate_normal.logpdf
    drifting = joint(x, 1 + 0.5 * TIMES, 4 * early)
    assert targets.BrownianMotion(0.5, 2, 1).log_density(x, TIMES) == pytest.approx(drifting)
    assert targets.BrownianMotion(0.5, 2).log_density([1, *x], [0, *TIMES]) == pytest.approx(drifting)
    assert targets.SDE(lambda x, t: 0.5, lambda x, t: 2, 1).log_density(x, TIMES) == pytest.approx(drifting)
    geometric = targets.GeometricBrownianMotion(2.5, 2, math.e)
    assert geometric.log_density(np.exp(x), TIMES) == pytest.approx(drifting - x.sum())
    pulled = joint(x, 2 - 3 * np.exp(-0.7 * TIMES), 0.25 / 1.4 * np.exp(-0.7 * apart) * (1 - np.exp(-1.4 * early)))
    assert targets.OrnsteinUhlenbeck(0.7, 2, 0.5, -1).log_density(x, TIMES) == pytest.approx(pulled)


def test_worked_euler_maruyama():
    process = targets.SDE(lambda x, t: 0.05 * x, lambda x, t: 0.2 * x, 100, step=1 / 252)
    last = process.simulate([1], 20_000, seed=1).values[:, 0]
    assert_average(last, 105.13)
    assert_average((last - 105.13) ** 2, 21.24**2)
    assert targets.SDE(lambda x, t: -x, lambda x, t: 0, 1).simulate([0, 1]).values[0, 1] == pytest.approx(
        0.368, abs=5e-4
    )


@pytest.mark.parametrize(("method", "strong"), [("euler", 0.5), ("milstein", 1.0)])
def test_orders_of_convergence(method, strong):
    fine, counts, strongs, weaks = np.random.default_rng(1).standard_normal((5000, 256)), [32, 64, 128, 256], [], []
    for count in counts:
        normals = fine.reshape(5000, count, -1).sum(axis=2) * (count / 256) ** 0.5
        for errors, drift, volatility, size in ((strongs, 0.05, 0.5, abs), (weaks, 2, 0.1, np.positive)):
            process = targets.SDE(
                lambda x, t, a=drift: a * x, lambda x, t, b=volatility: b * x, 1, step=1 / count, method=method
            )
            exact = np.exp(drift - volatility**2 / 2 + volatility * fine.sum(axis=1) / 16)
            errors.append(size(exact - process.simulate([1], normals=normals).values[:, 0]).mean())
    orders = -np.polyfit(np.log(counts), np.log([strongs, weaks]).T, 1)[0]
    assert orders == pytest.approx([strong, 1], abs=0.07)


def shifted_in_place(x, t):
    x -= 1
    return -x


@pytest.mark.parametrize("paths", [2, 5])
@pytest.mark.parametrize(
    "drift",
    [
        lambda x, t: np.array([x[1], -x[0]]),
        lambda x, t: [x[1], t],
        lambda x, t: -np.array([1, 3]) * x,
        lambda x, t: np.array([[0, 1], [-2, -1]]) @ x,
        lambda x, t: -x / np.linalg.norm(x),
        lambda x, t: x.mean() - x,
        lambda x, t: [math.sin(x[1]), max(x[0], 0)],
        shifted_in_place,
    ],
)
def test_many_paths_at_once_are_the_paths_one_by_one(drift, paths):
    process = targets.SDE(drift, lambda x, t: 0.3 * x, [1, 2], step=0.1)
    normals = np.random.default_rng(1).standard_normal((paths, 10, 2))
    alone = [process.simulate([0.5, 1], normals=row[None]).values[0] for row in normals]
    np.testing.assert_allclose(process.simulate([0.5, 1], normals=normals).values, alone)


def test_correlated_noise():
    root = np.array([[1, 0, 0.5], [0.8, 0.6, 0]])
    process = targets.SDE(lambda x, t: 0, lambda x, t: root, [0, 0], step=1)
    x = process.simulate([2], 20_000, seed=1).values[:, 0]
    assert_average(x[:, 0] * x[:, 1], 1.6)
    assert process.log_density([[1, 2]], [0.5]) == pytest.approx(
        stats.multivariate_normal.logpdf([1, 2], cov=root @ root.T / 2)
    )


def test_what_an_sde_refuses():
    with pytest.raises(OverflowError, match="at time 1"):
        targets.SDE(lambda x, t: x**2, lambda x, t: 0, 1).simulate([2])
    with pytest.raises(InputError, match=r"depends on x\[0\]"):
        targets.SDE(lambda x, t: 0, lambda x, t: x[::-1], [1, 2], method="milstein").simulate([1])
    with pytest.raises(InputError, match="one Euler-Maruyama step"):
        targets.SDE(lambda x, t: 0, lambda x, t: 1, 0, step=0.1).log_density([0, 1])
