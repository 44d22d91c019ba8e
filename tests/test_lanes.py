"""Code written for vector lanes gives what XLA and NumPy give, or is refused."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

jax = pytest.importorskip("jax")
llvm = pytest.importorskip("llvmlite.binding")

import jax.numpy as jnp  # noqa: E402
from jax import lax  # noqa: E402

from mcmckit.evaluation.lanes import LaneScan, Unsupported, graph, writer  # noqa: E402
from tests.lanes import agree, check_random_program, in_lanes  # noqa: E402

RNG = np.random.default_rng(0)
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.0, 2.5, 3.0, -3.0, 1e300, -1e300, np.inf, -np.inf, np.nan]
DATA, PLACES = RNG.normal(size=(4, 5)), RNG.integers(-7, 8, size=(8, 6))
slow = partial(pytest.param, marks=pytest.mark.slow)


def normal(*shape):
    return np.random.default_rng(shape).normal(size=(8, *shape))


def pairs(numbers, dtype=float):
    return np.array(list(itertools.product(numbers, repeat=2)), dtype).T.copy()


def each(names):
    return lambda *operands: [getattr(lax, name)(*operands) for name in names.split()]


def test_entrywise_operations():
    agree(each("neg abs sign square floor ceil round is_finite sqrt rsqrt logistic cbrt"), np.array(SPECIAL))
    agree(each("add sub mul div rem max min atan2 lt le gt ge eq ne"), *pairs(SPECIAL))
    agree(lambda x: [jnp.round(x), lax.clamp(-1.0, x, 2.0), x**0, x**3, x**-2, x.astype(bool)], np.array(SPECIAL))
    agree(each("sin cos tan asin acos atan sinh cosh asinh acosh atanh exp2 erf erfc erf_inv"), normal(3))
    agree(each("lgamma digamma bessel_i0e bessel_i1e"), normal(3))
    agree(each("igamma igammac"), np.exp(normal(3)), np.exp(normal(3))[::-1])
    agree(lax.betainc, *np.exp(normal(2).T), np.linspace(0, 1, 8))


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.uint8, slow(np.int8), slow(np.uint32)])
def test_integers_wrap_as_their_type_does(dtype):
    ends = np.iinfo(dtype)
    x, y = pairs([0, 1, 7, ends.bits, 100, ends.max, ends.min, -1 if ends.min else 200], dtype)
    agree(each("add sub mul div rem max lt bitwise_and bitwise_or bitwise_xor"), x, y)
    agree(each("shift_left shift_right_logical shift_right_arithmetic"), x, y)
    agree(lambda x: [-x, ~x, abs(x), x**3, lax.sign(x), x.astype(np.int8), x.astype(np.uint16), x.astype(float)], x)
    agree(lambda x: [lax.cumsum(x), lax.dot(x, x), x.prod(dtype=dtype), x.min(), x.argmax()], x.reshape(8, 8))
    agree(lambda x: x.astype(dtype), np.array(SPECIAL))


def test_single_precision_is_rounded():
    x = np.array([1e-9, 0.1, 1e39, 16777217.0])
    agree(lambda x: [x.astype("f4"), (x.astype("f4") + 1).astype(float) > 1], x, rtol=0, atol=0)


def test_operations_that_versions_of_jax_write_differently():
    names = [name for name in ("sinpi", "cospi") if hasattr(jax.lax, name)]

    def operations(x):
        slopes = jax.vmap(jax.grad(jnp.tanh))(x)
        curves = jnp.polyval(np.arange(4.0), x), jnp.interp(x, np.arange(5.0), np.arange(5.0) ** 2)
        return jnp.signbit(x), slopes, *curves, *(getattr(jax.lax, name)(x) for name in names)

    agree(operations, np.r_[np.arange(-8, 8) / 2, 3 * normal(6).ravel()].reshape(-1, 2))


def test_flags():
    def function(x, y):
        return x & y, x | y, x ^ y, ~x, x < y, x.any(0), x.all(1), x @ y.T, x.sum(), x.argmax()

    agree(function, normal(3, 4) > 0, normal(3, 4)[::-1] > -0.5)


def spread(count):
    """Over the whole range of numbers, subnormal ones too, and more densely near 0 and 1."""
    rng = np.random.default_rng(count)
    sizes = [2 ** rng.uniform(-1074, 1024, count), rng.uniform(0, 750, count), rng.uniform(0, 2, count)]
    sizes.append(1 + rng.normal(size=count) * 10 ** rng.uniform(-16, -1, count))
    return np.concatenate([*sizes, *(-size for size in sizes), SPECIAL])


def ulps(ours, theirs):
    finite = np.isfinite(theirs) & np.isfinite(ours)
    np.testing.assert_array_equal(ours[~finite], theirs[~finite])
    return np.abs(ours[finite] - theirs[finite]) / np.spacing(np.abs(theirs[finite]))


@pytest.mark.parametrize("name", ["exp", "log", "log1p", "expm1", "tanh"])
def test_functions_are_right_to_a_few_last_places(name):
    x = spread(20_000)
    with np.errstate(all="ignore"):
        assert ulps(*in_lanes(getattr(lax, name), x), getattr(np, name)(x)).max() <= 5


def test_powers_are_right_to_a_few_last_places():
    x, rng = spread(20_000), np.random.default_rng(1)
    with np.errstate(all="ignore"):
        assert (
            ulps(
                *in_lanes(lax.pow, *pairs([*SPECIAL, 5e-324, 1e-310])), np.power(*pairs([*SPECIAL, 5e-324, 1e-310]))
            ).max()
            <= 2
        )
        for reach, most in (30, 3), (760, 20):  # The size of the result's log.
            y = rng.uniform(-reach, reach, len(x)) / np.log(np.abs(x))
            y = np.where(x < 0, np.trunc(y), y)
            assert ulps(*in_lanes(lax.pow, x, y), x**y).max() <= most


def test_what_is_rounded_or_compared_is_exact():
    k, counts = np.arange(1.0, 201), np.arange(1.0, 13)
    (whole,) = in_lanes(lambda k: jnp.floor(k * counts / k), k)
    (reached,) = in_lanes(lambda k: k * counts / k >= counts, k)
    (cubes,) = in_lanes(lambda k, power: (k**power).astype(int), k, np.full(200, 3.0))
    assert (whole == counts).all() and reached.all() and (cubes == k**3).all()


def test_a_maximum_is_one_of_its_entries():
    def function(x):
        product = DATA.ravel() * x[0]
        moved = product + x[1]
        return jnp.where(moved == moved.max(), product, 0.0)

    assert (np.count_nonzero(in_lanes(function, normal(50).reshape(-1, 2))[0], axis=1) == 1).all()


def moves(x):
    rows, columns = x.shape
    return [
        *(x.T, x[::-1, 1::2], x.T.reshape(rows, columns), x[None, :, None], jnp.tile(x, (2, 3)), jnp.tril(x)),
        *(jnp.concatenate([x, DATA[:1, :1] + x], 1), jnp.stack([x, -x], 1), jnp.unstack(x), jnp.split(x, [rows], 0)),
        *(lax.pad(x, x.sum(), [(1, 0, 2), (-1, 2, 1)]), lax.reshape(x, (x.size,), (1, 0)), lax.pad(x.sum(), 0.0, [])),
    ]


def sums(x):
    running = lax.cumsum, lax.cumprod, lax.cumlogsumexp
    return [x.sum(), x.sum(0), x.prod(1), *(f(x, axis, reverse=bool(axis)) for f in running for axis in (0, 1))]


def products(x):
    batch = jnp.stack([x, jnp.cos(x)])
    return x @ x.T, x.T @ x, x @ x.sum(0), jnp.einsum("bij,bkj->bik", batch, batch), jnp.einsum("bij,ij", batch, x)


@pytest.mark.parametrize("shape", [(3, 4), (11, 9), slow((1, 1)), (0, 3), slow((2, 0)), slow((1, 40))])
@pytest.mark.parametrize("function", [moves, sums, products])
def test_arrays(function, shape):
    agree(function, normal(*shape))


def test_convolutions():
    def function(x):
        image, kernel = jnp.stack([x, x**2], -1)[None], jnp.resize(x, (2, 3, 2, 3))
        general = lax.conv_general_dilated(
            image, kernel, (2, 1), [(1, -1), (2, 3)], (1, 2), (1, 2), ("NHWC", "HWIO", "NHWC")
        )
        return general, jax.grad(lambda x: jnp.convolve(x[0], x[1, :3], "same") @ DATA[0])(x)

    agree(function, normal(4, 5))


def test_extremes_and_sorting_with_ties_and_nan():
    def function(x):
        ways = jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.sort, jnp.argsort, lax.cummax, lax.cummin
        return [way(x, axis) for way in ways for axis in (0, 1)], jnp.searchsorted(jnp.sort(x[0]), x[1])

    agree(function, np.random.default_rng(2).choice(SPECIAL, (8, 3, 5)))


@pytest.mark.parametrize("mode", ["clip", "fill"])
@pytest.mark.parametrize("own", [True, False])
def test_indices_in_and_out_of_range(mode, own):
    def function(x, places):
        i = places if own else PLACES[0]
        at, new = x.at[i[:3], i[3:]], x[0, :3]
        return [
            *(at.get(mode=mode), x.at[:, i].get(mode=mode), jnp.asarray(DATA).at[i].get(mode=mode)),
            *(getattr(at, way)(new, mode=mode) for way in ("add", "subtract", "multiply", "min", "max")),
            *(x.at[i[0]].set(1.0, mode=mode), (x > 0).at[i].get(mode=mode), places.at[i].get(mode=mode)),
            jnp.take_along_axis(x, jnp.reshape(i[:4], (4, 1)), 1, mode=mode),
            lax.dynamic_slice(x, i[:2], (2, 3)),
            lax.dynamic_update_slice(jnp.asarray(DATA), x[:2, :2], i[:2]),
        ]

    wild = PLACES.copy()
    wild[-2:, ::2] = [[2**63 - 1], [-(2**63)]]
    agree(function, normal(4, 5), wild)


@pytest.mark.parametrize("length", [128, 131, 258])
def test_long_loops_miss_no_entry_and_keep_their_order(length):
    groups = np.sort(np.random.default_rng(length).integers(7, size=length))

    def function(x):
        totals, last = x[:7].at[groups].add(x), x[:7].at[groups].set(x)
        return totals, last, x[:7][groups] * x, x.sum(), x.argmax(), (x > 0).argmax(), x.cumsum(), jnp.sort(x[:130])

    agree(function, np.random.default_rng(0).normal(size=(8, length)))


def test_a_broken_promise_stays_inside_the_array():
    far = np.array([2**62, -(2**62), 10**9, -(10**9)] * 2)
    x = normal(5)
    read, written = in_lanes(lambda x, i: (x[i[None]], x.at[i].add(1.0, mode="promise_in_bounds")), x, far)
    assert (read == x).any(axis=1).all()
    np.testing.assert_allclose((written - x).sum(axis=1), 1)


@pytest.mark.parametrize("shape", [(4, 4), slow((1, 1)), slow((2, 3, 3))])
def test_matrices(shape):
    def function(x):
        square = x @ x.mT + jnp.eye(shape[-1])
        solves = [
            lax.linalg.triangular_solve(square + x / 9, x, left_side=a, lower=b, transpose_a=c, unit_diagonal=d)
            for a, b, c, d in itertools.product([False, True], repeat=4)
        ]
        slope = jax.grad(lambda x: jnp.linalg.inv(x).sum() + jnp.linalg.slogdet(x)[1].sum())(x)
        factors = [lax.linalg.lu(each) for each in (x, x[..., :2], x[..., :2, :], x.at[..., 0].set(0))]
        return (
            solves,
            slope,
            factors,
            jnp.linalg.cholesky(square),
            jnp.linalg.cholesky(square - 1.5 * jnp.eye(shape[-1])),
        )

    agree(function, normal(*shape), rtol=1e-8)


@pytest.mark.parametrize("length", [0, 1, 4])
def test_a_loop_reads_its_state_before_changing_it(length):
    def turn(state, row):
        a, b, c, d, count, place = state
        inner, _ = lax.scan(lambda s, _: ((s[1].T, s[0] + a), None), (c, b), length=3)
        new = b, a.reshape(9)[::-1].reshape(3, 3), c.T + inner[0], a.reshape(9), place + 1, count + row.argmax()
        return new, (a, d[count % 9])

    agree(lambda x: lax.scan(turn, (x[0], x[1], x[2], x[3].ravel(), 0, 1), x[:length], reverse=True), normal(4, 3, 3))


@pytest.mark.parametrize("seed", [*range(9), *map(slow, range(9, 150))])
def test_random_programs(seed):
    try:
        check_random_program(seed)
    except Unsupported as refusal:
        assert seed >= 9 and "too long" in str(refusal)


@pytest.mark.skipif(not llvm.get_process_triple().startswith("x86_64"), reason="these are x86 processors")
def test_the_plainest_processor(monkeypatch):
    monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: "x86-64")
    monkeypatch.setattr(llvm, "get_host_cpu_features", llvm.FeatureMap)
    agree(lambda x: [*each("floor ceil round exp log sin")(x), jnp.round(x), x.astype(int), x**x], normal(5), lanes=8)


def test_a_result_depends_on_no_neighbour_or_thread():
    def function(x):
        moved = jnp.linalg.solve(x, x[x[0].argmax()] + 1)
        return jnp.sort(jnp.exp(x @ moved)), jnp.linalg.cholesky(x @ x.T)

    with jax.enable_x64(True):
        scan = LaneScan(jax.make_jaxpr(function)(np.eye(4)), 0, 0, 0, 8)
    point = normal(4, 4)[0]

    def among_others(seed):
        points = np.random.default_rng(seed).choice(SPECIAL, (500, 8, 4, 4))
        points[:, seed % 8] = point
        return b"".join(result[:, seed % 8].tobytes() for result in scan([points], 500))

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(among_others, range(32))) == {among_others(0)}
    with pytest.raises(ValueError, match="shape"):
        scan([np.zeros((2, 8, 4, 4))], 3)


def never_ends_if_run(x):
    return lax.cond(x[0] > 99, lambda: lax.while_loop(lambda i: i >= 0, lambda i: i % 2 + 1, 0), lambda: 0)


def prints(x):
    jax.debug.print("{}", x)
    return x


def fills_a_long_array(x):
    return lax.scan(lambda a, i: (a.at[i].set(a[i - 1] + x[0]), None), jnp.zeros(5000), np.arange(5000))[0]


def doubles(x):
    function = jnp.sin
    for _ in range(30):
        function = jax.jit(lambda x, inner=function: inner(inner(x)))
    return function(x)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: jnp.fft.fft(x).real, "complex"),
        (lambda x: x.astype("f2"), "float16"),
        (lambda x: x.astype("u8"), "uint64"),
        (lambda x: lax.while_loop(lambda s: s < 9, lambda s: s + 1, x[0]), "depends on the parameters"),
        (lambda x: x.at[np.array([0])].apply(jnp.sin), "applies a function"),
        (lambda x: jnp.sort(jnp.tile(x, 100)), "long sort"),
        (lambda x: jnp.zeros((3000, 3000)).at[0, :3].add(x), "too large"),
        (never_ends_if_run, "in a branch"),
        (prints, "side effect"),
        (fills_a_long_array, "large array"),
        (doubles, "too long"),
    ],
)
def test_refusals(function, reason, monkeypatch):
    monkeypatch.setattr(graph, "MAX_EQUATIONS", 2000)
    with pytest.raises(Unsupported, match=reason):
        in_lanes(function, normal(3))


def test_a_change_in_jax_is_a_refusal(monkeypatch):
    with jax.enable_x64(True):
        closed = jax.make_jaxpr(lambda x: lax.cumsum(x))(np.ones(3))
    (equation,) = closed.jaxpr.eqns
    for settings, reason in ({**equation.params, "exclusive": True}, "exclusive"), ({}, "KeyError"):
        with pytest.raises(Unsupported, match=reason):
            LaneScan(closed.replace(jaxpr=closed.jaxpr.replace(eqns=[equation.replace(params=settings)])), 0, 0, 0, 4)
    monkeypatch.setitem(writer._RULES, "cumsum", lambda node, x: x.view((2,), lambda index: index))
    with pytest.raises(Unsupported, match="shape"):
        LaneScan(closed, 0, 0, 0, 4)
