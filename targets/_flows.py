"""Long-run answers for a finite chain, from its flow: a CSR array of the chances or rates of moving elsewhere."""

import math
from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.errors import InputError

MOST_ELIMINATED = 1_000  # Dense elimination takes about a second at this many states.


def stationary(flow: Any) -> Array:
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(flow, connection="strong")
    rows, columns = flow.nonzero()
    closed = np.setdiff1d(np.arange(count), classes[rows[classes[rows] != classes[columns]]])
    if len(closed) > 1:
        first, second = sorted(int(np.argmax(classes == each)) for each in closed[:2])
        raise InputError(
            f"The stationary law is not unique: the chain has {len(closed)} sets of states that it never leaves, such "
            f"as those of {first} and {second}. Where it settles depends on the start: use chances(times)."
        )
    kept = np.flatnonzero(classes == closed[0])
    inner, law = flow[kept][:, kept], np.zeros(flow.shape[0])
    law[kept] = _eliminate(inner.toarray()) if len(kept) <= MOST_ELIMINATED else _iterate(inner)
    return law


def _eliminate(flow: Array) -> Array:
    """Never subtracts, so it stays exact for rare moves (Grassmann, Taksar and Heyman 1985)."""
    for last in range(len(flow) - 1, 0, -1):
        flow[:last, last] /= flow[last, :last].sum()
        flow[:last, :last] += np.outer(flow[:last, last], flow[last, :last])
    law = np.ones(len(flow))
    for state in range(1, len(flow)):
        law[state] = law[:state] @ flow[:state, state]
        law[: state + 1] /= law[: state + 1].sum()
    return law


def _iterate(flow: Any) -> Array:
    """Inverse iteration, which needs no state that is known to be likely."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    leaving = flow.sum(axis=1)
    solver = splu((diags_array(leaving * (1 + 1e-13)) - flow).T.tocsc())
    law = np.full(len(leaving), 1 / len(leaving))
    for _ in range(50):
        before, law = law, np.abs(solver.solve(law * leaving))
        law /= law.sum()
        if np.abs(law - before).sum() < 1e-12:
            return np.asarray(law)
    raise InputError("The chain's parts are too weakly linked to find its stationary law. Treat each part alone.")


def hitting(flow: Any, start: int, goals: Array) -> tuple[float, float]:
    """The chance of reaching one of the goals, and the mean time that it takes."""
    from scipy.sparse import diags_array
    from scipy.sparse.csgraph import dijkstra
    from scipy.sparse.linalg import splu

    goal = np.isin(np.arange(flow.shape[0]), goals)
    if goal[start] or not goal.any():
        return (1.0, 0.0) if goal[start] else (0.0, math.inf)
    flow = (diags_array(1.0 - goal) @ flow).tocsr()
    flow.eliminate_zeros()
    reached = np.isfinite(dijkstra(flow, indices=start, unweighted=True))
    hopeful = np.isfinite(dijkstra(flow.T, indices=np.flatnonzero(goal), unweighted=True, min_only=True))
    if not hopeful[start]:
        return 0.0, math.inf
    live = np.flatnonzero(reached & hopeful & ~goal)
    rows, at = flow[live], np.searchsorted(live, start)
    solver = splu((diags_array(rows.sum(axis=1)) - rows[:, live]).tocsc())
    chance = float(solver.solve(rows @ goal.astype(float))[at])
    if (reached & ~hopeful).any():
        return chance, math.inf
    if not abs(chance - 1) < 1e-6:  # It is known to be 1, so this measures the rounding.
        raise InputError("Those states are so seldom reached that the mean time is lost in rounding.")
    return 1.0, float(solver.solve(np.ones(len(live)))[at])
