"""Densities against scipy.stats, draws against exact laws, and the contract that models rely on."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from mcmckit import dist as d
from mcmckit.density.supports import Correlation, Simplex
from mcmckit.dist._scipy import as_distribution
from mcmckit.errors import InputError, InputTypeError

LEVEL = 1e-4  # About a hundred tests of fit share a 1% chance of a false alarm.
COVARIANCE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])
P = np.array([0.2, 0.5, 0.3])
CHOICE = stats.rv_discrete(values=([0, 1, 2], P))

# Each is a constructor, its arguments, the same law in SciPy, and the places of arguments that can't be negative.
CASES = {
    "Normal": (d.Normal, (1, 2), stats.norm(1, 2), [1]),
    "HalfNormal": (d.HalfNormal, (2,), stats.halfnorm(0, 2), [0]),
    "LogNormal": (d.LogNormal, (1, 0.5), stats.lognorm(0.5, 0, np.e), [1]),
    "StudentT": (d.StudentT, (3, 1, 2), stats.t(3, 1, 2), [0, 2]),
    "Cauchy": (d.Cauchy, (1, 2), stats.cauchy(1, 2), [1]),
    "HalfCauchy": (d.HalfCauchy, (2,), stats.halfcauchy(0, 2), [0]),
    "Laplace": (d.Laplace, (1, 2), stats.laplace(1, 2), [1]),
    "Logistic": (d.Logistic, (1, 2), stats.logistic(1, 2), [1]),
    "Uniform": (d.Uniform, (1, 4), stats.uniform(1, 3), [1]),
    "LogUniform": (d.LogUniform, (0.5, 40), stats.loguniform(0.5, 40), [0, 1]),
    "Exponential rate": (lambda r: d.Exponential(rate=r), (4,), stats.expon(0, 0.25), [0]),
    "Exponential scale": (lambda s: d.Exponential(scale=s), (4,), stats.expon(0, 4), [0]),
    "Gamma rate": (lambda a, r: d.Gamma(a, rate=r), (2.5, 4), stats.gamma(2.5, 0, 0.25), [0, 1]),
    "Gamma scale": (lambda a, s: d.Gamma(a, scale=s), (1, 4), stats.gamma(1, 0, 4), [0, 1]),
    "InverseGamma": (d.InverseGamma, (2.5, 4), stats.invgamma(2.5, 0, 4), [0, 1]),
    "Beta": (d.Beta, (2.5, 1), stats.beta(2.5, 1), [0, 1]),
    "Weibull": (d.Weibull, (2, 3), stats.weibull_min(2, 0, 3), [0, 1]),
    "Bernoulli": (d.Bernoulli, (0.3,), stats.bernoulli(0.3), [0]),
    "Bernoulli logit": (lambda x: d.Bernoulli(logit=x), (1,), stats.bernoulli(special.expit(1)), []),
    "Binomial": (d.Binomial, (12, 0.3), stats.binom(12, 0.3), [0, 1]),
    "Binomial logit": (lambda n, x: d.Binomial(n, logit=x), (12, 1), stats.binom(12, special.expit(1)), [0]),
    "Poisson": (d.Poisson, (3.5,), stats.poisson(3.5), [0]),
    "Poisson log": (lambda x: d.Poisson(log_rate=x), (1,), stats.poisson(np.e), []),
    "NegativeBinomial": (lambda n, p: d.NegativeBinomial(n=n, p=p), (2.5, 0.3), stats.nbinom(2.5, 0.3), [0, 1]),
    "NB mean": (lambda m, r: d.NegativeBinomial(mean=m, dispersion=r), (6, 2), stats.nbinom(2, 0.25), [0, 1]),
    "NB log": (lambda m, r: d.NegativeBinomial(log_mean=m, dispersion=r), (np.log(6), 2), stats.nbinom(2, 0.25), [1]),
    "Truncated": (
        lambda *a: d.Truncated(d.Normal(*a[:2]), *a[2:]),
        (1, 2, 0, 4),
        stats.truncnorm(-0.5, 1.5, 1, 2),
        [1],
    ),
    "Far right": (lambda low: d.Truncated(d.Normal(), low), (50,), stats.truncnorm(50, np.inf), []),
    "Far left": (lambda *a: d.Truncated(d.Normal(), *a), (-50.05, -50), stats.truncnorm(-50.05, -50), []),
    "Far gamma": (lambda x: d.Truncated(d.Gamma(1, rate=2), x), (900,), stats.expon(900, 0.5), []),
    "Categorical": (lambda: d.Categorical(P), (), CHOICE, []),
    "Categorical logits": (lambda: d.Categorical(logits=np.log(P) + 900), (), CHOICE, []),
    "old scipy": (lambda a: as_distribution(stats.gamma(a, 1, 2)), (3,), stats.gamma(3, 1, 2), [0]),
    "old scipy discrete": (lambda p: as_distribution(stats.geom(p)), (0.3,), stats.geom(0.3), [0]),
    "new scipy": (lambda s: as_distribution(stats.Normal(mu=1, sigma=s)), (2,), stats.norm(1, 2), [0]),
}
each_case = pytest.mark.parametrize(("make", "args", "law", "positive"), CASES.values(), ids=CASES)


def score(law, x):
    return law.logpmf(x) if hasattr(getattr(law, "dist", law), "logpmf") else law.logpdf(x)


def fit(draws, cdf, discrete):
    """The p-value of a Kolmogorov-Smirnov test. Steps are smoothed at random, which keeps it exact."""
    chances = cdf(draws)
    if discrete:
        chances = chances - np.random.default_rng(0).random(len(draws)) * (chances - cdf(draws - 1))
    return stats.kstest(chances, "uniform").pvalue


@each_case
def test_density_and_support_match_scipy(make, args, law, positive):
    ours = make(*args)
    x = np.r_[law.ppf([0.001, 0.2, 0.5, 0.9, 0.999]), -70, -1, 0, 0.5, 1, 2, 13, 70]
    np.testing.assert_allclose(ours.log_density(x), score(law, x), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(ours.support, law.support())
    assert list(ours.log_density([-np.inf, np.inf])) == [-np.inf, -np.inf]
    assert np.isnan(ours.log_density(np.nan))
    assert isinstance(ours.log_density(ours._typical()), float)
    assert np.isfinite(ours.log_density(ours._typical()))


@each_case
def test_draws_follow_the_law(make, args, law, positive):
    ours = make(*args)
    draws = ours.sample(5000, seed=1)
    assert draws.dtype.kind == ("i" if ours.discrete else "f")
    assert fit(draws, law.cdf, ours.discrete) > LEVEL
    assert np.isscalar(ours.sample(seed=1))
    assert ours.sample(seed=2) == ours.sample(seed=2)


def test_the_test_of_fit_can_fail():
    assert fit(d.Poisson(3.8).sample(5000, seed=1), stats.poisson(3.5).cdf, True) < LEVEL


@each_case
@pytest.mark.parametrize("shape", [(), (3,), (2, 1), (2, 3)])
def test_the_total_is_the_sum_however_parameters_broadcast(make, args, law, positive, shape):
    for place in range(len(args)):
        ours = make(*args[:place], np.full(shape, args[place]), *args[place + 1 :])
        assert ours.shape == shape
        for size in [shape, (2, 3)]:
            x = ours.sample(size, seed=1)
            assert np.shape(x) == size
            assert ours._total(x) == pytest.approx(score(law, x).sum(), rel=1e-9, abs=1e-9)
    x = make(*args).sample(seed=1).item()
    assert make(*args)._total(x) == pytest.approx(score(law, x))


@each_case
def test_invalid_parameters_are_named_and_never_give_a_number(make, args, law, positive):
    x = law.ppf([0.01, 0.5, 0.99])
    for places in [*([place] for place in positive), positive][: 2 * len(positive)]:
        for bad in (-0.5, -2, np.nan, np.full(3, -1.5)):
            ours = make(*(bad if place in places else arg for place, arg in enumerate(args)))
            with pytest.raises(InputError):
                ours.log_density(x)
            with np.errstate(all="ignore"):
                assert not np.any(np.r_[ours._log_density(x), ours._total(x)] > -np.inf)


@each_case
@pytest.mark.parametrize("chances", [(0.3, 0.8), (0.985, None), (None, 0.01)])
def test_everything_can_be_truncated(make, args, law, positive, chances):
    low, high = (None if chance is None else law.ppf(chance) for chance in chances)
    ours = d.Truncated(make(*args), low, high)
    before = 0 if low is None else law.cdf(low - ours.discrete)
    mass = (1 if high is None else law.cdf(high)) - before
    x = ours.sample(1000, seed=1)
    np.testing.assert_allclose(ours.log_density(x), score(law, x) - np.log(mass), rtol=1e-7, atol=1e-7)
    assert fit(x, lambda x: (law.cdf(x) - before) / mass, ours.discrete) > LEVEL
    assert np.isfinite(ours.log_density(ours._typical()))


@pytest.mark.parametrize(
    ("base", "low", "high"),
    [
        (d.Poisson(1), 400, 900),
        (d.Poisson(3000), 0, 1200),
        (d.Binomial(5000, 0.5), 4000, 5000),
        (d.Binomial(5000, 0.5), 0, 1000),
        (d.NegativeBinomial(mean=2, dispersion=3), 2000, 2500),
    ],
)
def test_counts_are_truncated_where_their_tails_underflow(base, low, high):
    k = np.arange(low, high + 1)
    exact = special.log_softmax(base.log_density(k))
    ours = d.Truncated(base, low, high)
    np.testing.assert_allclose(ours.log_density(k), exact, atol=1e-8)
    cdf = np.r_[0, np.exp(exact).cumsum()]
    assert fit(ours.sample(2000, seed=1), lambda x: cdf[x - low + 1], True) > LEVEL


@pytest.mark.parametrize(
    ("ours", "low", "high"),
    [
        (d.Truncated(d.StudentT(3, 1e-4, 2), 0), 0, np.inf),
        (d.Truncated(d.StudentT(900), 70), 70, 75),
        (d.Truncated(d.Beta(900, 3), high=0.2), 0.19, 0.2),
        (d.Truncated(d.VonMises(3, 2), -3, 1), -3, 1),
        (d.Truncated(d.Gamma(2, rate=1), -5, np.inf), 0, np.inf),
        (d.Truncated(d.Mixture([0.3, 0.7], [d.Normal(), d.Exponential(rate=2)]), 0.5, 2), 0.5, 2),
        (d.VonMises(2, 900), 1, 3),
    ],
)
def test_densities_integrate_to_one(ours, low, high):
    assert integrate.quad(lambda x: np.exp(ours.log_density(x)), low, high)[0] == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("ours", "x", "expected"),
    [
        (d.Poisson(0), [0, 1], [0, -np.inf]),
        (d.Poisson(log_rate=-np.inf), [0, 1], [0, -np.inf]),
        (d.NegativeBinomial(mean=0, dispersion=2), [0, 1], [0, -np.inf]),
        (d.NegativeBinomial(mean=3, dispersion=1e15), [0, 4], stats.poisson(3).logpmf([0, 4])),
        (d.StudentT(1e15), [0, 2], stats.norm.logpdf([0, 2])),
        (d.Bernoulli([0, 1, 1]), [0, 1, 0], [0, 0, -np.inf]),
        (d.Bernoulli(logit=[1e300, 900, -np.inf]), [1, 0, 0], [0, -900, 0]),
        (d.Binomial(3, [0, 1]), [0, 3], [0, 0]),
        (d.Binomial(3, logit=[np.inf, -900]), [3, 1], [0, np.log(3) - 900]),
        (d.Gamma(1, rate=2), [0], [np.log(2)]),
        (d.Weibull(1, 2), [0], [-np.log(2)]),
        (d.Beta(1, 1), [0, 1], [0, 0]),
        (d.Categorical([[0, 1], [0.25, 0.75]]), [1, 0], [0, np.log(0.25)]),
        (d.Mixture([0.5, 0.5], [d.Poisson(0), stats.poisson(1)]), [1], [np.log(0.5) - 1]),
        (d.VonMises(1, 2), [0.5, 20], stats.vonmises(2, 1).logpdf([0.5, 20])),
        (d.HalfFlat(), [0, 9], [0, 0]),
    ],
)
def test_edge_values(ours, x, expected):
    np.testing.assert_allclose(ours.log_density(x), expected, atol=1e-9)
    with np.errstate(all="ignore"):
        assert ours._total(np.array(x)) == pytest.approx(np.sum(expected), abs=1e-9)


@pytest.mark.parametrize(
    ("ours", "x"),
    [
        (d.Bernoulli(1.5), 1),
        (d.Binomial(3, 1.5), 3),
        (d.Binomial(3.5, 0.5), 3),
        (d.NegativeBinomial(n=2, p=1.5), 0),
        (d.VonMises(0, -1), 0),
        (d.Categorical([0.5, 0.6]), 0),
        (d.Categorical([1.5, -0.5]), 0),
        (d.Dirichlet([-0.5, 2]), [0.5, 0.5]),
        (d.LKJ(2, -0.5), np.eye(2)),
        (d.MultivariateNormal(0, [[1, 2], [2, 1]]), [0, 0]),
        (d.MultivariateNormal(0, [[1, 0.5], [0, 1]]), [0, 0]),
        (d.MultivariateNormal(0, cholesky=[[1, 0.5], [0, 1]]), [0, 0]),
        (d.Mixture([0.5, 0.6], [d.Normal(), d.Normal()]), 0),
        (d.Mixture([0.5, 0.5], [d.Normal(), d.HalfNormal(-1)]), -1),
        (d.Truncated(d.Normal(), 2, 1), 1.5),
    ],
)
def test_other_invalid_parameters(ours, x):
    with pytest.raises(InputError):
        ours.sample()
    with np.errstate(all="ignore"):
        assert not ours._total(np.asarray(x, float)) > -np.inf


def test_a_remembered_term_follows_changes_to_the_data():
    counts = np.ones(100)
    for last in (1, 7):
        counts[-1] = last
        assert d.Poisson(2)._total(counts) == pytest.approx(stats.poisson(2).logpmf(counts).sum())


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize(
    "form",
    [
        {"covariance": COVARIANCE},
        {"cholesky": np.linalg.cholesky(COVARIANCE)},
        {"precision": np.linalg.inv(COVARIANCE)},
    ],
)
def test_multivariate_normal(form, batch):
    ours = d.MultivariateNormal(P, **{name: np.broadcast_to(x, (*batch, 3, 3)) for name, x in form.items()})
    x = ours.sample((2000, 2), seed=1)
    np.testing.assert_allclose(ours.log_density(x), stats.multivariate_normal(P, COVARIANCE).logpdf(x))
    distances = np.einsum("...i,ij,...j", x - P, np.linalg.inv(COVARIANCE), x - P)
    assert fit(distances.ravel(), stats.chi2(3).cdf, False) > LEVEL


@pytest.mark.parametrize("make", [d.Dirichlet, lambda alpha: as_distribution(stats.dirichlet(alpha))])
def test_dirichlet(make):
    ours = make([0.5, 2, 3])
    x = ours.sample(2000, seed=1)
    np.testing.assert_allclose(ours.log_density(x), stats.dirichlet([0.5, 2, 3]).logpdf(x.T))
    assert fit(x[:, 0], stats.beta(0.5, 5).cdf, False) > LEVEL
    assert ours.support == Simplex()
    assert list(ours.log_density([[0.5, 0.5, 0.5], [-0.5, 1, 0.5]])) == [-np.inf, -np.inf]


def test_lkj():
    assert d.LKJ(3).log_density(np.eye(3)) == pytest.approx(-np.log(np.pi**2 / 2))  # The volume of the elliptope.
    assert d.LKJ(2, 3).log_density([[1, 0.4], [0.4, 1]]) == pytest.approx(stats.beta(3, 3, -1, 2).logpdf(0.4))
    assert d.LKJ(2).log_density([[1, 2], [2, 1]]) == -np.inf
    assert d.LKJ(2).support == Correlation()
    x = d.LKJ(4, 2).sample(4000, seed=1)
    for row, column in zip(*np.tril_indices(4, -1), strict=True):
        assert fit(x[:, row, column], stats.beta(3, 3, -1, 2).cdf, False) > LEVEL
    ratios = np.exp(d.LKJ(4, 3).log_density(x) - d.LKJ(4, 2).log_density(x))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_von_mises_draws_wrap():
    x = d.VonMises(3, 2).sample(4000, seed=1)
    assert abs(x).max() <= np.pi
    assert fit((x - 3 + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(2).cdf, False) > LEVEL


def test_mixture():
    a, b = stats.uniform(-3, 1), stats.gamma(2)
    ours = d.Mixture([[0.3, 0.7], [1, 0]], [a, d.Gamma(2, rate=1)])
    x = np.array([-4, -2.5, -1, 2])
    np.testing.assert_allclose(np.exp(ours.log_density(x[:, None])[:, 0]), 0.3 * a.pdf(x) + 0.7 * b.pdf(x))
    assert ours.support == (-3, np.inf)
    draws = ours.sample((4000, 2), seed=1)
    assert fit(draws[:, 0], lambda x: 0.3 * a.cdf(x) + 0.7 * b.cdf(x), False) > LEVEL
    assert draws[:, 1].max() < -2
    vectors = d.Mixture([0.5, 0.5], [d.MultivariateNormal(mean, np.eye(2)) for mean in (-20, 20)]).sample(50, seed=1)
    assert (vectors[:, 0] * vectors[:, 1] > 0).all()


@pytest.mark.parametrize(
    "law",
    [
        stats.multivariate_normal(P, COVARIANCE),
        stats.multivariate_normal([0.0]),
        stats.multivariate_t(P, COVARIANCE, df=4),
        stats.wishart(5, COVARIANCE),
        stats.invwishart(5, COVARIANCE),
        stats.multinomial(7, P),
        stats.multivariate_hypergeom([3, 4, 5], 6),
        stats.matrix_normal(np.zeros((2, 3))),
        stats.vonmises_fisher([0, 0, 1], 3),
    ],
)
def test_multivariate_scipy(law):
    ours = as_distribution(law)
    x = ours.sample((2, 3), seed=1)
    assert x.shape == (2, 3, *ours.shape)
    exact = (law.logpmf if ours.discrete else law.logpdf)(x[1, 2])
    assert ours.log_density(x)[1, 2] == pytest.approx(exact)
    assert np.isfinite(ours.log_density(ours._typical()))


def test_lists_and_columns_are_taken_by_position():
    ours = d.Normal(pd.Series([1, 2], index=[1, 0]), [1, 2])
    np.testing.assert_allclose(ours.log_density(pd.Series([1, 2])), stats.norm(0, [1, 2]).logpdf(0))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: d.Exponential(2), InputTypeError, "rate=.*scale="),
        (lambda: d.Gamma(2, 3), InputTypeError, "rate=.*scale="),
        (lambda: d.Bernoulli(0.5, logit=0), InputTypeError, "exactly one"),
        (lambda: d.NegativeBinomial(mean=2, n=3), InputTypeError, "dispersion="),
        (lambda: d.Normal("1"), InputTypeError, "real numbers"),
        (lambda: d.Normal(d.Normal()), InputTypeError, "m.param"),
        (lambda: d.Normal(None).sample(), InputTypeError, "mean is None"),
        (lambda: d.Normal(0, [1, -1]).sample(), InputError, r"sd\[1\] is -1.0"),
        (lambda: d.Normal([0, 0], [1, 1, 1]).sample(), InputError, "broadcast"),
        (lambda: d.Normal([0, 0]).sample(5), InputError, r"\(5, 2\)"),
        (lambda: d.Normal().sample(-1), InputError, "size"),
        (lambda: d.Normal().sample(seed=-1), InputError, "seed"),
        (lambda: d.Dirichlet([1, 1]).log_density([1]), InputError, "shape"),
        (lambda: d.Flat().sample(), InputError, "improper"),
        (lambda: d.Truncated(d.Flat(), 0).log_density(1), InputError, "improper"),
        (lambda: d.Truncated(d.HalfNormal(), high=-1).sample(), InputError, "no room"),
        (lambda: d.Mixture([0.5, 0.5], [d.Normal(), d.Poisson(1)]), InputError, "all discrete"),
        (lambda: d.Mixture([1], [d.Normal(), d.Normal()]), InputError, "one weight"),
        (lambda: as_distribution(stats.norm), InputTypeError, "Call it"),
        (lambda: as_distribution(d.Normal), InputTypeError, "Call it"),
        (lambda: as_distribution(3), InputTypeError, "not a distribution"),
        (lambda: as_distribution(stats.wishart(3, np.eye(2))).support, InputError, "LKJ"),
    ],
)
def test_errors_name_the_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()
