import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import dist, proposals, targets

BUILT_INS = {
    "default": None,
    "rejection": mk.Rejection(),
    "adaptive walk": proposals.RandomWalk(),
    "fixed walk": proposals.RandomWalk(1.0),
    "independence": proposals.Independence(stats.cauchy(0, 2)),
    "learned mixture": proposals.LearnedMixture(),
    "Crank-Nicolson": proposals.CrankNicolson(),
    "differential evolution": proposals.DifferentialEvolution(),
    "MALA": proposals.MALA(),
    "HMC": proposals.HMC(),
}


@pytest.mark.parametrize(
    "name", ["default", *(pytest.param(name, marks=pytest.mark.slow) for name in list(BUILT_INS)[1:])]
)
def test_built_ins_pass(name):
    validation = mk.validate(BUILT_INS[name], seed=0)
    assert validation.passed, validation
    assert (validation.table["outcome"] == "passed").sum() >= len(validation.rows) // 2


def log_normal_step(hastings, scale=0.8):
    def propose(x, rng):
        step = scale * rng.standard_normal()
        return x * np.exp(step), hastings * step

    return propose


@pytest.mark.parametrize("hastings", [0, -1, 0.5])
def test_a_wrong_hastings_term_fails(hastings):
    validation = mk.validate(log_normal_step(hastings), seed=0)
    assert not validation
    assert "Failed" in str(validation) and "FAILED" in validation._repr_html_()


@pytest.mark.slow
def test_a_right_function_passes():
    assert mk.validate(log_normal_step(1), seed=0)


def test_a_proposal_that_cannot_be_tested_does_not_pass():
    validation = mk.validate(lambda x, rng: (x[7], 0.0), seed=0)
    assert not validation
    assert "Not validated" in str(validation) and "IndexError" in str(validation)


@mk.model
def chain(m, states):
    matrix = m.param("matrix", dist.Dirichlet([2, 2]), shape=(2, 2))
    m.observe("states", targets.MarkovChain(matrix), states)


@mk.model
def arrivals(m, counts):
    m.observe("counts", targets.PoissonProcess(m.param("rate", dist.Gamma(2, rate=1))).at([1, 2.5, 4]), counts)


@mk.model
def prices(m, values):
    drift, volatility = m.param("drift", dist.Normal(0, 0.2)), m.param("volatility", dist.LogNormal(-1.5, 0.5))
    m.observe("values", targets.GeometricBrownianMotion(drift, volatility, 100), values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "data"), [(chain, np.zeros(30)), (arrivals, [1, 2, 3]), (prices, np.full(12, 100.0))]
)
def test_processes_are_calibrated(model, data):
    calibration = mk.calibrate(model(data), seed=0)
    assert calibration.passed, calibration
    assert calibration.unconverged <= 2


class Overconfident(dist.Normal):
    def _draw(self, shape, rng):
        return super()._draw(shape, rng) + 2 * rng.standard_normal(shape)


@pytest.mark.parametrize("likelihood", [dist.Normal, Overconfident])
def test_calibration_catches_a_density_that_does_not_match_its_simulator(likelihood):
    @mk.model
    def location(m):
        m.observe("y", likelihood(m.param("$mean", dist.Normal(0, 3)), 1), np.zeros(3))

    calibration = mk.calibrate(location(), 40, seed=0)
    assert calibration.passed == (likelihood is dist.Normal)
    figure = calibration.plot()
    figure.canvas.draw()
    assert {panel.get_title() for panel in figure.axes} == {"$mean", "log-likelihood"}
    plt.close(figure)
