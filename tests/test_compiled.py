"""When a run compiles, and that compiling never changes its answer."""

import numpy as np
import pytest

import mcmckit as mk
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


def test_hmc_through_supports():
    def log_density(shapes, shares):
        return np.sum(3 * np.log(shapes) - shapes) + np.sum(np.log(shares))

    start, bounds = {"shapes": np.ones(80), "shares": np.ones(3) / 3}, {"shapes": (0, None), "shares": mk.Simplex()}
    result = mk.sample(log_density, start, bounds=bounds, seed=0, sampler=mk.MetropolisHastings(mk.proposals.HMC()))
    assert result.compiled
    assert {"diverging", "energy", "step_size", "n_steps"} <= result.sample_stats.keys()
    assert_moments(result.draws["shapes"][..., ::10], 4, 4)
    assert_moments(result.draws["shares"], 1 / 3, 2 / 63)
