import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import proposals, targets
from tests.exact import assert_mean, assert_moments, kinds


def run(target, start, proposal, **options):
    return mk.sample(target, start, sampler=mk.MetropolisHastings(proposal), **{"seed": 0, "compile": False} | options)


def log_normal_step(x, rng):
    step = 0.9 * rng.standard_normal()
    return x * np.exp(step), step


def test_worked_example_of_two_steps():
    candidates = iter([2.3, -0.7])
    replay = mk.MetropolisHastings(lambda x, rng: (next(candidates), 0.0)).replay(
        targets.TwoWells(), uniforms=[0.35, 0.9]
    )
    assert replay.states.tolist() == [0.8, 2.3, 2.3]
    assert replay.ratios == pytest.approx([39.38, 0.01838], rel=3e-4)


def test_two_wells_with_a_fixed_step():
    x = run(targets.TwoWells(), 0.8, proposals.RandomWalk(2.5)).draws["x"]
    assert_mean(x > 0, 0.5)
    assert_moments(x, 0, 17)


def test_steps_too_short_to_cross_are_not_called_converged():
    with pytest.warns(mk.ConvergenceWarning):
        result = run(targets.NormalMixture([0.5, 0.5], [[-10], [10]], [1, 1], start=[10]), None, None, draws=3000)
    assert "rhat" in kinds(result)


def test_independence_has_its_hastings_term():
    assert_moments(run(lambda x: -x * x / 2, 0, proposals.Independence(stats.norm(1, 2))).draws["x"], 0, 1)


def test_independence_that_misses_part_of_the_target_says_so():
    with pytest.warns(mk.ConvergenceWarning, match="seldom or never goes"):
        run(lambda x: -x * x / 2, 0.5, proposals.Independence(stats.uniform(0, 5)))


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_users_log_normal_step(bounds):
    assert_moments(run(lambda x: 2 * np.log(x) - x, 1, log_normal_step, bounds=bounds).draws["x"], 3, 3)


def test_a_users_proposal_that_cannot_reach_half_the_target_says_so():
    with pytest.warns(mk.ConvergenceWarning, match="never went below x"):
        run(lambda x: -x * x / 2, 1, log_normal_step)


def test_a_users_proposal_keeps_to_its_lattice():
    def poisson(k):
        assert k == round(k)
        return stats.poisson._logpmf(k, 4.0)

    result = run(poisson, 3, lambda k, rng: (k + rng.choice([-2, -1, 1, 2]), 0.0), bounds=(-0.5, None))
    assert_moments(result.draws["x"], 4, 4)


def test_a_function_gets_named_parameters_as_a_dict():
    def propose(point, rng):
        return {"a": point["a"] + rng.normal(), "b": point["b"] + rng.normal(size=2)}, 0.0

    result = run(lambda a, b: -(a * a + b @ b) / 2, {"a": 0, "b": [0, 0]}, propose, ess=400)
    assert_moments(result.draws["b"], 0, 1)


@pytest.mark.parametrize(
    "proposal",
    [
        None,
        proposals.LearnedMixture(),
        proposals.CrankNicolson(),
        proposals.DifferentialEvolution(),
        proposals.MALA(),
        proposals.HMC(),
    ],
)
def test_warm_up_finds_scale_and_shape(proposal):
    target = targets.IllConditionedNormal(dim=4, condition=1e8)
    result = run(target, None, proposal, ess=400)
    assert_moments(result.draws["x"], target.mean, target.variance)
    assert result.draws["x"].shape[1] < 8000


@pytest.mark.parametrize(
    ("proposal", "message"),
    [
        (lambda x, rng: x + 1, "must return .candidate, log_ratio."),
        (lambda x, rng: (x[:1], 0.0), "shaped like the start"),
        (lambda x, rng: (x + 1, np.nan), "log ratio is NaN"),
        (stats.norm(), "Independence"),
        (proposals.HMC, "Call it"),
        ([(-1, proposals.HMC())], "weight"),
        (proposals.RandomWalk([1, 2, 3]), "2 coordinates"),
    ],
)
def test_bad_proposals(proposal, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        run(lambda x: -x @ x, [0, 0], proposal)


@pytest.mark.parametrize("start", [[0.0, 0.0, 1.0], [1.0, -2.0, 3.0]])
def test_a_gradient_is_checked(start):
    def target(signs):
        return mk.Target(
            lambda x: -x @ x / 2,
            start,
            bounds=[None, None, (0, None)],
            gradient=lambda x: -x * signs,
            names=["a", "b", "c"],
        )

    with pytest.raises(ValueError, match="gradient is wrong for b"):
        mk.sample(target([1, -1, 1]))
    with pytest.raises(ValueError, match="gradient is wrong for c"):
        mk.sample(target([1, 1, -1]))
    result = run(target(1), None, proposals.HMC(target_acceptance=0.95), ess=400, diagnose=False)
    assert_moments(result.draws["c"], np.sqrt(2 / np.pi), 1 - 2 / np.pi)
