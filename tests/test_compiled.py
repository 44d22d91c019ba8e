"""When a run compiles, and that compiling never changes its answer."""

import gc
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mcmckit as mk
from mcmckit.evaluation.effort import lines_run
from tests.exact import assert_moments

jax = pytest.importorskip("jax")
compiled_module = pytest.importorskip("mcmckit.evaluation.compiled")


def gamma(x):
    if x <= 0:
        return -np.inf
    return 2 * np.log(x) - x


def test_compiled_draws_are_those_of_the_function_as_written():
    compiled, written = (mk.sample(gamma, 1.0, seed=0, compile=mode, draws=500) for mode in (True, False))
    assert compiled.compiled and not written.compiled
    np.testing.assert_allclose(compiled.draws["x"], written.draws["x"], rtol=1e-6)
    assert not jax.config.jax_enable_x64


def test_auto_compiles_once_it_pays():
    assert not mk.sample(gamma, 1.0, seed=0).compiled
    assert mk.sample(gamma, 1.0, seed=0, draws=10_000).compiled


def test_a_function_in_jax_numpy_runs_in_double_precision():
    result = mk.sample(lambda x: -0.5 * jax.numpy.sum((x - 1e9) ** 2), [1e9, 1e9], seed=0)
    assert result.compiled
    assert_moments(result.draws["x"], 1e9, 1)


def test_what_cannot_be_traced_runs_as_written_and_says_why():
    def log_density(x):
        return -0.5 * float(str(x)) ** 2

    result = mk.sample(log_density, 1.0, seed=0, draws=8000)
    assert not result.compiled
    assert "float(str(x))" in result.compile_note and result.compile_note in result.report.notes
    with pytest.raises(mk.MCMCKitError, match=r"float\(str\(x\)\)"):
        mk.sample(log_density, 1.0, compile=True)


def test_compiled_code_that_goes_wrong_later_is_thrown_away(monkeypatch):
    honest, calls = compiled_module.Compiled.__call__, []

    def drifting(self, values):
        log_density, extras = honest(self, values)
        calls.append(1)
        return log_density + (len(calls) > 3) * values[:, 0] / 2, extras

    monkeypatch.setattr(compiled_module.Compiled, "__call__", drifting)
    result = mk.sample(gamma, 1.0, seed=0, draws=12_000)
    assert not result.compiled and "where the original gives" in result.compile_note
    assert_moments(result.draws["x"], 3, 3)


GUARDED = """
def guarded(x):
    assert x[0] > 0, "a scale must be positive"
    if x[1] > 1e9:
        raise ValueError(f"far too large: {x[1]:.3g}")
    return 2 * np.log(x[0]) - x[0] - x[1] ** 2 / 2
"""


@pytest.mark.parametrize("sampler", [None, mk.MetropolisHastings(mk.proposals.HMC())])
def test_guards_that_raise_compile_and_still_raise(sampler):
    exec(GUARDED, notebook := {"np": np, "__name__": "__main__"})  # Out of reach of pytest's own `assert`.
    guarded = notebook["guarded"]
    result = mk.sample(guarded, [1, 0], bounds=[(0, None), None], sampler=sampler, seed=0, compile=True)
    assert_moments(result.draws["x"], [3, 0], [3, 1])
    with pytest.raises(AssertionError, match="a scale must be positive"):
        mk.sample(guarded, [1, 0], sampler=sampler, seed=0, compile=True)


def test_a_guard_that_only_a_stand_in_fails_costs_no_correctness():
    def log_density(x):
        if x > 1 and "mcmckit" in getattr(x, "__module__", ""):
            raise TypeError("not a plain number")
        return -(x**2) / 2

    result = mk.sample(log_density, 0.0, seed=0, draws=10_000)
    assert not result.compiled and "where the original gives" in result.compile_note
    assert_moments(result.draws["x"], 0, 1)


def test_auto_compiles_a_dear_function_at_once():
    calls = mk.sample(lambda x: sum(-((x - k) ** 2) / 600 for k in range(300)), 1.0, seed=0)
    rows = np.random.default_rng(0).normal(size=20_000)
    data = mk.sample(lambda x: -np.sum((rows - x) ** 2) / 2, 1.0, seed=0)
    assert calls.compiled and data.compiled
    assert max(calls.evaluations, data.evaluations) < 15_000
    assert_moments(calls.draws["x"], 149.5, 1)
    assert_moments(data.draws["x"], rows.mean(), 1 / len(rows))


def test_counting_lines_leaves_a_debugger_in_place():
    def debugger(*_):
        return None

    before = sys.gettrace()
    sys.settrace(debugger)
    try:
        counts = [lines_run(lambda: gamma(x)) for x in (-1.0, 1.0)]  # noqa: B023
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(before)
    assert counts == [3, 3] and gc.isenabled()


def test_a_curved_target_with_cheap_gradients_goes_to_hmc():
    def twisted(x):
        return -(x[0] ** 2) / 2 - np.sum((x[1:] - np.sin(1.5 * x[:-1])) ** 2) / 0.5

    result = mk.sample(twisted, np.zeros(14), seed=0)
    assert result.method.startswith("HMC")
    x = result.draws["x"]
    assert_moments(x[..., 0], 0, 1)
    assert_moments(x[..., 1:] - np.sin(1.5 * x[..., :-1]), 0, 0.25)


@pytest.mark.slow
def test_many_heavy_tails_are_not_taken_for_a_missed_mode():
    result = mk.sample(lambda x: -3 * np.sum(np.log1p(x**2 / 5)), np.zeros(1200), seed=0, ess=400)
    assert result.report.converged
    assert_moments(np.arctan(result.draws["x"][..., ::200] / 5**0.5), 0, np.pi**2 / 12 - 5 / 8)


FORKED = """
import multiprocessing, jax, mcmckit as mk

def run(_=None):
    return mk.sample(lambda x: -x * x / 2, 0.0, sampler=mk.NUTS(), draws=20, warmup=20, diagnose=False).compile_note

jax.numpy.ones(3).sum().block_until_ready()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(run).get(60))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_child_forked_from_a_running_xla_runs_as_written():
    assert '"spawn"' in subprocess.check_output(
        [sys.executable, "-c", FORKED], text=True, cwd=Path(__file__).parents[1]
    )


def test_hmc_through_supports():
    def log_density(shapes, shares):
        return np.sum(3 * np.log(shapes) - shapes) + np.sum(np.log(shares))

    start, bounds = {"shapes": np.ones(80), "shares": np.ones(3) / 3}, {"shapes": (0, None), "shares": mk.Simplex()}
    result = mk.sample(log_density, start, bounds=bounds, seed=0, sampler=mk.MetropolisHastings(mk.proposals.HMC()))
    assert result.compiled
    assert {"diverging", "energy", "step_size", "n_steps"} <= result.sample_stats.keys()
    assert_moments(result.draws["shapes"][..., ::10], 4, 4)
    assert_moments(result.draws["shares"], 1 / 3, 2 / 63)
