import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import mcmckit as mk
from mcmckit import _memory
from mcmckit.diagnostics import _arviz, _long
from mcmckit.diagnostics._steering import rough_ess, rough_rhat


def normal(dim):
    return mk.Target(lambda x: -0.5 * np.sum(x**2, axis=-1), np.zeros(dim), vectorized=True)


@pytest.mark.parametrize(
    ("asked", "mend"), [({"draws": 10**13}, "thin"), ({"chains": 10**20}, "fewer chains"), ({"ess": 1e14}, "smaller")]
)
def test_what_cannot_fit_is_refused_before_warm_up(asked, mend):
    calls = []
    with pytest.raises(MemoryError, match=f"GB.*{mend}") as caught:
        mk.sample(lambda x: calls.append(x) or -x * x, 0.0, **asked)
    assert isinstance(caught.value, mk.MCMCKitError) and len(calls) < 5


def test_extras_count_and_an_open_run_stops_when_memory_is_full(monkeypatch):
    monkeypatch.setattr(_memory, "memory", lambda: 10**6)
    with pytest.raises(MemoryError, match="101 numbers"):
        mk.sample(lambda x: (-x * x, {"wide": np.zeros(100)}), 0.0, draws=1000)
    with pytest.warns(mk.ConvergenceWarning, match="would not fit in memory"):
        mk.sample(normal(1), ess=10**6, max_time=600, seed=0, compile=False)


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::/job/step", "", "memory.max"), ("7:memory:/job/step", "memory", "memory.limit_in_bytes")],
)
def test_a_limit_on_an_enclosing_cgroup_is_found(tmp_path, line, folder, name):
    (step := tmp_path / folder / "job" / "step").mkdir(parents=True)
    (step / name).write_text("max\n")
    (step.parent / name).write_text("12345\n")
    (tmp_path / "membership").write_text(f"3:cpu:/other\n{line}\n")
    assert list(_memory.cgroup_limits(tmp_path / "membership", tmp_path)) == [12345]


def autoregression(noise, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)


SHAPES = {
    "independent": lambda z: z,
    "antithetic": lambda z: autoregression(z, -0.5),
    "slow": lambda z: autoregression(z, 0.99),
    "one chain apart": lambda z: z + np.array([[0.5], [0], [0], [0]]),
    "one chain wider": lambda z: z * np.array([[2], [1], [1], [1]]),
    "counts": lambda z: np.round(autoregression(z, 0.8)),
    "lone": lambda z: autoregression(z, 0.8).reshape(1, -1),
}


@pytest.mark.parametrize("shape", [pytest.param(name, marks=[pytest.mark.slow] * ("chain" in name)) for name in SHAPES])
def test_long_chains_get_the_figures_that_arviz_gives(shape):
    values = SHAPES[shape](np.random.default_rng(0).normal(size=(4, _long.LONG // 4 + 77)))
    bulk, tail, rhat = _arviz.mixing(values)
    report = mk.diagnostics.check(values)
    assert report.ess_bulk["x"] == pytest.approx(bulk, rel=0.08)  # Four errors of 2%.
    for ess in (report.min_ess, rough_ess(values[..., None])[0]):
        assert ess == pytest.approx(min(bulk, tail), rel=0.08)
    for found in (report.max_rhat, rough_rhat(values[..., None])[0]):
        assert found - 1 == pytest.approx(rhat - 1, rel=0.05, abs=1e-4)


def test_a_faint_drift_in_long_chains_is_not_flattered():
    values = np.random.default_rng(0).normal(size=(4, _long.LONG // 3)) + np.linspace(0, 0.1, _long.LONG // 3)
    assert mk.diagnostics.check(values).ess_bulk["x"] < 1.08 * _arviz.mixing(values)[0]


@pytest.mark.parametrize(
    ("dim", "goal", "saved"),
    [
        (1, {"draws": 150_000}, False),
        pytest.param(1, {"ess": 2_000_000}, True, marks=pytest.mark.slow),
        pytest.param(50, {"draws": 50_000}, True, marks=pytest.mark.slow),
        pytest.param(50, {"ess": 50_000}, False, marks=pytest.mark.slow),
    ],
)
def test_peak_memory_is_within_three_times_the_draws(tmp_path, dim, goal, saved):
    mk.sample(normal(1), seed=0, compile=False)  # Imports don't count.
    tracemalloc.start()
    try:
        result = mk.sample(normal(dim), seed=0, compile=False, checkpoint=tmp_path / "run" if saved else None, **goal)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    stored = sum(array.nbytes for array in (*result.draws.values(), *result.sample_stats.values()))
    assert peak < 3 * stored + (100e6 if saved or "ess" in goal else 10e6)
