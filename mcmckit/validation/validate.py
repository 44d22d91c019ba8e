"""`validate`: is this sampler or proposal right?"""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from mcmckit._types import Seed
from mcmckit.errors import InputError, InputTypeError
from mcmckit.proposals.function import FunctionProposal
from mcmckit.run.options import count, read_sampler
from mcmckit.samplers.base import Sampler
from mcmckit.samplers.metropolis import MetropolisHastings
from mcmckit.validation.cases import Case, built_in, cases
from mcmckit.validation.checks import Features, Inconclusive, invariance, posterior


class Row(NamedTuple):
    """One test on one target. `p_value` is NaN where the test could not be made, and `remark` says why."""

    target: str
    dim: int
    test: str
    p_value: float
    remark: str = ""


@dataclass(frozen=True)
class Validation:
    """What `validate` found. It prints as a table, and is true if the sampler passed."""

    rows: list[Row]
    false_alarm_rate: float
    """The chance, at most, that a right sampler fails."""

    def _outcome(self, row: Row) -> str:
        if math.isnan(row.p_value):
            return "not tested"
        return "FAILED" if row.p_value < self.false_alarm_rate / len(self.rows) else "passed"

    @property
    def passed(self) -> bool:
        """Whether some test was made, and none failed."""
        outcomes = [self._outcome(row) for row in self.rows]
        return "passed" in outcomes and "FAILED" not in outcomes

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> Any:
        """A pandas DataFrame with a row for each test."""
        import pandas as pd

        table = pd.DataFrame(self.rows)
        table.insert(4, "outcome", [self._outcome(row) for row in self.rows])
        return table

    def _verdict(self) -> str:
        outcomes = [self._outcome(row) for row in self.rows]
        rate = f"A right sampler fails by chance at most {100 * self.false_alarm_rate:g}% of the time."
        if "FAILED" in outcomes:
            return (
                f"Failed {outcomes.count('FAILED')} of {len(outcomes)} tests: the draws don't follow the target. For a "
                f"proposal, check that it returns log q(x | candidate) - log q(candidate | x). {rate}"
            )
        if "passed" not in outcomes:
            return "Not validated: no test could be made. Give dim, or targets that suit it."
        return f"Passed the {outcomes.count('passed')} of {len(outcomes)} tests that could be made. {rate}"

    def __repr__(self) -> str:
        return f"{self._verdict()}\n{self.table.to_string(index=False, na_rep='', float_format='{:.2g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, na_rep="", float_format="{:.2g}".format)
        return f"<p>{html.escape(self._verdict())}</p>{table}"


def validate(
    sampler_or_proposal: Any = None,
    *,
    dim: int | None = None,
    targets: Sequence[Any] | None = None,
    false_alarm_rate: float = 0.001,
    seed: Seed = None,
) -> Validation:
    """Test a sampler or a proposal against targets whose answers are known exactly.

    Args:
        sampler_or_proposal: Anything that `sample` takes as `sampler`, or `MetropolisHastings` as its proposal.
        dim: The dimension that it is meant for. By default it is tried in 1 and 2; but a plain function is tried on
            numbers, and on arrays of 2 only if it can't take a number.
        targets: Targets of your own in place of the built-in cases, each with `.draw(size, seed)` for exact draws.
        false_alarm_rate: The chance, over all the tests together, that a right sampler fails.
        seed: Fixes the outcome.
    """
    if not 0 < false_alarm_rate < 1:
        raise InputError(f"false_alarm_rate is {false_alarm_rate!r}. Give a chance between 0 and 1.")
    is_sampler = sampler_or_proposal is None or isinstance(sampler_or_proposal, Sampler)
    sampler = read_sampler(sampler_or_proposal) if is_sampler else MetropolisHastings(sampler_or_proposal)
    rng = np.random.default_rng(seed)
    if targets is not None:
        if not targets or not all(hasattr(target, "draw") and hasattr(target, "_space") for target in targets):
            raise InputTypeError("targets must be a list of Targets, each with a method draw(size, seed).")
        return Validation(list(_rows(sampler, list(map(built_in, targets)), rng)), false_alarm_rate)
    rows = list(_rows(sampler, cases(1 if dim is None else count(dim, "dim")), rng))
    plain = isinstance(sampler, MetropolisHastings) and any(isinstance(p, FunctionProposal) for _, p in sampler._moves)
    if dim is None and not (plain and any(row.p_value >= 0 for row in rows)):
        rows += _rows(sampler, cases(2), rng)
    return Validation(rows, false_alarm_rate)


def _rows(sampler: Sampler, chosen: list[Case], rng: Generator) -> Iterator[Row]:
    for case in chosen:
        features, p_value = Features(case, rng), math.nan
        for test in (invariance, posterior):
            row = Row(case.name, case.target._space.size, test.__name__, math.nan)
            try:
                if p_value < 1e-12:
                    raise Inconclusive("not needed after that failure")
                scores = test(sampler, case, features, rng)
            except Inconclusive as why:
                yield row._replace(remark=str(why))
            except Exception as error:  # Most often it is meant for another dimension or support.
                yield row._replace(remark=f"{type(error).__name__}: {error}"[:100])
            else:
                p_value = min(1.0, len(scores) * math.erfc(np.abs(scores).max() / math.sqrt(2)))  # Bonferroni's.
                yield row._replace(p_value=p_value)
