"""The tests that draws must pass, each with its advice."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics._divergences import divergences
from mcmckit.diagnostics._draws import Draws
from mcmckit.diagnostics._energy import low_bfmi
from mcmckit.diagnostics._read import own_report, read
from mcmckit.diagnostics._report import Problem, Report, listed
from mcmckit.errors import InputError

# Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
RHAT_LIMIT = 1.01
# Half a shorter chain holds too few lags to show autocorrelation, and ESS comes out too high.
SHORTEST_CHAIN = 20
# Past this R-hat the chains are in different places, which more draws seldom mend.
_FAR_APART = 1.2


def check(
    draws_or_trace: Any,
    *,
    ess: float = 400,
    sample_stats: Any = None,
    findings: Iterable[Problem] = (),
    notes: Iterable[str] = (),
) -> Report:
    """Say whether draws can be trusted, and if not, why and what to do.

    `draws_or_trace` is an array `(draw,)` or `(chain, draw, ...)`, a dict of such arrays, an ArviZ trace, an xarray
    Dataset, a DataFrame with one row a draw, an emcee sampler, or a result with `.trace` or `.report`. Every scalar
    needs an R-hat of at most 1.01, and bulk and tail effective sample sizes of at least `ess`.
    `sample_stats` gives "diverging" and "energy", each `(chain, draw)`, where the draws don't carry them.
    `findings` are further problems, listed first; `notes` are remarks. Those of a result's own report are kept.
    """
    if not isinstance(ess, Real) or not 0 <= float(ess) < math.inf:
        raise InputError(f"ess is {ess!r}. Give the number of effective draws you need, such as 400.")
    draws = read(draws_or_trace, sample_stats)
    findings = [found if isinstance(found, Problem) else Problem(found, "sampler") for found in _texts(findings)]
    notes = _texts(notes)
    if (earlier := own_report(draws_or_trace)) is not None:
        findings, notes = [*earlier._findings, *findings], [*earlier.notes, *notes]
    problems = [*_too_short(draws), *_not_finite(draws), *_stuck(draws), *_mixing(draws, ess)]
    problems += [*divergences(draws), *low_bfmi(draws)]
    if findings and draws.values.size == 0:  # The findings say why there are no draws, and more time is no mend.
        problems = []
    return Report(draws, findings, problems, dict.fromkeys([*notes, *_notes(draws)]))


def _texts(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _too_short(draws: Draws) -> Iterator[Problem]:
    if draws.values.size == 0:
        yield Problem("There are no draws. Let the sampler run for longer.", "short")
    elif draws.length < SHORTEST_CHAIN:
        text = (
            f"Each chain has {draws.length} draw{'s' * (draws.length > 1)}, too few to judge. "
            f"Take at least {SHORTEST_CHAIN}, and better a thousand."
        )
        if draws.chains > draws.length:
            text += f" The axes were read as (chain, draw): {draws.chains:,} chains."
        yield Problem(text, "short")


def _not_finite(draws: Draws) -> Iterator[Problem]:
    counts = np.array([np.count_nonzero(~np.isfinite(values)) for values in draws.values])
    if worst := _worst_first(counts > 0, counts):
        chain, draw = np.argwhere(~np.isfinite(draws.values[worst[0]]))[0]
        named = [f"{draws.names[i]} ({counts[i]:,} of {draws.values[i].size:,})" for i in worst]
        yield Problem(
            f"Some draws are NaN or infinite, in {listed(named)}; see chain {chain}, draw {draw}. "
            "Look for an overflow, or for slots that the sampler never filled.",
            "nan",
            draws.names[worst[0]],
        )


def _stuck(draws: Draws) -> Iterator[Problem]:
    if draws.length < 2:
        return
    advice = "Check the start, and whether the steps are so long that all are refused."
    if frozen := np.flatnonzero(draws.constant & ~draws.fixed).tolist():
        named = [f"{draws.names[i]} (always {draws.values[i, 0, 0]:.6g})" for i in frozen]
        text = f"No chain ever moved in {listed(named)}. {advice} Leave out a value that is meant to be constant."
        yield Problem(text, "stuck", draws.names[frozen[0]])
    if not draws.varying.any():
        return
    still = (draws.values == draws.values[:, :, :1]).all(axis=2)
    dead = still[draws.varying].all(axis=0)
    if dead.any():
        yield Problem(f"{_chains(dead)} never moved. {advice}", "stuck")
    # A rare count may well keep one value through a whole healthy chain.
    continuous = np.array([(values != np.round(values)).any() for values in draws.values])
    partly = still & ~dead & (draws.varying & continuous)[:, None]
    if worst := _worst_first(partly.any(axis=1), partly.sum(axis=1)):
        text = f"{_chains(partly.any(axis=0))} never moved in {listed([draws.names[i] for i in worst])}. {advice}"
        yield Problem(text, "stuck", draws.names[worst[0]])


def _mixing(draws: Draws, ess: float) -> Iterator[Problem]:
    if draws.length < SHORTEST_CHAIN or (draws.worst[0] >= ess and draws.worst[1] <= RHAT_LIMIT):
        return
    # Each test is written so that NaN fails it.
    if worst := _worst_first(draws.varying & ~(draws.rhat <= RHAT_LIMIT), draws.rhat):
        named = [f"{draws.names[i]} (R-hat {_above_limit(draws.rhat[i])})" for i in worst]
        who = "The chains" if draws.chains > 1 else "The early and late parts of the chain"
        advice = "Run longer."
        if draws.rhat[worst[0]] > _FAR_APART:
            advice = "They may be in different modes, or still drifting: look at the plot of the traces."
        text = f"{who} disagree about {listed(named)}; R-hat should be at most {RHAT_LIMIT}. {advice}"
        yield Problem(text, "rhat", draws.names[worst[0]])
    if worst := _worst_first(draws.varying & ~(draws.ess >= ess), -draws.ess):
        where = np.where(draws.ess_tail < draws.ess_bulk, " in the tails", "")
        named = [f"{draws.names[i]} ({np.floor(draws.ess[i]):,.0f}{where[i]})" for i in worst]
        text = f"The draws are worth too few independent ones for {listed(named)}; {ess:,.0f} are needed."
        # ESS grows in step with the run only once the chains agree.
        if draws.rhat[worst[0]] <= _FAR_APART and draws.ess[worst[0]] > 0:
            text += f" Run about {math.ceil(ess / draws.ess[worst[0]]):,} times as long."
        yield Problem(text, "ess", draws.names[worst[0]])


def _notes(draws: Draws) -> Iterator[str]:
    yield from draws.notes
    if draws.chains == 1 and draws.length >= SHORTEST_CHAIN:
        yield "One chain can only be compared with itself. Several, from different starts, might show a missed mode."
    if draws.fixed.any():
        yield f"Taken to be fixed, and not judged: {listed([draws.names[i] for i in np.flatnonzero(draws.fixed)])}."


def _worst_first(failed: Array, badness: Array) -> list[int]:
    return [int(index) for index in np.argsort(-badness, kind="stable") if failed[index]]


def _above_limit(rhat: float) -> str:
    """R-hat with enough digits to be seen to differ from the limit."""
    if rhat >= 100:
        return "over 100"
    return f"{rhat:.2f}" if not rhat < 1.02 else f"{math.ceil(rhat * 1000) / 1000:.3f}"


def _chains(chosen: Array) -> str:
    return f"Chain{'s' * int(chosen.sum() > 1)} {listed([str(chain) for chain in np.flatnonzero(chosen)])}"
