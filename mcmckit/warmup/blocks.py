"""What the guess at the whole target says about a block of its coordinates."""

from dataclasses import replace

import numpy as np

from mcmckit._types import Array
from mcmckit.warmup.importance import Guess
from mcmckit.warmup.mixture import StudentMixture
from mcmckit.warmup.tables import Tables


def narrowed(guess: Guess, columns: Array, *, conditional: bool) -> Guess:
    """The guess with its mixture cut down to some coordinates: their spread with the others held, or overall.

    It stays the same wherever the chains are, so a proposal that is built on it has the Hastings term that it claims.
    """
    whole = guess.mixture
    if np.array_equal(columns, np.arange(whole.centres.shape[1])):
        return guess
    tables = None if whole.tables is None else _narrowed_tables(whole.tables, columns)
    places = np.delete(np.arange(len(columns)), tables.columns if tables else [])
    # Each is a factor F of a precision, or of a covariance, FᵀF. Its columns are scaled first, to keep digits.
    factors = (whole.inverses if conditional else whole.bases.swapaxes(1, 2))[:, :, columns[places]]
    norms = np.linalg.norm(factors, axis=1, keepdims=True)
    _, lengths, axes = np.linalg.svd(factors / norms, full_matrices=False)
    sizes = (np.maximum(lengths, 1e-12)[:, :, None] * norms) ** (-1 if conditional else 1)
    roots, inverses = np.zeros((2, len(factors), len(places), len(columns)))
    roots[:, :, places], inverses[:, :, places] = axes * sizes, axes / sizes
    volumes = np.log(np.diagonal(sizes, axis1=1, axis2=2)).sum(axis=1)
    centres, bases = whole.centres[:, columns], roots.swapaxes(1, 2)
    return replace(guess, mixture=StudentMixture(whole.weights, centres, bases, inverses, volumes, whole.df, tables))


def _narrowed_tables(tables: Tables, columns: Array) -> Tables | None:
    places = np.flatnonzero(np.isin(columns, tables.columns))
    if not places.size:
        return None
    kept = np.searchsorted(tables.columns, columns[places])
    entries = np.concatenate([tables.firsts[index] + np.arange(tables.levels[index]) for index in kept])
    return Tables(places, tables.levels[kept], tables.chances[:, entries])
