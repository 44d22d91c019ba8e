"""Which scalars to show, where there is room for a few."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mcmckit.diagnostics._draws import Draws
from mcmckit.errors import InputError

Names: TypeAlias = str | Sequence[str] | None
_MOST_LISTED = 12  # Names that an error spells out.


def variable(scalar: str) -> str:
    """The array that a scalar such as `z[3]` belongs to."""
    return scalar.partition("[")[0] if scalar.endswith("]") else scalar


def named(draws: Draws, var_names: Names) -> Draws:
    """The scalars that `var_names` gives, as whole variables or as elements, in that order. None gives all."""
    if var_names is None:
        return draws
    indices: list[int] = []
    for name in [var_names] if isinstance(var_names, str) else var_names:
        found = [index for index, scalar in enumerate(draws.names) if name in (scalar, variable(scalar))]
        if not found:
            known = ", ".join(list(dict.fromkeys(map(variable, draws.names)))[:_MOST_LISTED])
            raise InputError(
                f"var_names has {name!r}, which is not in the draws. Give variables ({known}) or single elements, "
                f"such as {draws.names[-1]!r}."
            )
        indices += found
    if not indices:
        raise InputError("var_names is empty. Give at least one name, or leave it out.")
    return _take(draws, list(dict.fromkeys(indices)))


def telling(draws: Draws, most: int, blamed: Iterable[str | None] = ()) -> Draws:
    """All the scalars if they fit. Else the `blamed`, then each variable's worst-mixing, then its next, and so on."""
    if len(draws.names) <= most:
        return draws
    blamed = set(blamed)
    ess = np.where(draws.fixed, np.inf, np.nan_to_num(draws.ess))
    seen: Counter[str] = Counter()
    priority = {}
    for index in np.argsort(ess, kind="stable").tolist():
        name = draws.names[index]
        priority[index] = (name not in blamed, bool(draws.fixed[index]), seen[variable(name)])
        seen[variable(name)] += 1
    chosen = sorted(priority, key=priority.__getitem__)[:most]
    return _take(draws, sorted(chosen, key=lambda index: (priority[index][0], index)))


def caption(shown: Draws, among: Draws) -> str:
    """What was left out, if anything was."""
    if len(shown.names) == len(among.names):
        return ""
    in_turn = ", taking each variable in turn" if 1 < len(set(map(variable, among.names))) < len(among.names) else ""
    return f"Showing the {len(shown.names)} worst-mixing of {len(among.names):,} parameters{in_turn}."


def _take(draws: Draws, indices: list[int]) -> Draws:
    names = [draws.names[index] for index in indices]
    return replace(draws, names=names, values=draws.values[indices], may_be_fixed=draws.may_be_fixed[indices])
