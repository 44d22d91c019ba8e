"""The master equation, and the density of an observed path."""

import numpy as np
import pytest
from scipy import linalg, stats

import mcmckit as mk
from mcmckit.targets import SIR, BirthDeath, LotkaVolterra, MM1Queue, ReactionNetwork


def test_two_species_against_the_master_equation():
    network = ReactionNetwork([("2 P -> D", 0.1), ("D -> 2 P", 1)], {"P": 13, "D": 0})
    dimers = np.arange(7)
    free = 13 - 2 * dimers
    rates = np.diag(0.1 * (free * (free - 1) / 2)[:-1], 1) + np.diag(1.0 * dimers[1:], -1)
    exact = linalg.expm(0.8 * (rates - np.diag(rates.sum(axis=1))))[0]
    states, chances = network.chances(0.8)
    np.testing.assert_allclose(chances[::-1], exact, rtol=1e-8)
    np.testing.assert_allclose(network.log_density(states[:, None], [0.8]), np.log(chances))
    seen = np.bincount(network.simulate([0.8], 50_000, seed=1).values[:, 0, 1], minlength=7)
    assert stats.chisquare(seen, 50_000 * exact).pvalue > 1e-4


def test_far_tails_keep_their_accuracy():
    path, times = np.array([300, 290, 20, 20]), np.array([0, 0.5, 0.7, 3])
    exact = stats.binom.logpmf(path[1:], path[:-1], np.exp(-np.diff(times))).sum()
    assert BirthDeath(0, 1).log_density(path, times) == pytest.approx(exact, abs=1e-7)


def test_states_without_end():
    """Survivors are binomial, and newcomers Poisson."""
    kept = np.arange(41)
    exact = stats.binom.pmf(kept, 40, np.exp(-2)) @ stats.poisson.pmf(90 - kept, 50 * (1 - np.exp(-2)))
    assert BirthDeath(0, 1, immigration=50).log_density([40, 90], [0, 2]) == pytest.approx(np.log(exact))


def test_mass_that_runs_away():
    """From one to one has the chance (1 - a)(1 - b) in Kendall's law, though most paths grow huge."""
    growth = np.exp(19)
    exact = np.log(19**2 * growth / (20 * growth - 1) ** 2)
    assert BirthDeath(20, 1).log_density([1, 1]) == pytest.approx(exact)


def test_impossible_paths():
    sir = SIR(1, 1, (9, 1, 0))
    for path in [[8, 2, 0], [9, 1, 0]], [[9, 1, 0], [8, 1, 0]], [[9, 1, 0], [8.5, 1.5, 0]], [[9, 0, 1], [8, 1, 1]]:
        assert sir.log_density(path) == sir.at_events([0, 1]).log_density(path) == -np.inf
    assert sir.at_events([0, 1]).log_density([[9, 1, 0], [7, 3, 0]]) == -np.inf


def test_population_comes_from_the_data():
    paths = [[[19, 1, 0], [17, 2, 1]], [[9, 1, 0], [7, 2, 1]]]
    apart = [
        ReactionNetwork([("S + I -> 2 I", 2 / size), ("I -> R", 1)], dict.fromkeys("SIR", 0)).log_density(path)
        for size, path in zip([20, 10], paths, strict=True)
    ]
    np.testing.assert_allclose(SIR(2, 1).log_density(paths), apart)


def test_too_many_states():
    with pytest.raises(mk.MCMCKitError, match="PartlyObserved"):
        LotkaVolterra().log_density([[50, 100], [900, 900]])
    with pytest.raises(OverflowError, match="PartlyObserved"):
        MM1Queue(1e9, 1e9).log_density([1, 2])


def test_event_by_event():
    custom = ReactionNetwork([("-> X", 1), ("-> X", 1), ("X ->", lambda x: 3)], {"X": 0})
    path, times = np.array([1, 2, 1, 0, 0]), [0.5, 0.7, 1, 2, 2.5]
    exact = 2 * np.log(2) + 2 * np.log(3) - 2 * 2.5 - 3 * 1.5
    assert MM1Queue(2, 3).at_events(times).log_density(path) == pytest.approx(exact)
    assert custom.at_events(times).log_density(path[:, None]) == pytest.approx(exact)


@pytest.mark.parametrize("compiled", [False, True])
def test_posterior_from_events(compiled):
    if compiled:
        pytest.importorskip("jax")
    seen = SIR(2, 0.5, (45, 5, 0)).simulate_events(4, seed=1)
    path = seen.values[0]

    @mk.model
    def epidemic(m):
        gamma = m.param("gamma", mk.dist.Exponential(rate=1))
        m.observe("path", SIR(2, gamma).at_events(seen.times), path)

    result = mk.sample(epidemic(), seed=1, compile=compiled)
    exact = stats.gamma(1 + path[-1, 2], scale=1 / (1 + path[:-1, 1] @ np.diff(seen.times)))
    assert abs(result.draws["gamma"].mean() - exact.mean()) < 4.5 * exact.std() / np.sqrt(1000)


@pytest.mark.slow
def test_posterior_from_a_grid():
    path, rates = np.array([30, 22, 13, 9]), np.linspace(1e-3, 2, 2000)

    @mk.model
    def decay(m):
        m.observe("path", BirthDeath(0, m.param("death", mk.dist.Uniform(0, 2))), path)

    weights = stats.binom.pmf(path[1:], path[:-1], np.exp(-rates[:, None])).prod(axis=1)
    draws = mk.sample(decay(), seed=1, ess=400).draws["death"]
    assert abs(draws.mean() - np.average(rates, weights=weights)) < 4.5 * draws.std() / np.sqrt(400)


def test_invalid_rates_in_a_model_give_no_number():
    from mcmckit._context import IN_MODEL

    token = IN_MODEL.set(True)
    try:
        queue = MM1Queue(2.0, -1.0)
    finally:
        IN_MODEL.reset(token)
    for law in queue, queue.at_events([0, 1]):
        assert np.isnan(law._log_density(np.array([0, 1])))
