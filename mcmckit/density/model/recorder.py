"""The `m` that a model function is handed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeAlias

from mcmckit._types import Shape

Dims: TypeAlias = str | Sequence[str] | None


class Recorder(ABC):
    """The first argument of a model function, through which it declares its parts.

    Wherever a distribution is asked for, one from `mk.dist` or from scipy.stats will do. `dims` names the axes of an
    array, for ArviZ.
    """

    @abstractmethod
    def param(self, name: str, prior: Any, shape: int | Shape | None = None, dims: Dims = None) -> Any:
        """Declare a parameter, and get its value. Its shape is `shape`, or that of its `dims`, or the prior's own."""

    @abstractmethod
    def observe(self, name: str, distribution: Any, data: Any, dims: Dims = None) -> Any:
        """Declare that `data` came from `distribution`. NaN, None and masked entries are skipped.

        Returns the data, or its simulated counterpart in a prediction. With `data=None` nothing is observed, and
        predictions have the distribution's own shape.
        """

    @abstractmethod
    def derived(self, name: str, value: Any, dims: Dims = None) -> Any:
        """Store a function of the parameters beside each draw. Returns `value`."""

    @abstractmethod
    def factor(self, name: str, log_term: Any) -> None:
        """Add a term, or the sum of an array of them, to the log-density."""

    def coords(self, **labels: Any) -> None:  # noqa: B027  Only the first look at a model needs them.
        """Label the entries along named axes, as in `m.coords(school=["Choate", "Deerfield"])`."""
