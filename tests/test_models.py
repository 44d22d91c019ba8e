import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mcmckit as mk
from benchmarks import models, panel
from mcmckit import dist
from tests.exact import assert_mean, assert_moments, needs_panel

Y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
SIGMA = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
SCHOOLS = ["Choate", "Deerfield", "Andover", "Exeter", "Hotchkiss", "Lawrenceville", "St. Paul's", "Mt. Hermon"]


@mk.model
def schools(m, y, sigma):
    m.coords(school=SCHOOLS)
    mu = m.param("mu", dist.Normal(0, 5))
    tau = m.param("tau", dist.HalfCauchy(5))
    theta = m.derived("theta", mu + tau * m.param("z", dist.Normal(0, 1), dims="school"), dims="school")
    m.observe("y", dist.Normal(theta, sigma), y, dims="school")


@mk.model
def line(m, x, y):
    m.observe("y", dist.Normal(m.param("slope", dist.Normal(0, 2)) * x, 1), y)


@pytest.fixture(scope="module")
def fit():
    return mk.sample(schools(Y, SIGMA), seed=0, ess=2000, compile=False)


def test_labels_reach_arviz_and_the_summary(fit):
    import arviz as az

    assert "theta[Choate]" in fit.summary().index
    assert "theta[Choate]" in az.summary(fit.trace).index
    assert "z[Choate]" in fit.report.rhat
    np.testing.assert_array_equal(fit.trace.observed_data["y"], Y)
    np.testing.assert_allclose(fit.trace.log_likelihood["y"], stats.norm.logpdf(Y, fit.draws["theta"], SIGMA))


def exact_loo():
    """Each school's predictive density given the others: mu and theta integrate out, and tau goes on a grid."""
    tau = np.linspace(0, 400, 40_001)[:, None] + 0.005

    def log_evidence(rows):
        variance, y = tau**2 + SIGMA[rows] ** 2, Y[rows]
        precision = 1 / 25 + (1 / variance).sum(axis=1)
        quadratic = (y**2 / variance).sum(axis=1) - (y / variance).sum(axis=1) ** 2 / precision
        log_likelihood = -0.5 * (quadratic + np.log(2 * np.pi * variance).sum(axis=1) + np.log(25 * precision))
        return special.logsumexp(log_likelihood + stats.halfcauchy.logpdf(tau[:, 0], scale=5))

    return np.array([log_evidence(np.arange(8)) - log_evidence(np.arange(8) != left) for left in range(8)])


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_agrees_with_exact_leave_one_out(fit):
    import arviz as az

    loo = az.loo(fit.trace, pointwise=True)
    pointwise = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
    assert abs(pointwise.sum() - exact_loo().sum()) < loo.se
    # Its Monte Carlo error is far smaller: that of the mean of the weights, 1 / likelihood.
    weights = np.exp(-np.asarray(fit.trace.log_likelihood["y"]))
    assert_mean(weights, np.exp(-exact_loo()))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_compare_and_predictive_plots(fit):
    import arviz as az
    import matplotlib.pyplot as plt

    @mk.model
    def far_off(m, y):
        m.observe("y", dist.Normal(m.param("mu", dist.Normal(60, 1)), SIGMA), y)

    assert az.compare({"far": mk.sample(far_off(Y), seed=0).trace, "near": fit.trace}).index[0] == "near"
    fit.posterior_predictive(seed=0)
    fit.prior_predictive(50, seed=0)
    assert fit.trace.prior["theta"].dims == fit.trace.posterior_predictive["y"].dims == ("chain", "draw", "school")
    az.plot_ppc(fit.trace, num_pp_samples=5) if az.__version__ < "1" else az.plot_ppc_dist(fit.trace, num_samples=5)
    plt.close("all")


def test_normal_regression_its_predictions_and_its_prior():
    x, y, new = np.array([1.0, 2, 3]), np.array([1.2, 1.9, 3.4]), np.array([0.0, 10.0])
    variance = 1 / (x @ x + 1 / 4)
    mean = variance * x @ y
    result = mk.sample(line(x, y), seed=0)
    assert_moments(result.draws["slope"], mean, variance)
    assert_moments(result.posterior_predictive(seed=1)["y"], mean * x, 1 + variance * x**2)
    assert_moments(result.posterior_predictive(line(new, None), seed=2)["y"], mean * new, 1 + variance * new**2)
    assert result.trace.predictions["y"].shape[2:] == (2,)
    assert_moments(line(x, y).prior_predictive(4000, seed=3)["y"], 0, 1 + 4 * x**2)


@pytest.mark.parametrize(
    ("prior", "likelihood", "data", "posterior", "predictive"),
    [
        (dist.Beta(2, 3), lambda p: dist.Binomial(10, p), [3, 7, 6], stats.beta(18, 17), stats.betabinom(10, 18, 17)),
        (dist.Gamma(2, rate=1), dist.Poisson, [0, 4, 2], stats.gamma(8, scale=1 / 4), stats.nbinom(8, 4 / 5)),
        (
            stats.gamma(6),
            lambda r: stats.expon(scale=1 / r),
            [0.5, 1.5],
            stats.gamma(8, scale=1 / 3),
            stats.lomax(8, scale=3),
        ),
        (stats.pareto(9), lambda top: dist.Uniform(0, top), [0.4, 30.0], stats.pareto(11, scale=30), None),
    ],
    ids=["beta-binomial", "gamma-Poisson", "scipy", "data at a moving bound"],
)
def test_conjugate_models(prior, likelihood, data, posterior, predictive):
    @mk.model
    def conjugate(m):
        m.observe("y", likelihood(m.param("theta", prior)), data)

    result = mk.sample(conjugate(), seed=0, compile=False)
    assert_moments(result.draws["theta"], *posterior.stats())
    if predictive is not None:
        assert_moments(result.posterior_predictive(seed=1)["y"], *predictive.stats())


