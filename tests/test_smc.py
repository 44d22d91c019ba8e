"""What is SMC's own. The rest is in test_tempering.py."""

import numpy as np
import pytest

import mcmckit as mk
from mcmckit import targets
from mcmckit.samplers import smc
from mcmckit.samplers.tempering_pilot import resample
from tests.exact import assert_moments, z_score
from tests.tempered import assert_evidence, run


@mk.model
def located(m, prior):
    m.observe("y", mk.dist.Normal(m.param("x", prior), 1), 2.0)


def test_it_starts_from_a_model_s_prior():
    result = run(located(mk.dist.Normal(0, 3)), mk.SMC(particles=300), ess=400)
    assert "prior" in result.method
    assert_moments(result.draws["x"], 1.8, 0.9)
    assert_evidence(result, mk.dist.Normal(0, 10**0.5).log_density(2.0))


def test_a_flat_prior_gives_way_to_a_wide_reference():
    result = run(located(mk.dist.Flat()), mk.SMC(particles=300), ess=400)
    assert "wide" in result.method
    assert_evidence(result, 0)


def test_the_reference_narrows_to_undeclared_walls():
    box = mk.Target(lambda x: np.where(np.abs(x).max(axis=-1) < 1, 0.0, -np.inf), np.zeros(4), vectorized=True)
    result = run(box, mk.SMC())
    assert_moments(result.draws["x"], 0, 1 / 3)
    assert abs(result.log_evidence.value - 4 * np.log(2)) < 4.5 * result.log_evidence.error


def test_more_draws_are_more_runs_whatever_the_length():
    short, long = (run(targets.Normal(), mk.SMC(particles=50), draws=draws) for draws in (75, 400))
    assert long.tuning["runs"] > 3 * short.tuning["runs"] > 12
    np.testing.assert_array_equal(short.draws["x"], long.draws["x"][:, :75])


def test_ess_sees_copies(monkeypatch):
    monkeypatch.setattr(smc, "sweep", lambda path, rung, walkers, index, rng: (walkers, np.zeros(1)))
    results = [run(targets.Normal(), mk.SMC(particles=1000), seed, draws=1000) for seed in range(20)]
    assert len(np.unique(results[0].draws["x"])) < 1000
    assert np.sqrt(np.mean([z_score(result.draws["x"], 0) ** 2 for result in results])) < 1.6


def test_resampling_keeps_order_and_proportion():
    rows = resample(np.array([0, 1, 0, 3, 0.0]), 8, np.random.default_rng(1))
    assert rows.tolist() == [1, 1, 3, 3, 3, 3, 3, 3]


@pytest.mark.parametrize("particles", [3, 100.5, "many"])
def test_bad_particles_are_refused(particles):
    with pytest.raises(ValueError, match="particles"):
        mk.SMC(particles=particles)


@pytest.mark.slow
def test_a_funnel_is_right_or_reported():
    result = run(targets.Funnel(), mk.SMC())
    if result.report.converged:
        assert_moments(result.draws["x"][..., 0], 0, 9)


@pytest.mark.slow
def test_a_far_narrow_mode_in_ten_dimensions_is_found():
    target = targets.NormalMixture([0.2, 0.8], [np.zeros(10), np.full(10, 20 / 10**0.5)], [1, 0.5], start=np.zeros(10))
    result = run(target, mk.SMC())
    assert abs(z_score(result.draws["x"][..., 0] > 3.5, 0.8)) < 4.5
    assert_evidence(result, 0)
