"""Distributions of vectors and matrices."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from mcmckit._types import Array, Shape
from mcmckit.density.supports import ROUNDING, Correlation, Simplex
from mcmckit.dist._family import POSITIVE, Family, Rule, needs_one_of, on_simplex
from mcmckit.dist._numbers import (
    LOG_2,
    LOG_ROOT_2PI,
    lapack,
    log_gamma,
    numbers,
    require,
    special,
    xlogy,
)
from mcmckit.errors import InputError

_MATRIX = (-2, -1)


def _is_symmetric(matrix: Any) -> Any:
    if type(matrix) is ndarray and matrix.tobytes() == matrix.mT.tobytes():
        return np.True_
    scales = np.sqrt(abs(_diagonal(matrix)))
    return (abs(matrix - matrix.mT) <= ROUNDING * scales[..., None] * scales[..., None, :]).all(axis=_MATRIX)


def _diagonal(matrix: Any) -> Any:
    return matrix.diagonal(0, -2, -1)


def _is_definite(matrix: Any) -> Any:
    if matrix.shape[-1] != matrix.shape[-2]:
        return np.False_
    matrix = np.where(np.isfinite(matrix).all(axis=_MATRIX, keepdims=True), matrix, 0.0)
    scales = np.sqrt(np.where(_diagonal(matrix) > 0, _diagonal(matrix), 1.0))  # So that units don't matter.
    lowest = np.linalg.eigvalsh(matrix / scales[..., None] / scales[..., None, :])[..., 0]
    return _is_symmetric(matrix) & (lowest > 0)


def _is_factor(matrix: Any) -> Any:
    if matrix.shape[-1] != matrix.shape[-2]:
        return np.False_
    return (np.tril(matrix) - matrix == 0).all(axis=_MATRIX) & (_diagonal(matrix) > 0).all(axis=-1)


def _log_gamma_draws(concentration: Any, shape: Shape, rng: Generator) -> Any:
    """Logs of gamma draws, which for a small concentration would themselves underflow."""
    return np.log(rng.standard_gamma(concentration + 1, shape)) - rng.standard_exponential(shape) / concentration


class MultivariateNormal(Family):
    """A normal vector. Give its `covariance`, that matrix's lower `cholesky` factor, or its inverse, `precision`."""

    event_ndim = 1
    _everywhere = True
    _rules: ClassVar[dict[str, Rule]] = {
        "mean": Rule(lambda x: np.isfinite(x).all(axis=-1), "a vector of finite numbers", 1),
        "covariance": Rule(_is_definite, "a symmetric, positive definite matrix", 2),
        "cholesky": Rule(_is_factor, "a lower triangular matrix with a positive diagonal, as np.linalg.cholesky's", 2),
        "precision": Rule(_is_definite, "a symmetric, positive definite matrix", 2),
    }
    _optional = ("covariance", "cholesky", "precision")

    def __init__(self, mean: Any, covariance: Any = None, *, cholesky: Any = None, precision: Any = None) -> None:
        if (covariance is None) + (cholesky is None) + (precision is None) != 2:
            raise needs_one_of("MultivariateNormal", *(f"{name}=..." for name in self._optional))
        self._covariance, self._cholesky, self._precision = numbers(covariance), numbers(cholesky), numbers(precision)
        self._matrix = self._cholesky if cholesky is not None else self._precision
        if covariance is not None:
            self._matrix = self._covariance
        self._mean = numbers(mean)
        if mean is not None and not self._mean.ndim:
            self._mean = self._mean + np.zeros(self._matrix.shape[-1:])

    @property
    def shape(self) -> Shape:
        if self._mean.shape[-1:] != self._matrix.shape[-1:]:
            raise InputError(
                f"MultivariateNormal's mean has shape {self._mean.shape} and its matrix has shape "
                f"{self._matrix.shape}. Give a mean of length k, or one number, and a k by k matrix."
            )
        return (*super().shape, *self._mean.shape[-1:])

    def _contains(self, value: Any) -> Any:
        return np.isfinite(value).all(axis=-1)

    def _factor(self) -> Any:
        """The lower Cholesky factor of the covariance, or of the precision. NaN where there is none."""
        return self._matrix if self._cholesky is not None else _cholesky(self._matrix)

    def _log_density(self, value: Any) -> Any:
        factor, gap = self._factor(), value - self._mean
        log_volume = np.log(_diagonal(factor)).sum(axis=-1)
        valid = _is_symmetric(self._matrix) if self._cholesky is None else _is_factor(factor)
        if self._precision is None:
            z = _solve(factor, gap)
        else:
            z, log_volume = gap @ factor if factor.ndim == 2 else (gap[..., None, :] @ factor)[..., 0, :], -log_volume
        return (require(valid) - log_volume - gap.shape[-1] * LOG_ROOT_2PI) - 0.5 * (z * z).sum(axis=-1)

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        factor = self._factor() if self._precision is None else np.linalg.inv(self._factor()).mT
        return self._mean + (factor @ rng.standard_normal((*shape, 1)))[..., 0]

    def _typical(self) -> Any:
        return self._mean