def test_dirichlet_categorical():
    @mk.model
    def dice(m, rolls):
        m.observe("rolls", dist.Categorical(m.param("p", dist.Dirichlet([1, 1, 1]))), rolls)

    result = mk.sample(dice([0, 2, 2, None, 2, 1, 2]), seed=0)
    assert_moments(result.draws["p"], stats.dirichlet.mean([2, 2, 5]), stats.dirichlet.var([2, 2, 5]))
    assert_mean(result.posterior_predictive(seed=1)["rolls"] == 2, 5 / 9)


@pytest.mark.parametrize("compile", [False, True])
def test_bounds_that_depend_on_parameters(compile):
    if compile:
        pytest.importorskip("jax")

    @mk.model
    def nested(m):
        top = m.param("top", dist.Gamma(2, rate=1))
        inner = m.param("inner", dist.Uniform(0, top), shape=2)
        m.derived("excess", m.param("above", dist.Truncated(dist.Exponential(rate=2), top, None)) - top)
        m.factor("tilt", -inner[0])

    result = mk.sample(nested(), {"top": 3, "inner": 2}, seed=0, compile=compile)
    assert list(result.draws) == ["top", "inner", "above", "excess"]
    assert (result.draws["inner"] < result.draws["top"][..., None]).all()
    assert_moments(result.draws["inner"][..., 0], 1 / 2, 1 / 4)  # Exponential(1), tilted by exp(-x).
    assert_moments(result.draws["top"], 3 / 2, 5 / 4)
    assert_moments(result.draws["excess"], 1 / 2, 1 / 4)


def test_forms_of_data_and_missing_values():
    def draws(x, y):
        return mk.sample(line(x, y), draws=50, seed=0, diagnose=False)

    expected = draws(np.array([1.0, 3.0]), np.array([2.0, 5.0])).draws["slope"]
    gappy = [2, np.nan, 5]
    forms = [gappy, [2, None, 5], pd.Series(gappy, dtype="Int64"), np.ma.masked_equal([2, -9, 5], -9)]
    for y in forms:
        result = draws(pd.Series([1, 2, 3], index=[7, 8, 9]), y)
        np.testing.assert_allclose(result.draws["slope"], expected)
    assert result.posterior_predictive(seed=0)["y"].shape == (4, 50, 3)
    trace = result.trace
    assert trace.observed_data["y"].values.tolist() == [2, 5]
    assert trace.log_likelihood["y"].shape == trace.posterior_predictive["y"].shape == (4, 50, 2)
    with pytest.raises(ValueError, match=r"missing values: x\[1\]"):
        line(gappy, [1, 2, 3])


def test_data_computed_from_the_parameters():
    @mk.model
    def residuals(m):
        m.observe("residual", dist.Normal(0, 1), np.array([1.0, 3.0]) - m.param("mean", dist.Flat()))

    assert_moments(mk.sample(residuals(), seed=0).draws["mean"], 2, 1 / 2)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m, a: m.param("a", dist.Normal(0, 1)), "'a' is used twice"),
        (lambda m, a: m.observe("y", dist.Normal(a, 1), [1, 2]), r"y has shape \(2,\).*\(3,\)"),
        (lambda m, a: m.observe("y", dist.Normal(a, 1), [[1], [2], [3]]), r"column \(n, 1\)"),
        (lambda m, a: m.observe("y", dist.Poisson(np.exp(a)), [1, -2, 0.5]), r"y\[1\] = -2.0, y\[2\] = 0.5 is outside"),
        (lambda m, a: m.observe("y", dist.Binomial(4, logit=a), [1, 5, 0]), r"y\[1\] = 5 is outside"),
        (lambda m, a: m.observe("y", dist.Normal(a, 1), ["a", "b", "c"]), "integer codes"),
        (lambda m, a: m.observe("y", dist.Normal(a, -1), [1, 2, 3]), "distribution of y"),
        (lambda m, a: m.observe("y", dist.MultivariateNormal(a, np.eye(3)), [1, None, 3]), "partly missing"),
        (lambda m, a: m.param("b", dist.Normal(a, 1), shape=2), "doesn't broadcast"),
        (lambda m, a: m.derived("b", a[:2], dims="k"), "axis k has 2 entries in b, but 3"),
        (lambda m, a: a[0] > 0 and m.param("b", dist.Normal(0, 1)), "Whether the model has b"),
    ],
)
def test_faults_are_named_before_sampling(part, message):
    @mk.model
    def faulty(m):
        part(m, m.param("a", dist.Normal(0, 1), shape=3, dims="k"))

    with pytest.raises(mk.MCMCKitError, match=message):
        faulty()


def test_a_model_of_scipy_distributions_compiles():
    pytest.importorskip("jax")

    @mk.model
    def counts(m):
        m.observe("y", stats.poisson(m.param("rate", stats.gamma(2))), [0, 4, 2])

    assert_moments(mk.sample(counts(), seed=0, compile=True).draws["rate"], 2, 1 / 2)


def test_a_model_that_was_not_called():
    with pytest.raises(TypeError, match="Call it with its data"):
        mk.sample(line)


@needs_panel
@pytest.mark.parametrize("name", ["eight_schools", "kidiq", pytest.param("radon", marks=pytest.mark.slow)])
def test_models_of_the_panel_compile_and_match(name):
    pytest.importorskip("jax")
    result = mk.sample(models.bind(name), seed=0, compile=True)
    assert panel.load(name).matches(models.flat_draws(result))
