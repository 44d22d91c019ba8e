"""Gillespie's direct method.

Each path has its own stream of random numbers, SplitMix64 (Steele, Lea and Flood 2014) from its own key. So a
path is the same whether it is run compiled, in plain Python or abreast of others, and on whichever core.
"""

import functools
import math
from typing import Any, NoReturn

import numpy as np
from numpy.random import Generator

from mcmckit._types import Array
from mcmckit.targets import _jit
from mcmckit.targets._equations import Scheme, padded
from mcmckit.targets._kinetics import Kinetics
from mcmckit.targets._process import Explosion

MAX_COUNT = 2.0**53  # Counts are held as floats, which are exact below this.
_MIX = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 2**64 - 1], dtype=np.uint64)
_UNIT = 2.0**-53
_TASKS = 16  # Enough pieces to keep the cores level, and to answer an interrupt between them.
_THREADED = 64  # Fewer paths than this seldom repay starting threads.
_ABREAST = 24  # One NumPy step costs about as much as this many events in plain Python.
_SCOUT = 5000  # After this many NumPy steps one path is run ahead alone, which finds an explosion far sooner.
_UNROLLED = 16  # A network with this few factors in all gets a loop compiled for its size. A power of 2.
_NO_LOG = np.empty((0, 2))


@_jit.Loop
def _fire(
    scratch: Any, tables: Any, cap: Any, shifts: Any, custom: Any, states: Any, clocks: Any, keys: Any, grid: Any,
    out: Any, log: Any, limit: int,
) -> tuple[int, float]:  # fmt: skip
    """Run each path to the end of `grid`, writing its states to `out`, and (time, reaction) to `log` if it has room.

    Returns the last path's count of events and its time. The count is -1 if a path exploded, with its state in `x`.
    Speed is set by the chain of dependent steps from one choice to the next, so all else is kept off it: the random
    numbers come first, and `shifts` (where given) updates the propensities' `terms` without going through `x`.
    """
    x, terms, sums = scratch
    constants, factors, offsets, columns, touched, amounts, mix = tables
    step, first, second, mask = mix[0], mix[1], mix[2], mix[3]
    reactions, species, slots, room = len(constants), len(x) - 1, len(grid), len(log)
    order = len(factors) // reactions
    events, now = 0, 0.0
    for path in range(len(keys)):
        for i in range(species + 1):
            x[i] = states[path][i]
        for k in range(len(factors)):
            terms[k] = x[factors[k]] - offsets[k]
        key, now, events, slot = keys[path], clocks[path], 0, 0
        while grid[slot] < now:
            slot += 1
        due = grid[slot]
        while True:
            key = (key + step) & mask
            a = ((key ^ (key >> 30)) * first) & mask
            a = ((a ^ (a >> 27)) * second) & mask
            wait = -math.log((((a ^ (a >> 31)) >> 12) + 0.5) * (2 * _UNIT))
            key = (key + step) & mask
            b = ((key ^ (key >> 30)) * first) & mask
            b = ((b ^ (b >> 27)) * second) & mask
            total = -0.0  # Adding to -0.0, unlike 0.0, compiles to nothing.
            for j in range(reactions):
                rate = constants[j]
                for k in range(j * order, (j + 1) * order):
                    rate *= terms[k] if cap is None else min(terms[k], cap)
                if custom is not None and rate > 0:
                    rate = custom(j, x, rate)
                total += rate
                sums[j] = total
            if not total < math.inf:
                return -1, now
            then = now + wait / total if total > 0 else math.inf
            if due < then:
                while slot < slots and grid[slot] < then:
                    for i in range(species):
                        if x[i] >= MAX_COUNT:
                            return -1, now
                        out[path, slot, i] = x[i]
                    slot += 1
                if slot == slots:
                    break
                due = grid[slot]
            if events >= limit:
                return -1, now
            mark, chosen = ((b ^ (b >> 31)) >> 11) * _UNIT * total, 0
            for j in range(reactions - 1):  # Counting has no branch to mispredict, as a search would.
                chosen += sums[j] <= mark
            if shifts is not None:
                for k in range(len(factors)):
                    terms[k] += shifts[
                        (chosen * len(factors) + k) & (_UNROLLED**2 - 1)
                    ]  # The mask shows that it isn't negative.
            for k in range(len(columns)):
                x[touched[chosen + columns[k]]] += amounts[chosen + columns[k]]
            if shifts is None:
                for k in range(len(factors)):
                    terms[k] = x[factors[k]] - offsets[k]
            if events < room:
                log[events, 0], log[events, 1] = then, chosen
            now = then
            events += 1
    return events, now


def new_keys(count: int, rng: Generator) -> Array:
    return rng.integers(2**64, size=count, dtype=np.uint64)


