"""A record of importance weights, for the evidence and the report."""

import numpy as np

from mcmckit._types import Array
from mcmckit.samplers.base import Estimate, Weights
from mcmckit.warmup.bridge import bridge

LOGGED = 200_000  # Candidates. By then the evidence is good to a few thousandths.


class WeightLog:
    """The log weights of an independence proposal's candidates, and of the states that they were offered to."""

    def __init__(self) -> None:
        self._at_candidates: list[Array] = []
        self._at_states: list[Array] = []
        self.count, self._highest, self._heaviest = 0, -np.inf, np.zeros(1)

    def add(self, values: Array, at_candidates: Array, at_states: Array) -> None:
        if self.count < LOGGED:
            self.count += len(at_candidates)
            self._at_candidates.append(at_candidates)
            self._at_states.append(at_states)
            if (top := at_candidates.max()) > self._highest:
                self._highest, self._heaviest = top, values[at_candidates.argmax()].copy()

    def weights(self, values: Array, labels: list[str], *, alone: bool) -> Weights | None:
        """For the report. `values` are the draws, `(chains, draws, size)`."""
        if not self.count:
            return None
        some = values[:, :2000].reshape(-1, values.shape[2])
        extreme = np.nan_to_num(np.abs(self._heaviest - some.mean(axis=0)) / some.std(axis=0))
        return Weights(np.concatenate(self._at_candidates), labels[int(np.argmax(extreme))], alone)

    def evidence(self) -> Estimate | None:
        """Right only where the proposal's density is normalized."""
        found = bridge(np.vstack(self._at_states), np.concatenate(self._at_candidates)) if self.count else None
        return found and Estimate(*found)
