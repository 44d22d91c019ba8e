"""Parallel tempering, and all that it shares with SMC."""

import numpy as np
import pytest

import mcmckit as mk
from mcmckit import targets
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.samplers import tempering_pilot
from mcmckit.samplers.base import Estimate
from mcmckit.samplers.tempering_ladder import equalised
from mcmckit.warmup.climb import Mode
from mcmckit.warmup.survey import Survey
from tests.exact import assert_mean, assert_moments, kinds, z_score
from tests.tempered import assert_evidence, counted, half_density, half_model, run

both = pytest.mark.parametrize("sampler", [mk.ParallelTempering(), mk.SMC()], ids=["tempering", "smc"])


@both
@pytest.mark.parametrize("make", [half_model, half_density])
def test_a_likelihood_that_is_nan_on_half_of_the_prior(sampler, make):
    result = run(make(), sampler)
    assert result.report.converged
    assert_moments(result.draws["x"], np.sqrt(2 / np.pi), 1 - 2 / np.pi)
    assert_evidence(result, -np.log(2))


@both
def test_an_integer(sampler):
    result = run(counted(), sampler, ess=400)
    assert result.report.converged
    assert_moments(result.draws["k"], 6, 4.2)
    assert_evidence(result, 0)


@both
def test_tempering_alone_finds_a_mode_that_the_search_missed(sampler, monkeypatch):
    monkeypatch.setattr("mcmckit.proposals.base.search", lambda *_: Survey([Mode(np.zeros(2), np.eye(2), 0.0)]))
    monkeypatch.setattr(tempering_pilot, "with_new_modes", lambda *_: None)
    result = run(targets.NormalMixture([0.2, 0.8], [[0, 0], [14, 14]], [1, 0.5], start=[0, 0]), sampler, ess=400)
    assert_mean(result.draws["x"][..., 0] > 7, 0.8)
    assert_evidence(result, 0)


@both
def test_a_shorter_run_is_the_beginning_of_a_longer(sampler):
    short, long = (run(targets.Normal(), sampler, draws=draws).draws["x"] for draws in (37, 70))
    np.testing.assert_array_equal(short, long[:, :37])


@both
@pytest.mark.parametrize("limit", [300, 12_000])
def test_a_small_limit_is_kept_and_reported(sampler, limit):
    result = run(targets.CorrelatedNormal(6), sampler, max_evaluations=limit)
    assert result.evaluations <= limit
    assert not result.report.converged


@both
def test_an_improper_density_is_reported(sampler):
    assert "improper" in kinds(run(mk.Target(lambda x: 0.0, 0.0), sampler))


@pytest.mark.parametrize("width", [0, np.inf, "wide"])
def test_a_bad_width_is_refused(width):
    with pytest.raises(ValueError, match="width"):
        mk.ParallelTempering(width=width)


def test_the_ladder_equalises_its_swaps_and_counts_round_trips():
    result = run(targets.Normal(np.zeros(3)), mk.ParallelTempering(), draws=100)
    tuning = result.tuning
    mean_rejection = tuning["barrier"] / (tuning["temperatures"] - 1)
    assert 1 - tuning["worst_swap_rate"] < mean_rejection + 0.08
    assert tuning["round_trips"] == result.sample_stats["round_trips"].sum()
    # The rate when every scan gives independent draws (Syed and others 2022).
    ideal = 1 / (2 + 2 * tuning["barrier"] / (1 - mean_rejection))
    assert 0.7 * ideal < tuning["round_trip_rate"] < 1.3 * ideal


def test_rungs_move_towards_the_pair_that_refuses_most():
    betas = np.array([0, 0.01, 0.1, 1])
    np.testing.assert_allclose(equalised(betas, np.full(3, 0.4)), betas)
    np.testing.assert_allclose(equalised(betas, np.array([0, 0, 0.9]))[1:], 0.1 ** np.array([2 / 3, 1 / 3, 0]), 1e-4)


def test_too_few_round_trips_are_a_problem():
    assert "round trips" in kinds(run(targets.Normal(), mk.ParallelTempering(), draws=4, chains=2))


def test_lost_evidence_is_a_problem():
    assert tempering_pilot.contradicted(Estimate(0, 0.01), Estimate(-0.5, 0.04))
    assert not tempering_pilot.contradicted(Estimate(-0.5, 0.01), Estimate(0, 0.04))


def test_the_prior_is_normalized_and_matches_its_draws_where_bounds_move():
    @mk.model
    def nested(m):
        top = m.param("top", mk.dist.Gamma(3, rate=1))
        x = m.param("x", mk.dist.Uniform(0, top))
        m.observe("y", mk.dist.Normal(x, 1), 0.3)

    prior = nested()._prior()
    values = prior.draw(1000, np.random.default_rng(1))
    assert_moments(values[None], [3, 0.5], [3, 1 / 12])
    batch = Evaluator(prior).at_values(values[:20])
    np.testing.assert_allclose(
        batch.log_density - batch.log_jacobian, mk.dist.Gamma(3, rate=1).log_density(values[:20, 0])
    )


@pytest.mark.slow
@both
def test_it_validates(sampler):
    assert mk.validate(sampler, seed=1)


@pytest.mark.slow
@both
def test_the_stated_errors_are_about_right(sampler):
    wells = targets.TwoWells()
    results = [run(wells, sampler, seed, ess=400) for seed in range(30)]
    means = [z_score(result.draws["x"], 0) for result in results]
    evidences = [(result.log_evidence.value - wells.log_normalizer) / result.log_evidence.error for result in results]
    for scores in (means, evidences):
        assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5