def run(kinetics: Kinetics, states: Array, start: float, grid: Array, rng: Generator, threads: bool = False) -> Array:
    """`(paths, times, species)`: the states `(paths, species)` at time `start`, carried to each time in `grid`."""
    count = len(states)
    out = np.empty((count, len(grid), states.shape[1]), dtype=np.int64)
    wide, clocks, keys = padded(states), np.full(count, float(start)), new_keys(count, rng)
    if kinetics.functions or (_jit.has_numba() and not (threads and count >= _THREADED)):
        _in_turn(kinetics, wide, clocks, keys, grid, out)
    elif _jit.has_numba():
        parts = [slice(count * task // _TASKS, count * (task + 1) // _TASKS) for task in range(_TASKS)]
        pieces = [(wide[part], clocks[part], keys[part], grid, out[part]) for part in parts]
        _jit.in_threads(lambda task: _in_turn(kinetics, *pieces[task]), _TASKS)
    else:
        with np.errstate(divide="ignore", over="ignore"):
            _abreast(kinetics, wide.T.copy(), clocks, keys, grid, out)
    return out


def log_events(kinetics: Kinetics, state: Array, until: float, key: Array, log: Array = _NO_LOG) -> int:
    """The number of events on the path with this key. As many as fit go into `log`, as rows (time, reaction)."""
    out = np.empty((1, 1, len(state)), dtype=np.int64)
    return _in_turn(kinetics, padded(state[None]), np.zeros(1), key, np.array([until]), out, log)


def explode(kinetics: Kinetics, time: float, state: Any) -> NoReturn:
    counts = ", ".join(f"{name} = {count:.6g}" for name, count in zip(kinetics.scheme.species, state, strict=False))
    raise Explosion(
        f"A path was stopped at time {time:.6g}, with {counts}. The limits are max_events = {kinetics.max_events:,} "
        "events a path, counts below 2**53 and finite propensities. If the network is meant to grow so far, raise "
        "max_events or leap with tau=; otherwise lower the rates or end sooner."
    )


@functools.lru_cache(maxsize=64)
def _tables(scheme: Scheme, compiled: bool) -> tuple[tuple[Any, ...], Array | None]:
    """What `_fire` needs of a scheme, and its `shifts`. numba knows a tuple's length, and unrolls the loops over it."""
    columns = np.arange(0, scheme.touched.size, len(scheme.needs))
    scanned = scheme.factors.ravel(), scheme.offsets.ravel(), columns
    indexed = scheme.touched.T.ravel(), scheme.amounts.T.ravel(), _MIX
    if not compiled:
        return tuple(table.tolist() for table in (*scanned, *indexed)), None
    if scheme.factors.size > _UNROLLED:
        return (*scanned, *indexed), None
    shifts = np.pad(scheme.changes, ((0, 0), (0, 1)))[:, scanned[0]].astype(float).ravel()
    return (*(tuple(table.tolist()) for table in scanned), *indexed), shifts


def _in_turn(
    kinetics: Kinetics, states: Array, clocks: Array, keys: Array, grid: Array, out: Array, log: Array = _NO_LOG,
    spent: int = 0,
) -> int:  # fmt: skip
    """One path after another: compiled if it can be, or else on lists, which Python reads faster than arrays."""
    scheme, limit = kinetics.scheme, kinetics.max_events - spent
    compiled, cap = _jit.has_numba() and not kinetics.functions, scheme.cap if scheme.cap < math.inf else None
    tables, shifts = _tables(scheme, compiled)
    constants = kinetics.constants if compiled and shifts is None else tuple(kinetics.constants.tolist())
    sizes = states.shape[1], scheme.factors.size, len(constants)
    # The spare room keeps two threads' scratch off one cache line.
    scratch = tuple(np.empty(size + 16)[8:-8] if compiled else [0.0] * size for size in sizes)
    arrays = [array if compiled else array.tolist() for array in (states, clocks, keys, grid)]
    fire, custom = _fire.compiled if compiled else _fire.plain, kinetics.custom if kinetics.functions else None
    events, time = fire(scratch, (constants, *tables), cap, shifts, custom, *arrays, out, log, limit)
    if events < 0:
        explode(kinetics, time, scratch[0])
    return int(events)


def _abreast(kinetics: Kinetics, x: Array, clocks: Array, keys: Array, grid: Array, out: Array) -> None:
    """`_fire` in NumPy, one event on every unfinished path at each step. `x` is `(species + 1, paths)`."""
    scheme, events, scout = kinetics.scheme, 0, _SCOUT
    changes = np.vstack([scheme.changes.T, np.zeros(len(scheme.needs))])
    live, slots, ends = np.arange(len(keys)), np.zeros(len(keys), dtype=int), np.append(grid, np.inf)
    strides = _MIX[0] * np.array([[1], [2]], dtype=np.uint64)

    def finish(i: int) -> None:
        one = slice(i, i + 1)
        _in_turn(kinetics, x.T[one], clocks[one], keys[one], grid, out[live[i], None], spent=events)

    while len(live) >= _ABREAST and events < kinetics.max_events:
        sums = scheme.ways(x) * kinetics.constants[:, None]
        for j in range(1, len(sums)):
            sums[j] += sums[j - 1]
        total = np.abs(sums[-1])  # Not -0.0, which would send the clock backwards.
        if total.max() == np.inf or x.max() >= MAX_COUNT:
            break
        if events == scout:
            scout *= 2
            finish(int(total.argmax()))
        bits = keys + strides
        keys = bits[1]
        bits = (bits ^ (bits >> 30)) * _MIX[1]
        bits = (bits ^ (bits >> 27)) * _MIX[2]
        bits ^= bits >> 31
        clocks = clocks - np.log(((bits[0] >> 12) + 0.5) * (2 * _UNIT)) / total
        due = np.flatnonzero(ends[slots] < clocks)
        while len(due):
            out[live[due], slots[due]] = x[:-1, due].T
            slots[due] += 1
            due = due[ends[slots[due]] < clocks[due]]
        x += changes.take((sums[:-1] <= (bits[1] >> 11) * _UNIT * total).sum(axis=0), axis=1)
        events += 1
        if not (going := slots < len(grid)).all():
            x, live, slots, clocks, keys = x[:, going], live[going], slots[going], clocks[going], keys[going]
    for i in range(len(live)):
        finish(i)
