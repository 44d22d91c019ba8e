"""`Paths`: what a simulation returns."""

from dataclasses import dataclass

from mcmckit._types import Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths of a process."""

    times: Array
    values: Array
