"""The stochastic SIR epidemic."""

import copy
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError, InputTypeError
from mcmckit.targets._reactions import MAX_EVENTS, ReactionNetwork, check_rate

_MAX_PEOPLE = 50_000  # The final size costs the square of the population: some seconds at this size.


class SIR(ReactionNetwork):
    """An epidemic among `start` = (S, I, R) people, with infections at rate beta S I / N and recoveries at gamma I."""

    _takes_functions = False

    def __init__(
        self,
        beta: Any,
        gamma: Any,
        start: Any = (990, 10, 0),
        *,
        tau: float | None = None,
        max_events: int = MAX_EVENTS,
    ) -> None:
        self._beta, self._gamma = beta, gamma
        try:
            counts = dict(
                zip("SIR", [start[name] for name in "SIR"] if isinstance(start, dict) else start, strict=True)
            )
            people = sum(counts.values())
        except (KeyError, TypeError, ValueError):
            raise InputTypeError(
                f"start is {start!r}. Give three counts: (susceptible, infected, recovered)."
            ) from None
        try:
            contact = beta / (people + (people == 0))
        except TypeError:
            raise InputTypeError(f"beta must be one number, not {beta!r}.") from None
        super().__init__([("S + I -> 2 I", contact), ("I -> R", gamma)], counts, tau=tau, max_events=max_events)

    def final_size(self) -> Array:
        """The exact chance that 0, 1, ..., S of the susceptible people are ever infected."""
        susceptible, infected, _ = map(int, self._counts)
        contact, gamma = self._kinetics.constants
        if susceptible > _MAX_PEOPLE or infected > _MAX_PEOPLE:
            raise InputError(f"The exact final size is for at most {_MAX_PEOPLE:,} people. Use simulate.")
        cases = np.arange(susceptible + 1)
        force = contact * (susceptible - cases)
        infects = np.divide(force, force + gamma, out=np.zeros(len(cases)), where=force > 0)
        going, ended = (cases == 0).astype(float), np.zeros(len(cases))
        for events in range(2 * susceptible + infected + 1):
            # With k infections among these events, infected + 2 k - events people are still infectious.
            k, odd = divmod(events - infected, 2)
            if k >= 0 and not odd:
                ended[k], going[k] = going[k], 0
            moved = going * infects
            going -= moved
            going[1:] += moved[:-1]
        return ended

    def _check(self) -> None:
        check_rate("beta", self._beta)
        check_rate("gamma", self._gamma)
        super()._check()

    def _log_moves(self, before: Array, after: Array, gaps: Array) -> Any:
        """N is that of the data, which need not begin at `start`."""
        people, terms, places = before.sum(axis=1), [], []
        for size in np.unique(people):
            resized, these = copy.copy(self), np.flatnonzero(people == size)
            resized._rates = [self._beta / max(size, 1), self._gamma]
            vars(resized).pop("_kinetics", None)
            terms.append(ReactionNetwork._log_moves(resized, before[these], after[these], gaps[these]))
            places.append(these)
        return np.concatenate(terms)[np.argsort(np.concatenate(places))]