def _cholesky(matrix: Any) -> Any:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return matrix * np.nan


def _solve(factor: Any, vectors: Any) -> Any:
    if factor.ndim > 2:
        return (np.linalg.inv(np.where(_is_factor(factor)[..., None, None], factor, np.nan)) @ vectors[..., None])[
            ..., 0
        ]
    columns = vectors.reshape(-1, vectors.shape[-1]).T
    if type(factor) is ndarray and type(vectors) is ndarray:
        solved = lapack.dtrtrs(factor, columns, lower=1)[0] if columns.size else columns
    else:
        solved = np.linalg.solve(factor, columns)
    return solved.T.reshape(vectors.shape)


class Dirichlet(Family):
    """Shares that sum to 1, with means in proportion to `concentration`."""

    event_ndim = 1
    _rules: ClassVar[dict[str, Rule]] = {
        "concentration": Rule(
            lambda x: POSITIVE.holds(x).all(axis=-1) & (x.shape[-1] > 1), "a vector of two or more positive numbers", 1
        )
    }

    def __init__(self, concentration: Any) -> None:
        self._concentration = numbers(concentration)

    @property
    def shape(self) -> Shape:
        return tuple(self._concentration.shape)

    @property
    def support(self) -> Any:
        return Simplex()

    def _contains(self, value: Any) -> Any:
        return on_simplex(value)

    def _log_density(self, value: Any) -> Any:
        alpha = self._concentration
        return (xlogy(alpha - 1, value) - log_gamma(alpha)).sum(axis=-1) + log_gamma(alpha.sum(axis=-1))

    def _draw(self, shape: Shape, rng: Generator) -> Any:
        shares = special.softmax(_log_gamma_draws(self._concentration, shape, rng), axis=-1)
        return np.maximum(shares, np.finfo(float).tiny)

    def _typical(self) -> Any:
        return self._concentration / self._concentration.sum(axis=-1, keepdims=True)


class LKJ(Family):
    """A `dim` by `dim` correlation matrix, with density in proportion to det^(eta - 1).

    `eta` = 1 is uniform, and larger values favour weak correlations (Lewandowski, Kurowicka and Joe 2009).
    """

    event_ndim = 2
    _rules: ClassVar[dict[str, Rule]] = {"eta": POSITIVE}

    def __init__(self, dim: int, eta: Any = 1.0) -> None:
        if not isinstance(dim, int | np.integer) or dim < 2:
            raise InputError(f"LKJ's dim is {dim!r}. Write LKJ(dim, eta), with the number of rows, 2 or more, first.")
        self._dim, self._eta = int(dim), numbers(eta)

    @property
    def shape(self) -> Shape:
        return (*self._eta.shape, self._dim, self._dim)

    @property
    def support(self) -> Any:
        return Correlation()

    def _contains(self, value: Any) -> Any:
        return _is_definite(value) & (abs(_diagonal(value) - 1) < ROUNDING).all(axis=-1)

    def _log_density(self, value: Any) -> Any:
        # Each column's partial correlations are Beta(b, b) on (-1, 1).
        counts = np.arange(1.0, self._dim)
        b = self._eta[..., None] + (counts - 1) / 2
        log_area = ((2 * b - 1) * LOG_2 + special.betaln(b, b)) @ counts
        return (self._eta - 1) * np.linalg.slogdet(value)[1] + (require(self._eta > 0) - log_area)

    def _draw(self, shape: Shape, rng: Generator) -> Array:
        columns = np.tril_indices(self._dim, -1)[1]
        b, size = self._eta[..., None] + (self._dim - 2 - columns) / 2, (*shape[:-2], len(columns))
        free = (_log_gamma_draws(b, size, rng) - _log_gamma_draws(b, size, rng)) / 2
        return Correlation().constrain(free.reshape(math.prod(shape[:-2]), len(columns)), shape[-2:])[0].reshape(shape)

    def _typical(self) -> Any:
        return np.eye(self._dim)

    def __repr__(self) -> str:
        return super().__repr__().replace("(", f"(dim={self._dim}, ", 1)
