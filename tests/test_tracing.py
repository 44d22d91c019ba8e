"""The traced form of a function has the original's values and gradients, or is refused."""

import functools
import itertools
import math
from dataclasses import dataclass
from math import log

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from scipy.special import logsumexp

from mcmckit.errors import CompileError

jax = pytest.importorskip("jax")
jnp = jax.numpy
trace = pytest.importorskip("mcmckit.evaluation.tracing").trace

POINTS = np.array([[0.7, -1.3, 0.4], [-0.6, 0.9, 1.7], [1.4, 0.3, -0.8]])
Y = np.round(np.random.default_rng(0).normal(size=60), 1)  # Rounded so that values repeat.
GAPPY = pd.Series([1.0, np.nan, 3.0], index=[7, 8, 9])


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True), np.errstate(all="ignore"):
        yield


def unpack(returned):
    return returned if isinstance(returned, tuple) else (returned, {})


def recorded(function, *data, example=POINTS[0]):
    return jax.make_jaxpr(lambda x: trace(function, (x, *data), {}, unpack)[0])(example)


def compiled(function, *data, example=POINTS[0]):
    closed = recorded(function, *data, example=example)
    return lambda x: jax.core.eval_jaxpr(closed.jaxpr, closed.consts, x)[0]


def check(function, *data, points=POINTS):
    run = jax.jit(jax.vmap(jax.value_and_grad(compiled(function, *data, example=points[0]))))
    for point, value, gradient in zip(points, *run(points), strict=True):
        np.testing.assert_allclose(value, function(point.copy(), *data), rtol=1e-10, atol=1e-12)
        if np.isfinite(value):
            steps = 1e-6 * np.eye(len(point))
            slopes = [(function(point + h, *data) - function(point - h, *data)) / 2e-6 for h in steps]
            np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6 * (1 + abs(value)))


def aliases(x):
    a = x * 2
    b, tail, first = a, a[1:], a[0]
    b += 1
    tail *= x[0]
    first += 5
    grid = np.zeros((2, 3))
    row = grid[1]
    grid.T[:, 1] = a
    grid[0, [0, 0, 2]] = x
    grid[grid < 0] = 0.5
    np.add.at(a, [0, 0], x[1:])
    return a @ row + first + np.sum(grid**2)


def branches(x):
    root = np.sqrt(x[0])
    if not 0 < x[0] < 1 or (x[1] > 0 and x[2] > 0):
        return -(x[0] ** 2) + max(x) * min(x[1], 0.5)
    return root + (np.log(-x[1]) if any(x < -1) else x[2])


def caught(x):
    try:
        return math.log(x[0]) + np.linalg.cholesky(np.array([[1, x[2]], [x[2], 1]]))[1, 1]
    except Exception:
        return x[1] ** 2


def type_checks(x):
    right = isinstance(x, np.ndarray) and isinstance(x[0], float) and np.isscalar(x[0]) and not np.isscalar(x)
    return x[0] if right and type(x) is np.ndarray and not hasattr(x[0], "__len__") else x[1]


def matrices(x):
    cov = np.outer(x, x) + np.eye(3)
    lopsided = cov + np.triu(np.ones((3, 3)), 1) * x[0]
    solved = scipy.linalg.cho_solve(scipy.linalg.cho_factor(cov), x)
    return np.linalg.cholesky(lopsided).sum() + np.linalg.slogdet(cov).logabsdet + solved @ np.linalg.solve(cov, x)


def recurrence(x):
    level = np.empty(len(Y))
    level[:2] = 1.0
    for t in range(2, len(Y)):
        level[t] = x[0] ** 2 + 0.1 * (Y[t - 1] - x[1]) ** 2 + 0.3 * np.tanh(x[2]) * level[t - 1] + 0.4 * level[t - 2]
    return -np.sum(Y**2 / level + np.log(level))


