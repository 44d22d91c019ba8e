"""Probability distributions, for models and for use on their own."""

from mcmckit.dist._base import Distribution
from mcmckit.dist._bounded import Beta, LogUniform, Uniform, VonMises
from mcmckit.dist._discrete import Bernoulli, Binomial, Categorical, NegativeBinomial, Poisson
from mcmckit.dist._positive import Exponential, Gamma, HalfCauchy, HalfNormal, InverseGamma, LogNormal, Weibull
from mcmckit.dist._real import Cauchy, Flat, HalfFlat, Laplace, Logistic, Normal, StudentT

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Cauchy",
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
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
    "Uniform",
    "VonMises",
    "Weibull",
]
