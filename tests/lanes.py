"""Running a JAX function in vector lanes and through XLA, and making up programs to run."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mcmckit.evaluation.lanes import LaneScan


def in_lanes(function, *arguments, lanes=4):
    """Each argument has a row for each point, and their number is a multiple of `lanes`."""
    with jax.enable_x64(True):
        closed = jax.make_jaxpr(function)(*(argument[0] for argument in arguments))
    steps = len(arguments[0]) // lanes
    results = LaneScan(closed, 0, 0, 0, lanes)([x.reshape(steps, lanes, *x.shape[1:]) for x in arguments], steps)
    return [result.reshape(steps * lanes, *result.shape[2:]) for result in results]


def agree(function, *arguments, lanes=4, rtol=1e-10, atol=1e-12):
    ours = in_lanes(function, *arguments, lanes=lanes)
    with jax.enable_x64(True):
        compiled = jax.jit(function)
        theirs = [jax.tree.leaves(compiled(*point)) for point in zip(*arguments, strict=True)]
    for place, (our, their) in enumerate(zip(ours, map(np.array, zip(*theirs, strict=True)), strict=True)):
        assert our.shape == their.shape
        if their.dtype.kind == "f":
            np.testing.assert_allclose(our, their, rtol, atol, err_msg=f"result {place}")
        else:
            np.testing.assert_array_equal(our, their, err_msg=f"result {place}")


def _fit(x, shape):
    return x if x.shape == shape else jnp.resize(x, shape) if x.size else jnp.ones(shape)


def _whole(x):
    """Integers on both sides of any range. The offset keeps round numbers off the steps."""
    return jnp.floor(4 * jnp.sin(3 * x) + 0.123).astype(int)


def _loop(rng, pool, depth):
    carried, seed, length = rng.integers(1, 4), rng.integers(2**32), int(rng.choice([0, 1, 2, 3, 5]))
    first, outside, rows = ([pool[i] for i in rng.integers(len(pool), size=n)] for n in (carried, 2, 1))

    def turn(state, row):
        own, (*arrays, count) = np.random.default_rng(seed), state
        made = grow(own, [*outside, jnp.cos(count * 1.0), row, *arrays], own.integers(4), depth + 1)[::-1]
        picks = [made[min(own.geometric(0.4), len(made)) - 1] for _ in state]
        more = _whole(picks[-1].sum()) if own.random() < 0.3 else 1
        return [*(_fit(new, old.shape) for new, old in zip(picks, arrays, strict=False)), count + more], picks[-1]

    if rng.random() < 0.7:
        stack = _fit(rows[0], (length, 2))
        last, kept = lax.scan(turn, [*first, 0], stack, reverse=bool(rng.integers(2)))
        return [*last[:-1], kept]
    start, outside, row = lax.stop_gradient((first, outside, rows[0]))
    return lax.while_loop(lambda s: s[0] < length, lambda s: (s[0] + 1, turn(s[1], row)[0]), (0, [*start, 0]))[1][:-1]


def _operation(rng, x, y):
    def pick(*options):
        return options[rng.integers(len(options))]

    x = jnp.atleast_1d(x)
    axis, other, mode = int(rng.integers(x.ndim)), _fit(y, x.shape), pick("clip", "fill")
    length, some = x.shape[axis], y.ravel()[:3]
    places = pick(lambda: _whole(some), lambda: rng.integers(-4, 6, size=some.size))
    start, part = rng.integers(length + 1), rng.integers(length + 1)
    sides = [(int(rng.integers(3)), int(rng.integers(2)), int(rng.integers(2))) for _ in x.shape]
    always = (
        lambda: pick(jnp.add, jnp.subtract, lambda a, b: a * jnp.cos(b), lambda a, b: a / (1 + b * b))(x, other),
        lambda: pick(jnp.tanh, jnp.sin, jax.nn.softplus, jnp.negative)(x),
        lambda: x / (2 + jnp.cos(y.sum())) + 0.3,
        lambda: jnp.where(other > 0.123, x, 0.7 * other),
        lambda: pick(jnp.sum, jnp.cumsum, jnp.flip)(x, axis),
        lambda: pick(x.T, x.ravel(), x.reshape(x.shape[::-1]), y),
        lambda: lax.slice_in_dim(x, start, length, pick(1, 2), axis),
        lambda: lax.pad(x, pick(0.0, 0.0, lax.stop_gradient(y.sum())), sides),
        lambda: jnp.concatenate([x, other], axis),
        lambda: jnp.stack([x, other], axis),
        lambda: jnp.tanh(jnp.tensordot(x, _fit(y, (length, pick(1, 3, 9))), (axis, 0))),
        lambda: jnp.cos(x[..., None] * some),
        lambda: lax.cond(y.sum() > 0.123, jnp.sin, lambda a: a[::-1] + other, x),
    )
    unless_empty = (
        lambda: jnp.take(x, places(), axis, mode=mode, fill_value=0.5),
        lambda: x.at[places()].add(_fit(y, (some.size, *x.shape[1:])), mode=mode),
        lambda: x.at[_whole(y.sum())].set(y.sum(), mode=mode),
        # XLA merges a slice of a slice, and is then wrong where a start is out of range.
        lambda: lax.optimization_barrier(lax.dynamic_slice_in_dim(x, _whole(y.sum()), part, axis)),
        lambda: lax.dynamic_update_slice_in_dim(x, lax.slice_in_dim(other, 0, part, 1, axis), _whole(y.sum()), axis),
        lambda: jax.nn.logsumexp(x, axis),
    )
    result = pick(*always, *(unless_empty if x.size else ()))()
    return result if result.size < 200 and result.ndim < 4 else result.ravel()[:40]


def grow(rng, pool, count, depth=0):
    """The arrays of `pool`, and then those of `count` random operations on them and on each other's results."""
    pool = list(pool)
    for _ in range(count):
        if depth < 2 and rng.random() < 0.15:
            pool += _loop(rng, pool, depth)
        else:
            pool.append(_operation(rng, pool[-min(rng.geometric(0.4), len(pool))], pool[rng.integers(len(pool))]))
    return pool


def check_random_program(seed, size=8):
    """Every array that it makes, or else one number that depends on them all and its gradient."""
    rng = np.random.default_rng(seed)
    shape, lanes, data = [(3,), (2, 3), (3, 3), (35,)][rng.integers(4)], int(rng.choice([4, 8])), rng.normal(size=4)

    def program(x):
        return grow(np.random.default_rng([seed, 1]), [jnp.asarray(data), x.ravel()[0], x], size)

    def total(x):
        return sum(jnp.sum(part.ravel() * np.cos(np.arange(part.size))) for part in program(x))

    function = [program, lambda x: program(x)[-1], jax.value_and_grad(total)][seed % 3]
    agree(function, rng.normal(size=(8, *shape)), lanes=lanes, rtol=1e-8, atol=1e-9)