def two_loops(x):
    shocks, states, total = np.sin(Y * x[0]), [x[1:]], 0.0
    for t in range(len(Y)):
        states.append(0.5 * states[-1][::-1] + shocks[t])
    for state, y in zip(states[::-1], Y, strict=False):
        total += np.where(state[0] > y, np.log(state[0] - y), state[1])
    return total + np.array(states).var()


def leaves_a_loop(x):
    level = x[0] + 3
    for _ in range(30):
        level = level - 0.2 + 0.01 * np.sqrt(level)
        if level < 0.1:
            return level * x[1]
    return level


def masks(x):
    r, out = Y - x[0] + 0.03, np.ones(len(Y))
    high = r > x[1]
    chosen = same = r[high]
    same *= 2
    out[high] = np.sqrt(r[high] - x[1])
    out[~high] += Y[~high] * x[2]
    moments = chosen.mean() + chosen.std() + chosen.max() + sum(chosen) / len(chosen) + chosen @ Y[high]
    return moments + out @ Y + scipy.stats.gamma.logpdf(r[high] - x[1], 2).sum()


TABLE = pd.DataFrame({"a": Y, "b": Y**2})
MASKED = np.ma.masked_less(Y, 0)


def tables(x):
    rows = TABLE[Y > 0]
    data = (MASKED * Y).mean() + np.ma.masked_greater(Y, 1).sum() + TABLE.loc[Y < 0, "a"].sum() + (TABLE.a - Y).sum()
    data += TABLE.b[Y > 1].sum() + TABLE.a @ np.sin(Y * x[0])
    return ((rows @ x[:2] - rows.a) ** 2).sum() + data * x[2] + np.sum((Y * x[0])[~MASKED.mask] * MASKED.compressed())


def imports_inside(x):
    from math import exp

    import numpy

    return numpy.array([exp(x[0]), float(x[1])], dtype=float).sum()


@dataclass
class Model:
    y: np.ndarray

    @property
    def centred(self):
        return self.y - self.y.mean()

    def terms(self, x):
        return np.asarray([log(1 + x[0] ** 2), self.centred[np.argmax(x)] * x[1]])

    def __call__(self, x, scale=1.0):
        return scale * self.terms(x).sum()


class Shifted(Model):
    def terms(self, x):
        return super().terms(x) + super(Shifted, self).terms(2 * x) + isinstance(self, Model)  # noqa: UP008


def in_jax(x):
    return jax.lax.scan(lambda total, y: (total * x[0] / 2 + y, None), x[1], Y)[0] + jnp.asarray(x).at[0].set(1).sum()


DENSITIES = {
    **{f.__name__: f for f in (aliases, branches, caught, type_checks, matrices, imports_inside, in_jax)},
    **{f.__name__: f for f in (recurrence, two_loops, leaves_a_loop, masks, tables)},
    "operators": lambda x: np.sum(2**x - 1 / x + x % 0.47 + x // 0.47 + abs(-x) + [1, 2, 3] * x) + Y[:3] @ x,
    "methods": lambda x: x.reshape(3, 1).T.std(ddof=1) + x.cumsum().max() + x.clip(0).dot(x) + (x > 0).mean(),
    "ufunc methods": lambda x: np.logaddexp.reduce(np.subtract.outer(x, Y)).sum() + np.maximum.accumulate(x).sum(),
    "special": lambda x: (
        logsumexp(x) + special.softmax(x)[0] + special.betaln(9 + x[0], 12) + special.log_ndtr(x).sum()
    ),
    "building": lambda x: np.concatenate([[1], x]) @ np.r_[x, 2] + np.dot([1, 2, 3], x) + np.full(2, x[0]).sum(),
    "list keyword": lambda x: np.average(x, weights=[1, 2, 3]),
    "where": lambda x: np.where(x > 0, x[2] * np.log(x) * np.sqrt(x), x**2).sum(),
    "integers": lambda x: x[0] * (np.sum(x > 0) // np.sum(x > 5) + int(3 * x[1]) % 2 + np.sum(x > 0) / 7),
    "float32 data": lambda x: np.sum(Y.astype(np.float32) * x[0]),
    "sorting": lambda x: np.sort(x)[0] + sorted(x)[1] * np.median(x),
    "object": Model(Y),
    "subclass": Shifted(Y),
    "partial of a method": functools.partial(Model(Y).__call__, scale=2.0),
    "pandas skips missing": lambda x: np.sum((GAPPY - x[0]) ** 2) + np.log(GAPPY * x[1] + 2).mean(),
    "jax with an if": lambda x: jnp.sum(jnp.sqrt(x[0]) * x) if x[0] > 0 else jax.scipy.special.logsumexp(x),
    "jitted": jax.jit(lambda x: -jnp.sum(x**2)),
}


QUICK = {"aliases", "branches", "masks", "tables", "where"}


@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in DENSITIES])
def test_values_and_gradients_match(name):
    check(DENSITIES[name])


