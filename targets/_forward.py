"""The recursions of a hidden Markov model, for one path.

`logs[state, code]` is the log-density of an observation, and `codes` lists the columns in order of time.
"""

import math

import numpy as np

from mcmckit._types import Array
from mcmckit.targets import _jit
from mcmckit.targets._jit import Loop

LEAST_SAFE = 1e-100  # If no transition is rarer, no state that underflows could have mattered later.
MOST_PAIRED = 8  # Up to this many states, NumPy multiplies whole matrices in pairs faster than it loops over time.
CHUNK = 2**18  # Numbers in those products at once.


def log_likelihood(log_first: Array, matrix: Array, logs: Array, codes: Array) -> float:
    first = log_first + logs[:, codes[0]]
    if not _jit.has_numba():
        return _in_pairs(first, np.log(matrix), logs, codes[1:])
    if matrix.min() < LEAST_SAFE:
        return float(np.logaddexp.reduce(_careful(first, matrix, logs, codes, np.empty((0, len(first))))))
    if logs.shape[1] > 2 * len(codes):  # The table serves many paths.
        logs, codes = logs.take(codes, axis=1), np.arange(len(codes))
    peaks, peak = logs.max(axis=0), first.max()
    if peak == -np.inf:
        return -math.inf
    weights = logs - np.maximum(peaks, -1e300)
    np.exp(weights, out=weights)
    return float(peak + _scaled(np.exp(first - peak), matrix.T.copy(), weights, peaks, codes))


def smooth(log_first: Array, matrix: Array, logs: Array, codes: Array) -> Array:
    """The chance of each state at each time, given everything. NaN if the observations are impossible."""
    ahead, behind = np.zeros((2, len(codes), len(matrix)))
    ahead[0] = log_first
    _careful(log_first + logs[:, codes[0]], matrix, logs, codes, ahead)
    _careful(logs[:, codes[-1]].copy(), matrix.T.copy(), logs, codes[::-1].copy(), behind)
    joint = ahead + behind[::-1] + logs.T[codes]
    chances = np.exp(joint - joint.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


@Loop
def _scaled(alpha: Array, into: Array, weights: Array, peaks: Array, codes: Array) -> float:
    size, total, after = len(alpha), 0.0, np.empty_like(alpha)
    for time in range(1, len(codes)):
        code, mass = codes[time], 0.0
        for state in range(size):
            chance = 0.0
            for before in range(size):
                chance += alpha[before] * into[state, before]
            after[state] = chance * weights[state, code]
            mass += after[state]
        if mass == 0:
            return -math.inf
        total += peaks[code]
        scale = 1.0
        if mass < 1e-50:  # Rescaling seldom saves a log and a division at most steps.
            total, scale = total + math.log(mass), 1 / mass
        for state in range(size):
            alpha[state] = after[state] * scale
    return total + math.log(alpha.sum())


@Loop
def _careful(first: Array, matrix: Array, logs: Array, codes: Array, predicted: Array) -> Array:
    """The last forward logs. If it has rows, `predicted` gets each time's before its observation, up to a constant."""
    size, alpha, log_matrix, total = len(first), first.copy(), np.log(matrix), 0.0
    weights, after = np.empty(size), np.empty(size)
    for time in range(1, len(codes)):
        peak = alpha[0]
        for state in range(1, size):
            peak = max(peak, alpha[state])
        if peak == -math.inf:
            predicted[time:] = -math.inf
            break
        total += peak
        for state in range(size):
            alpha[state] -= peak
            weights[state] = math.exp(alpha[state]) if alpha[state] > -700 else 0.0
        for state in range(size):
            chance = 0.0
            top = 0.0
            for before in range(size):
                chance += weights[before] * matrix[before, state]
            if chance < 1e-250:  # Only states that have underflowed lead here.
                chance = 0.0
                top = -math.inf
                for before in range(size):
                    top = max(top, alpha[before] + log_matrix[before, state])
                for before in range(size):
                    term = alpha[before] + log_matrix[before, state]
                    if term > top - 50:
                        chance += math.exp(term - top)
            after[state] = top + math.log(chance) if chance > 0 else top
        for state in range(size):
            alpha[state] = after[state] + logs[state, codes[time]]
            if len(predicted):
                predicted[time, state] = after[state]
    return alpha + total


def _in_pairs(alpha: Array, log_matrix: Array, logs: Array, codes: Array) -> float:
    """The forward recursion as array code: a product of matrices, halved in number at each pass."""
    size = len(alpha)
    length = CHUNK // size**3 if size <= MOST_PAIRED else 1
    for done in range(0, len(codes), length):
        steps = log_matrix[:, :, None] + logs[:, codes[done : done + length]]
        while steps.shape[2] > 1:
            paired = _log_sum(steps[:, :, None, :-1:2] + steps[None, :, :, 1::2], 1)
            steps = np.concatenate([paired, steps[..., -1:]], axis=2) if steps.shape[2] % 2 else paired
        alpha = _log_sum(alpha[:, None] + steps[..., 0], 0)
    return float(np.logaddexp.reduce(alpha))


def _log_sum(terms: Array, axis: int) -> Array:
    peak = np.maximum(terms.max(axis=axis, keepdims=True), -1e300)
    return np.asarray(np.log(np.exp(terms - peak).sum(axis=axis)) + peak.squeeze(axis))


@Loop
def viterbi(log_first: Array, log_matrix: Array, logs: Array, codes: Array, path: Array) -> float:
    """Write the most likely states to `path`, and return their log-density with the observations."""
    size, best = len(log_first), log_first + logs[:, codes[0]]
    back, after = np.zeros((len(codes), size), dtype=np.int32), np.empty(size)
    for time in range(1, len(codes)):
        for state in range(size):
            top = -math.inf
            for before in range(size):
                if best[before] + log_matrix[before, state] > top:
                    top, back[time, state] = best[before] + log_matrix[before, state], before
            after[state] = top + logs[state, codes[time]]
        best, after = after, best
    path[-1] = best.argmax()
    for time in range(len(codes) - 1, 0, -1):
        path[time - 1] = back[time, path[time]]
    return float(best.max())
