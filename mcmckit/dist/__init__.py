"""Probability distributions, for models and for use on their own."""

from mcmckit.dist._base import Distribution
from mcmckit.dist._bounded import Beta, LogUniform, Uniform, VonMises
from mcmckit.dist._discrete import Bernoulli, Binomial, Categorical, NegativeBinomial, Poisson
from mcmckit.dist._mixture import Mixture
from mcmckit.dist._multivariate import LKJ, Dirichlet, MultivariateNormal
from mcmckit.dist._positive import Exponential, Gamma, HalfCauchy, HalfNormal, InverseGamma, LogNormal, Weibull
from mcmckit.dist._real import Cauchy, Flat, HalfFlat, Laplace, Logistic, Normal, StudentT
from mcmckit.dist._truncated import Truncated

__all__ = [
    "LKJ",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Cauchy",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfFlat",
    "HalfNormal",
    "InverseGamma",
    "Laplace",
    "LogNormal",
    "LogUniform",
    "Logistic",
    "Mixture",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
    "Truncated",
    "Uniform",
    "VonMises",
    "Weibull",
]