@pytest.mark.parametrize("function", [recurrence, two_loops])
def test_loops_are_rolled_up(function):
    assert len(recorded(function).eqns) < 100


def test_guards_make_one_path_each():
    def guarded(x):
        for i in range(40):
            if not -2 - i < x[i % 3] < 1.5 + i:
                return -np.inf
        return -x @ x

    check(guarded, points=POINTS * [2, 1, 1])


def test_a_repeated_test_is_decided_once():
    def function(x):
        if x[0] > 0:
            scale = x[1]
        return sum(scale if x[0] > 0 else y for y in Y)

    check(function)


def test_a_branch_without_extras_gives_nan():
    def function(x, *, shift):
        return -np.inf if x < 0 else (np.array([x + shift]), {"pair": np.array([x, 2 * x])})

    values, extras = jax.vmap(lambda x: trace(function, (x,), {"shift": 1}, unpack))(np.array([-1.0, 2.0]))
    np.testing.assert_array_equal(values, [-np.inf, 3])
    np.testing.assert_array_equal(extras["pair"], [[np.nan, np.nan], [2, 4]])


def test_an_index_out_of_range_or_an_arithmetic_error_gives_nan():
    function = compiled(lambda k, data: 1 / 0 if k == 1 else data["y"][k], {"y": Y}, example=np.int64(0))
    values = jax.vmap(function)(np.array([2, -1, 1, 60, -61]))
    np.testing.assert_array_equal(values, [Y[2], Y[-1], np.nan, np.nan, np.nan])


def test_globals_are_read_afresh(monkeypatch):
    def function(x):
        return x[0] * Y[0]

    check(function)
    monkeypatch.setitem(globals(), "Y", Y + 1)
    check(function)


CALLS, SEEN, WORK, RNG, TICKS = 0, [], np.zeros(3), np.random.default_rng(0), itertools.count()
FROZEN = scipy.stats.norm(loc=0)
DRAW, DRAW_FROZEN, DRAW_PAIR = scipy.stats.norm.rvs, FROZEN.rvs, scipy.stats.multivariate_normal([0, 0]).rvs


def counts(x):
    global CALLS
    CALLS += 1
    return x[0]


def uses_workspace(x):
    WORK[:] = x
    return WORK.sum()


def swallows(x):
    try:
        return scipy.stats.levy_stable.logpdf(x[0], 1.5, 0)
    except BaseException:
        return -np.inf


def raises(x):
    if x[0] < 0:
        return {}["negative"]
    return x[0]


def stale_view(x):
    grid = np.outer(x, x)
    flat = grid.ravel()
    grid[0, 0] = 1
    return flat.sum()


