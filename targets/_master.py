"""The master equation, solved on a box of states that grows until what lies outside it doesn't matter.

This is finite state projection (Munsky and Khammash 2006). It is solved by uniformization, which adds only
positive terms, so that tiny chances keep their relative accuracy.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError
from mcmckit.targets._equations import Scheme
from mcmckit.targets._kinetics import Kinetics
from mcmckit.targets._process import Explosion

MAX_STATES = 200_000  # About a second to list.
_MAX_WORK = 2e9  # Steps times entries of the matrix: a few seconds.
_STEP_COST = 4000  # The overhead of a step, in entries.
_TOLERANCE = 1e-9  # Far below what could move a posterior, and above the rounding in a long sum.
_FIRST_MARGIN = 16  # The room around the observed counts, in reactions.
_SURE_MARGIN = 128  # A move that can't be made with this much room is taken to be impossible.
_MEND = (
    "Use targets.PartlyObserved, which estimates the likelihood with a particle filter, or .at_events(times) if "
    "every event was seen. For means and chances, use simulate."
)

State = tuple[int, ...]
Move = tuple[State, State | None]


@dataclass(frozen=True, eq=False)
class _Graph:
    """The states and jumps of several moves, side by side.

    Each move's block of nodes is: `_LOST` for what leaves the box, `_PAST` for what can no longer reach the move's
    end, then its states, the origin first.
    """

    blocks: Array
    ends: Array
    states: list[State]
    sources: Array
    sinks: Array
    reactions: Array
    ways: Array


_LOST, _PAST, _ORIGIN = range(3)


def log_chances(kinetics: Kinetics, before: Array, after: Array, gaps: Array) -> Array:
    """The log of the chance of going from each state in `before` to the one in `after`, in the time `gaps`."""
    rows, inverse = np.unique(np.column_stack([before, after, gaps]), axis=0, return_inverse=True)
    moves = tuple((tuple(a), tuple(b)) for a, b in rows[:, :-1].astype(int).reshape(len(rows), 2, -1).tolist())
    margin, last = _FIRST_MARGIN, np.full(len(moves), np.inf)
    while True:
        graph = _graph(kinetics, moves, margin)
        solved = _solve(graph, kinetics.constants, rows[:, -1], graph.ends[graph.ends >= 0])
        chances = np.where(graph.ends >= 0, solved[graph.ends], 0.0)
        # What is lost bounds the error. Where it runs off for good, the test is that more room changes nothing.
        steady = (np.abs(chances - last) <= _TOLERANCE * chances) & ((chances > 0) | (margin >= _SURE_MARGIN))
        if (steady | (solved[graph.blocks[:-1] + _LOST] <= _TOLERANCE * chances)).all():
            with np.errstate(divide="ignore"):
                return np.asarray(np.log(chances)[inverse.ravel()])
        margin, last = 2 * margin, chances


def state_chances(kinetics: Kinetics, start: Array, times: Array) -> Iterator[tuple[Array, Array]]:
    """For each of the rising times, the states that may be held and their chances."""
    moves, margin = ((tuple(start.astype(int).tolist()), None),), _FIRST_MARGIN
    graph, solved, now, unwatched = _graph(kinetics, moves, margin), None, 0.0, np.array([], dtype=int)
    for time in times:
        solved, now = _solve(graph, kinetics.constants, np.array([time - now]), unwatched, solved), time
        while solved[_LOST] > _TOLERANCE**1.5:  # Tighter, as the far tail weighs more in a variance.
            margin *= 2
            graph = _graph(kinetics, moves, margin)
            solved = _solve(graph, kinetics.constants, np.array([time]), unwatched)
        yield np.array(graph.states), solved[_ORIGIN:] / solved.sum()


def _graph(kinetics: Kinetics, moves: tuple[Move, ...], margin: int) -> _Graph:
    return _explore(kinetics, moves, margin) if kinetics.functions else _mass_action(kinetics.scheme, moves, margin)


@functools.lru_cache(maxsize=8)
def _mass_action(scheme: Scheme, moves: tuple[Move, ...], margin: int) -> _Graph:
    """The graph doesn't depend on the rates, so one serves all of a model's evaluations."""
    return _explore(Kinetics(scheme, np.ones(len(scheme.needs)), {}, 0), moves, margin)


def _explore(kinetics: Kinetics, moves: tuple[Move, ...], margin: int) -> _Graph:
    changes = kinetics.scheme.changes
    unit = Kinetics(kinetics.scheme, np.ones(len(changes)), kinetics.functions, 0)
    room, rises, falls = margin * np.abs(changes).max(axis=0), (changes >= 0).all(axis=0), (changes <= 0).all(axis=0)
    blocks, ends, jumps = [0], [], []
    states: list[State] = []
    for origin, end in moves:
        base, corners = blocks[-1], np.array([origin, end or origin])
        low, high = corners.min(axis=0) - room, corners.max(axis=0) + room
        nodes, frontier = {origin: base + _ORIGIN}, [origin]
        while frontier:
            here, known = np.array(frontier), len(nodes)
            ways = unit.propensities(here)
            reactions, which = np.nonzero(ways)
            there = here[which] + changes[reactions]
            sinks = np.where(((there < low) | (there > high)).any(axis=1), base + _LOST, -1)
            if end is not None:  # A count that moves one way only can't come back once it has passed its end.
                sinks[((rises & (there > end)) | (falls & (there < end))).any(axis=1)] = base + _PAST
            inside = list(map(tuple, there[sinks < 0].tolist()))
            sinks[sinks < 0] = [nodes.setdefault(state, base + _ORIGIN + len(nodes)) for state in inside]
            jumps.append((nodes[frontier[0]] + which, sinks, reactions, ways[reactions, which]))
            frontier = list(itertools.islice(reversed(nodes), len(nodes) - known))[::-1]
            if base + len(nodes) > MAX_STATES:
                raise InputError(f"The master equation of this network needs over {MAX_STATES:,} states. {_MEND}")
        ends.append(-1 if end is None else nodes.get(end, -1))
        blocks.append(base + _ORIGIN + len(nodes))
        states += nodes
    return _Graph(np.array(blocks), np.array(ends), states, *map(np.concatenate, zip(*jumps, strict=True)))


def _solve(graph: _Graph, constants: Array, gaps: Array, watched: Array, now: Array | None = None) -> Array:
    """The chance of each node after its block's gap. Those in `watched` are right in relative terms, however small."""
    from scipy.sparse import csr_array

    size = graph.blocks[-1]
    flows = graph.ways * constants[graph.reactions] * np.repeat(gaps, np.diff(graph.blocks))[graph.sources]
    exits = np.bincount(graph.sources, flows, size)
    pace = max(float(exits.max()), 1.0)
    if pace * (len(flows) + size + _STEP_COST) > _MAX_WORK:
        raise Explosion(f"The master equation needs {pace:.3g} steps on {size:,} states, which is too many. {_MEND}")
    stay = np.arange(size)
    where = np.concatenate([graph.sinks, stay]), np.concatenate([graph.sources, stay])
    jump = csr_array((np.concatenate([flows, pace - exits]) / pace, where), shape=(size, size))
    total = np.zeros(size)
    if now is None:
        now = np.zeros(size)
        now[graph.blocks[:-1] + _ORIGIN] = 1
    for steps in itertools.count():
        weight = math.exp(steps * math.log(pace) - pace - math.lgamma(steps + 1))
        if weight:
            total += weight * now
        # Past the mode the Poisson weights fall faster than a geometric series, which bounds the rest of the sum.
        if steps > pace and weight * steps / (steps - pace) <= 1e-3 * _TOLERANCE * total[watched].min(initial=1e-3):
            break
        now = jump @ now
    return total
