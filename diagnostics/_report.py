"""The verdict on a set of draws."""

from collections.abc import Iterable, Sequence
from typing import Self

from mcmckit._types import Array
from mcmckit.diagnostics import _html
from mcmckit.diagnostics._draws import Draws

# More names than this in a sentence are not read.
_MOST_NAMED = 3


def listed(items: Sequence[str]) -> str:
    """Names for a sentence: "a, b and c"."""
    if len(items) > _MOST_NAMED + 1:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


class Problem(str):
    """A reason not to trust the draws: plain advice, with a `kind` and the worst `parameter` for programs to read.

    The kinds that `check` finds are "short", "nan", "stuck", "rhat", "ess", "divergences" and "bfmi". Samplers add
    their own.
    """

    kind: str
    parameter: str | None

    def __new__(cls, text: str, kind: str, parameter: str | None = None) -> Self:
        problem = super().__new__(cls, text)
        problem.kind = kind
        problem.parameter = parameter
        return problem

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str | None]]:
        return type(self), (str(self), self.kind, self.parameter)


class Report:
    """What `check` found. It prints as plain advice.

    `problems` are the reasons not to trust the draws; `notes` are remarks that leave the verdict alone. `rhat`,
    `ess_bulk`, `ess_tail` and `mcse_mean` map the name of each scalar to its statistic, NaN where there is none.
    """

    def __init__(
        self, draws: Draws, findings: Iterable[Problem], problems: Iterable[Problem], notes: Iterable[str]
    ) -> None:
        self._draws = draws
        self._findings = list(findings)
        self.problems: list[Problem] = [*self._findings, *problems]
        self.notes: list[str] = list(notes)

    @property
    def converged(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    @property
    def min_ess(self) -> float:
        """The least bulk or tail effective sample size. NaN if a scalar that should have one has none."""
        return self._draws.worst[0]

    @property
    def max_rhat(self) -> float:
        """The greatest rank-normalised R-hat. NaN if a scalar that should have one has none."""
        return self._draws.worst[1]

    @property
    def rhat(self) -> dict[str, float]:
        """Rank-normalised split R-hat: 1 when the chains agree."""
        return self._by_name(self._draws.rhat)

    @property
    def ess_bulk(self) -> dict[str, float]:
        """How many independent draws would fix the centre as well."""
        return self._by_name(self._draws.ess_bulk)

    @property
    def ess_tail(self) -> dict[str, float]:
        """How many independent draws would fix the 5% and 95% quantiles as well."""
        return self._by_name(self._draws.ess_tail)

    @property
    def mcse_mean(self) -> dict[str, float]:
        """The Monte Carlo standard error of the mean."""
        return self._by_name(self._draws.mcse_mean)

    def _by_name(self, statistic: Array) -> dict[str, float]:
        return dict(zip(self._draws.names, statistic.tolist(), strict=True))

    def _worth(self) -> str:
        return (
            f"The {self._draws.chains * self._draws.length:,} draws are worth at least "
            f"{int(self.min_ess):,} independent ones, and R-hat is at most {self.max_rhat:.3f}."
        )

    def _repr_html_(self) -> str:
        headline, detail = ("Converged.", self._worth()) if self.converged else ("Not converged.", "")
        return _html.block(_html.verdict(headline, detail, self.problems, self.notes))

    def __repr__(self) -> str:
        if self.converged:
            verdict = f"Converged. {self._worth()}"
        elif len(self.problems) == 1:
            verdict = f"Not converged. {self.problems[0]}"
        else:
            verdict = "\n- ".join(["Not converged.", *self.problems])
        return "\nNote: ".join([verdict, *self.notes])
