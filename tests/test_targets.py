"""The built-in densities agree with their own draws, moments and normalizers, and with scipy."""

import numpy as np
import pytest
from scipy import stats

from mcmckit import MCMCKitError, Target, targets
from mcmckit.evaluation.evaluator import Evaluator

COVARIANCE = [[2.0, -0.9], [-0.9, 1.0]]
# Each with the half-widths of a grid that holds its mass.
SMALL = {
    "two wells": (targets.TwoWells(), [14]),
    "scalar normal": (targets.Normal(1, 4), [20]),
    "normal": (targets.Normal([1, -2], COVARIANCE), [14, 12]),
    "correlated": (targets.CorrelatedNormal(), [8, 8]),
    "ill conditioned": (targets.IllConditionedNormal(2, 100), [70, 70]),
    "student": (targets.StudentT(2, df=12), [50, 50]),
    "banana": (targets.Banana(), [65, 130]),
    "funnel": (targets.Funnel(2, scale=0.7), [6, 30]),
    "scalar mixture": (targets.NormalMixture([1, 3], [-5, 2], [0.5, 2]), [20]),
    "mixture": (targets.NormalMixture([0.2, 0.8], [[-3, 1], [2, 0]], [[1, 0.5], [2, 1]]), [18, 10]),
}
LARGE = [targets.IllConditionedNormal(), targets.Funnel(), targets.Banana(5), targets.StudentT(), targets.StudentT(4)]
ALL = [target for target, _ in SMALL.values()] + LARGE


@pytest.mark.parametrize("name", SMALL)
def test_known_answers_match_quadrature(name):
    target, widths = SMALL[name]
    axes = [np.linspace(-width, width, 601) for width in widths]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, *target.mean.shape)
    mass = np.exp(target.log_density(grid)) * np.prod([axis[1] - axis[0] for axis in axes])
    assert np.log(mass.sum()) == pytest.approx(target.log_normalizer, abs=1e-6)
    assert mass @ grid / mass.sum() == pytest.approx(target.mean, abs=1e-5)
    assert mass @ (grid - target.mean) ** 2 / mass.sum() == pytest.approx(target.variance, rel=1e-5)


@pytest.mark.parametrize("name", SMALL)
def test_draws_have_the_known_moments(name):
    target = SMALL[name][0]
    centred = target.draw(50_000, seed=1) - target.mean
    for errors in (centred, centred**2 - target.variance):
        assert np.all(np.abs(errors.mean(axis=0)) < 4.5 * stats.sem(errors))


@pytest.mark.parametrize("target", ALL)
def test_draws_follow_the_density(target):
    # Stein's identity: the slope of log_density along x, (x . gradient), has mean -dim under exact draws.
    x = target.draw(50_000, seed=2)
    slope = (target.log_density(x * (1 + 1e-6)) - target.log_density(x * (1 - 1e-6))) / 2e-6
    assert abs(slope.mean() + target.dim) < 4.5 * stats.sem(slope)


@pytest.mark.parametrize("target", ALL)
def test_one_point_or_a_batch(target):
    x = target.draw(3, seed=3)
    assert isinstance(target, Target)
    assert x.shape[1:] == np.shape(target.start) == target.mean.shape == target.variance.shape
    assert np.array_equal(x, target.draw(3, seed=3))
    singly = [target.log_density(point) for point in x]
    assert target.log_density(x) == pytest.approx(singly)
    assert Evaluator(target)(x.reshape(3, target.dim)).log_density == pytest.approx(singly)


def test_normalized_densities_match_scipy():
    ill, student, funnel, banana = LARGE[0], LARGE[4], LARGE[1], LARGE[2]
    normal = stats.norm.logpdf
    for target, exact in [
        (ill, stats.multivariate_normal(cov=ill.covariance).logpdf),
        (student, stats.multivariate_t(np.zeros(4), df=3).logpdf),
        (funnel, lambda x: normal(x[:, 0], 0, 3) + normal(x[:, 1:], 0, np.exp(x[:, :1] / 2)).sum(1)),
        (banana, lambda x: normal(x[:, 0], 0, 10) + normal(x[:, 1], 0.03 * x[:, 0] ** 2 - 3) + normal(x[:, 2:]).sum(1)),
    ]:
        x = target.draw(20, seed=4)
        assert target.log_density(x) - target.log_normalizer == pytest.approx(exact(x))


def test_the_textbook_two_wells():
    wells = targets.TwoWells()
    assert (wells.start, wells.variance, round(wells.log_normalizer, 4)) == (0.8, 17, 1.6121)
    assert np.exp(wells.log_density(2.3) - wells.log_density(0.8)) == pytest.approx(39.38, abs=0.005)


def test_the_ill_conditioned_normal_is_rotated():
    target = targets.IllConditionedNormal()
    assert np.linalg.cond(target.covariance) == pytest.approx(1e6)
    assert np.linalg.cond(target.covariance / np.sqrt(np.outer(target.variance, target.variance))) > 1e5


def test_start_and_missing_moments():
    assert targets.Banana(start=[1, 2]).start.tolist() == [1, 2]
    assert targets.StudentT(start=2).start.tolist() == [2]
    assert np.isinf(targets.StudentT(df=2).variance).all()
    assert np.isnan(targets.StudentT(df=1).mean).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: targets.Banana(start=[1, 2, 3]), "start has shape"),
        (lambda: targets.Funnel(dim=1), "dim must be at least 2"),
        (lambda: targets.Funnel(dim=2.5), "whole number"),
        (lambda: targets.StudentT(df=0), "df must be above 0"),
        (lambda: targets.CorrelatedNormal(3, -0.6), "between -0.5 and 1"),
        (lambda: targets.IllConditionedNormal(condition=0.5), "condition"),
        (lambda: targets.Normal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: targets.Normal([0, 0], [[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: targets.Normal([0, 0], np.eye(3)), "same length"),
        (lambda: targets.Normal(np.nan), "finite"),
        (lambda: targets.NormalMixture([1, 1], [0, 1, 2]), "for each component"),
        (lambda: targets.NormalMixture([1, -1], [0, 1]), "weights must be positive"),
        (lambda: targets.TwoWells().draw(-1), "size"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(MCMCKitError, match=message):
        build()
