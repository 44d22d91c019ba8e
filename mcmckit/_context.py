"""What code deep inside a user's function may need to know about the evaluation that it is part of."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

IN_MODEL: ContextVar[bool] = ContextVar("IN_MODEL", default=False)
"""Whether a model function is running. The model then checks its distributions, and they need not check themselves."""


@dataclass
class Noise:
    """The randomness, and the effort, for a density that is estimated by simulation."""

    key: tuple[int, ...]
    """Fixes the random numbers. It is new for each evaluation."""
    particles: int = 100
    uses: int = 0
    """How many estimates have drawn on it: none, for an ordinary density."""
    tunable: bool = False
    """Whether any of them left the number of particles to the sampler."""

    def generator(self) -> "np.random.Generator":
        self.uses += 1
        return np.random.default_rng([self.uses, *self.key])


NOISE: ContextVar[Noise | None] = ContextVar("NOISE", default=None)


@contextmanager
def using(noise: Noise) -> Iterator[None]:
    token = NOISE.set(noise)
    try:
        yield
    finally:
        NOISE.reset(token)
