"""The kept draws of a run, as they accumulate."""

import numpy as np

from mcmckit._types import Array
from mcmckit.run.room import GROWTH
from mcmckit.samplers.base import Steps, blank


class Store:
    """Thins blocks of steps and keeps them, each array `(chains, draws, ...)`."""

    def __init__(self, chains: int, thin: int, size: int, width: int, epoch: list[int]) -> None:
        self.chains, self.thin = chains, thin
        self.epoch = epoch
        """Rises each time that a run discards its draws."""
        self.steps = self.draws = self.accepted = 0
        self._arrays = {"values": np.empty((chains, 0, size)), "extras": np.empty((chains, 0, width))}
        self._stats: dict[str, Array] = {"lp": np.empty((chains, 0))}

    @property
    def values(self) -> Array:
        return self._arrays["values"][:, : self.draws]

    @property
    def extras(self) -> Array:
        return self._arrays["extras"][:, : self.draws]

    @property
    def stats(self) -> dict[str, Array]:
        return {name: stat[:, : self.draws] for name, stat in self._stats.items()}

    def reserve(self, draws: int) -> None:
        """Make room for this many draws in all."""
        if draws <= (room := self._stats["lp"].shape[1]):
            return
        for group in (self._arrays, self._stats):
            for name, old in group.items():
                shape = (self.chains, draws, *old.shape[2:])
                group[name] = np.empty(shape) if group is self._arrays else blank(old.dtype, shape)
                group[name][:, :room] = old[:, :room]

    def restore(self, arrays: dict[str, Array], epoch: list[int]) -> None:
        """Begin with the draws of a checkpoint."""
        self._arrays, self.epoch = {name: arrays[name] for name in self._arrays}, epoch
        self._stats = {name.removeprefix("stats/"): stat for name, stat in arrays.items() if name not in self._arrays}
        self.draws = arrays["values"].shape[1]
        self.steps = self.draws * self.thin
        self.accepted = self.thin * int(
            self._stats["accepted"].sum() if "accepted" in self._stats else self._stats["lp"].size
        )

    def add(self, block: Steps) -> None:
        """Keep every `thin`-th step, counted from the start of the run."""
        states, chains = block.states, self.chains
        steps = len(states.values) // chains
        kept = slice((-self.steps - 1) % self.thin, None, self.thin)
        end = (self.steps + steps) // self.thin
        if (needed := -(-(self.steps + steps) // self.thin)) > self._stats["lp"].shape[1]:
            self.reserve(max(needed, int(GROWTH * self.draws)))
        for name, rows in (("values", states.values), ("extras", states.extras)):
            self._arrays[name][:, self.draws : end] = rows.reshape(steps, chains, rows.shape[1])[kept].swapaxes(0, 1)
        stats = {"lp": (states.log_density - states.log_jacobian).reshape(steps, chains), **block.stats}
        for name, stat in stats.items():
            if name not in self._stats:
                self._stats[name] = blank(stat.dtype, self._stats["lp"].shape)
            if name != "diverging":
                self._stats[name][:, self.draws : end] = stat[kept].T
        if "diverging" in stats:  # Thinning must not hide a divergence: it marks the next draw.
            when, chain = np.nonzero(stats["diverging"])
            self._stats["diverging"][chain, (self.steps + when) // self.thin] = True
        self.accepted += int(stats["accepted"].sum()) if "accepted" in stats else steps * chains
        self.steps, self.draws = self.steps + steps, end