def endless(x):
    while x[0] > 0:
        x = x - 1
    return x[0]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (counts, "keeps state"),
        (uses_workspace, "keeps state"),
        (lambda x: SEEN.append(x) or x[0], "keeps state"),
        (lambda x: x[0] + next(TICKS), "keeps state"),
        (lambda x: x[0] + RNG.normal(), "random"),
        (lambda x: x[0] + np.random.default_rng().normal(), "random"),
        (swallows, "levy_stable.logpdf has no compiled form"),
        (raises, "KeyError"),
        (stale_view, "view"),
        (lambda x: x[3], "IndexError"),
        (lambda x: x[np.array([0, 3])].sum(), "IndexError"),
        (lambda x: x[x > 0][0], "varying size"),
        (lambda x: (x[x > 0] * x[x < 1]).sum(), "varying size"),
        (lambda x: (x[x > 0] * Y[:3]).sum(), "varying size"),
        (lambda x: np.median(x[x > 0]), "varying size"),
        (lambda x: x[0] + scipy.stats.norm.rvs(), "random"),
        (lambda x: x[0] + DRAW(), "random"),
        (lambda x: x[0] + DRAW_FROZEN(), "random"),
        (lambda x: x[0] + DRAW_PAIR()[0], "random"),
        (lambda x: FROZEN.kwds.update(loc=1) or x[0], "keeps state"),
        (lambda x: scipy.stats.norm.logpdf(x[0], sigma=1), "TypeError"),
        (lambda x: scipy.stats.multivariate_normal.logpdf(x, cov=np.outer(x, x), allow_singular=True), "singular"),
        (lambda x: x, "one real number"),
        (lambda x: (x[0] - np.ma.masked_invalid(GAPPY.to_numpy())).sum(), "MaskedArray"),
        (lambda x: (GAPPY * x[0]).std(), "pandas"),
        (lambda x: (GAPPY * x[0] + GAPPY[::-1]).sum(), "indexes differ"),
    ],
)
def test_refusals_give_the_reason_and_change_nothing(function, reason):
    state = RNG.bit_generator.state
    with pytest.raises(CompileError, match=rf"test_tracing.py, line \d+.*{reason}"):
        recorded(function)
    assert (CALLS, SEEN, WORK.any(), RNG.bit_generator.state) == (0, [], False, state)


def test_a_refusal_quotes_the_line():
    with pytest.raises(CompileError, match=rf"line {swallows.__code__.co_firstlineno + 2}:.*\n +return scipy.stats"):
        recorded(swallows)


@pytest.mark.parametrize(
    ("limit", "function"),
    [
        ("recording.MAX_PATHS", endless),
        ("recording.MAX_OPERATIONS", recurrence),
        ("cost.MAX_STEPS", matrices),
        ("cost.MAX_DEPTH", matrices),
    ],
)
def test_limits(monkeypatch, limit, function):
    monkeypatch.setattr(f"mcmckit.evaluation.tracing.{limit}", 10)
    with pytest.raises(CompileError, match="more than 10 "):
        recorded(function)


def test_slow_functions_count_for_more():
    with pytest.raises(CompileError, match="incomplete beta"):
        recorded(lambda x: sum(special.betainc(x[0], x[2], 0.1 * np.ones(n)).sum() for n in range(1, 10)))


UNARY = ["np.sin({})", "-({})", "({})[::-1]", "np.cumsum({})", "special.expit({})", "({}) ** 2", "({}) * x.mean()"]
BINARY = ["({}) + ({})", "({}) * ({})", "np.logaddexp({}, {})", "({}) if x[0] > 0 else ({})"]
BINARY += ["np.where(x > 0, np.sqrt(x) * ({}), {})", "np.array([({})[0], 1, ({})[2]])"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "Y[:3]", "x[[2, 0, 0]]"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(UNARY), inner)
        | st.builds(str.format, st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(EXPRESSIONS)
def test_random_expressions(expression):
    check(eval(f"lambda x: np.sum(x * ({expression}))"))


@pytest.mark.slow
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 14), st.integers(1, 3), st.integers(15, 59), st.booleans())
def test_random_recurrences(lag, period, odd_turn, backwards):
    def function(x):
        inputs, values = np.cos(Y * x[2]), [x[i % 3] * i for i in range(lag)]
        for t in range(len(Y)):
            earlier = values[0] if t == odd_turn else values[-lag]
            values.append(np.tanh(earlier * x[t % period] + inputs[-1 - t if backwards else t]) + Y[t] * values[-1] / 4)
        return np.array(values[::-2]) @ np.arange(len(values[::-2])) + values[20]

    check(function)
