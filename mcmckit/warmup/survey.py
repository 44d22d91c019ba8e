"""What the search for modes finds."""

from dataclasses import dataclass, field

from mcmckit.diagnostics import Problem
from mcmckit.warmup.climb import Mode

NO_MASS = 15.0  # A mode this far below the best in log mass holds none, even allowing for Laplace's error.


@dataclass
class Survey:
    """The modes of a target."""

    modes: list[Mode]
    """Those that hold mass, heaviest first."""
    shoulders: list[Mode] = field(default_factory=list)
    """Places that are not modes, but where more mass lies than at the mode above them."""
    problems: list[Problem] = field(default_factory=list)
    """Signs that the density has no finite integral. If there are any, `modes` holds only the start."""
    empty: list[Mode] = field(default_factory=list)
    """Modes that were dropped for holding no mass."""
    highest: float = -float("inf")
    """The highest log-density that the search saw."""
