"""Vector lanes, XLA and NumPy make the same transitions, and XLA takes over what lanes can't do."""

import sys
from functools import cache

import numpy as np
import pytest

import mcmckit as mk
from mcmckit.evaluation.leapfrog import Metric, Phase, Plan, leapfrog
from tests.exact import assert_moments

jax = pytest.importorskip("jax")
pytest.importorskip("llvmlite")

from mcmckit.evaluation import pieces  # noqa: E402
from mcmckit.evaluation.compiled_batch import LaneBatches, XlaBatches, compile_batches  # noqa: E402
from mcmckit.evaluation.compiled_hmc import CompiledHMC  # noqa: E402
from mcmckit.evaluation.lanes import LaneScan  # noqa: E402

DIM, STEPS = 11, 6
WEIGHTS = np.linspace(0.5, 2, DIM)


def slope(data, x, xp=np):
    return -(data[0] * xp.log(xp.cosh(x)) + x**2 / 2).sum(axis=-1), -data[0] * xp.tanh(x) - x


@cache
def engine(name):
    hmc = CompiledHMC(lambda data, x: slope(data, x, jax.numpy), [WEIGHTS], DIM)
    with pytest.MonkeyPatch.context() as patch:
        if name == "xla":
            patch.setitem(sys.modules, "llvmlite", None)
        assert isinstance(hmc._scan, LaneScan) == (name == "lanes")
    return hmc


def by_numpy(points, plan, metric):
    now, rows = (points, *slope([WEIGHTS], points)), []
    for momentum, size, count, log_uniform in zip(*plan, strict=True):
        end = begin = Phase(now[0], momentum, *now[1:], np.full(len(points), -np.inf))
        for _ in range(count):
            end = leapfrog(lambda x: slope([WEIGHTS], x), end, size[:, None], metric)
        taken = log_uniform < begin.energy - end.energy
        points = np.where(taken[:, None], end.points, now[0])
        now = points, *slope([WEIGHTS], points)
        rows.append((points, now[1], begin.energy - end.energy, taken, begin.energy, end.peak))
    return [now[2], *map(np.array, zip(*rows, strict=True))]


@pytest.mark.parametrize("name", ["lanes", "xla"])
@pytest.mark.parametrize("rank", [0, 3, DIM])
@pytest.mark.parametrize("chains", [1, 3, 4, 9])
def test_transitions_are_those_of_numpy(name, rank, chains, monkeypatch):
    monkeypatch.setattr(pieces, "core_count", lambda: 3)
    rng = np.random.default_rng([rank, chains])
    directions = np.linalg.qr(rng.normal(size=(DIM, DIM)))[0][:rank]
    metric = Metric(rng.uniform(0.5, 1, DIM), directions, rng.uniform(0.5, 1.5, rank))
    points, sizes = rng.normal(size=(chains, DIM)), rng.uniform(0.1, 0.6, (STEPS, chains))
    log_uniforms = np.resize([-50.0, 50.0, -0.1], (chains, STEPS)).T
    plan = Plan(rng.normal(size=(STEPS, chains, DIM)), sizes, rng.integers(1, 6, STEPS), log_uniforms)
    # The second differs from the first only in its later directions.
    for each in metric, metric._replace(directions=np.concatenate([directions[:1], directions[:0:-1]])):
        ours = engine(name).transitions((points, *slope([WEIGHTS], points)), plan, each)
        for our, their in zip(ours, by_numpy(points, plan, each), strict=True):
            np.testing.assert_allclose(our, their, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", ["lanes", "xla"])
@pytest.mark.parametrize("count", [1, 5, 1100])
def test_gradients(name, count):
    points = np.random.default_rng(count).normal(size=(count, DIM))
    for our, their in zip(engine(name).gradients(points), slope([WEIGHTS], points), strict=True):
        np.testing.assert_allclose(our, their, rtol=1e-12)


def test_batches_depend_on_neither_size_nor_cores(monkeypatch):
    with jax.enable_x64(True):
        closed = jax.make_jaxpr(lambda x: slope([WEIGHTS], x, jax.numpy))(WEIGHTS)
    batches, points = compile_batches(closed), np.random.default_rng(0).normal(size=(5001, DIM))
    assert isinstance(batches, LaneBatches)
    whole = batches.evaluate(points, 8)[0]
    np.testing.assert_allclose(whole, slope([WEIGHTS], points)[0], rtol=1e-13)
    monkeypatch.setattr(pieces, "core_count", lambda: 3)
    for part in slice(None), slice(3, 4), slice(5, 18):
        np.testing.assert_array_equal(batches.evaluate(points[part], 8)[0], whole[part])
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    fallback = compile_batches(closed)
    assert isinstance(fallback, XlaBatches)
    np.testing.assert_allclose(fallback.evaluate(points[:9], 4)[0], whole[:9], rtol=1e-13)


@pytest.mark.parametrize("cause", ["operation", pytest.param("llvmlite", marks=pytest.mark.slow)])
def test_sampling_is_right_through_xla(cause, monkeypatch):
    def log_density(x):  # By Parseval's theorem, both are a standard normal about 1.
        return -np.mean(np.abs(np.fft.fft(x - 1)) ** 2) / 2 if cause == "operation" else -np.sum((x - 1) ** 2) / 2

    if cause == "llvmlite":
        monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.setattr(LaneScan, "__call__", lambda *_: pytest.fail("it ran in lanes"))
    result = mk.sample(
        log_density,
        np.zeros(3),
        sampler=mk.MetropolisHastings(mk.proposals.HMC()),
        draws=1000,
        compile=True,
        seed=0,
        diagnose=False,
    )
    assert result.compiled
    assert_moments(result.draws["x"], 1, 1)
