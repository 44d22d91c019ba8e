"""The run loop: its arguments, its stop rule and its result."""

import io
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import mcmckit as mk
from mcmckit import diagnostics, targets
from tests.exact import assert_mean, assert_moments

SAMPLERS = [None, mk.MetropolisHastings(), mk.Rejection()]


def normal(x):
    return -0.5 * np.sum(x**2)


@pytest.fixture(scope="module")
def named():
    def log_density(data, mean, scales, *, power):
        return normal(mean - data) + np.sum(power * np.log(scales) - scales)

    start = {"mean": 0, "scales": np.ones((2, 2))}
    return mk.sample(
        mk.Target(log_density, start, bounds={"scales": (0, None)}, args=(5.0,), kwargs={"power": 2}), seed=0
    )


def test_named_parameters_with_args_and_kwargs(named):
    assert named.draws["scales"].shape == (*named.draws["mean"].shape, 2, 2)
    assert_moments(named.draws["mean"], 5, 1)
    assert_moments(named.draws["scales"], 3, 3)


def test_the_stop_rule_is_met_by_arviz_own_measure(named):
    import arviz as az

    assert az.ess(named.trace, method="bulk")["scales"].min() >= 1000
    assert az.ess(named.trace, method="tail", prob=(0.05, 0.95))["scales"].min() >= 1000
    assert az.rhat(named.trace)["scales"].max() <= 1.01
    assert len(az.summary(named.trace)) == len(named.summary()) == 5
    assert {"lp", "acceptance_rate"} <= set(named.trace.sample_stats.data_vars)
    assert diagnostics.check(named.trace).min_ess == named.report.min_ess
    assert named.plot().axes
    assert "Converged" in repr(named)


def test_vectorized_gives_the_same_draws_in_few_calls():
    calls = []

    def batched(x):
        calls.append(len(x))
        return -0.5 * np.sum(x**2, axis=1)

    result = mk.sample(mk.Target(batched, [1, 2], vectorized=True), seed=0)
    np.testing.assert_allclose(result.draws["x"], mk.sample(normal, [1, 2], seed=0).draws["x"])
    assert result.evaluations == sum(calls) > 20 * len(calls)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_thinned_draws_are_a_slice_of_the_full_run(sampler):
    options = {"sampler": sampler, "seed": 3, "diagnose": False}
    full = mk.sample(normal, 0.5, draws=700, **options)
    thinned = mk.sample(normal, 0.5, draws=30, thin=20, **options)
    np.testing.assert_array_equal(thinned.draws["x"], full.draws["x"][:, 19:600:20])
    np.testing.assert_allclose(thinned.sample_stats["lp"], -0.5 * thinned.draws["x"] ** 2)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_seed_fixes_the_draws_and_numpys_own_state_is_untouched(sampler):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = mk.sample(normal, 0.5, sampler=sampler, draws=20, diagnose=False)
    again, other = (
        mk.sample(normal, 0.5, sampler=sampler, draws=20, seed=seed, diagnose=False) for seed in (first.seed, 1)
    )
    np.testing.assert_array_equal(first.draws["x"], again.draws["x"])
    assert not np.array_equal(first.draws["x"], other.draws["x"])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_one_chain_and_many_short_ones():
    assert mk.sample(normal, [0, 0], chains=1, seed=0).draws["x"].shape[::2] == (1, 2)
    with pytest.warns(mk.ConvergenceWarning, match="too few"):
        result = mk.sample(normal, 0, chains=8, draws=4, seed=0)
    assert result.trace.posterior["x"].shape == (8, 4)


@pytest.mark.parametrize("limit", [1, 30, 500, 3000])
def test_max_evaluations_holds_in_warm_up_too(limit):
    calls = []
    with pytest.warns(mk.ConvergenceWarning, match="max_evaluations"):
        result = mk.sample(lambda x: calls.append(1) or normal(x), [1, 2, 3], ess=5000, max_evaluations=limit, seed=0)
    assert result.evaluations == len(calls) <= limit
    assert result.draws["x"].size or limit < 500
    np.testing.assert_allclose(result.sample_stats["lp"], -0.5 * (result.draws["x"] ** 2).sum(axis=-1))


def test_max_time_ends_a_run():
    with pytest.warns(mk.ConvergenceWarning, match="max_time"):
        mk.sample(normal, 0, ess=1e9, max_time=0.3, compile=False)


@pytest.mark.parametrize(
    "argument",
    [{"chains": 0}, {"draws": 2.5}, {"ess": -1}, {"thin": "2"}, {"seed": -1}, {"compile": "yes"}, {"sampler": "nuts"}],
)
def test_bad_arguments_are_named(argument):
    with pytest.raises(mk.MCMCKitError, match=next(iter(argument))):
        mk.sample(normal, 0, **argument)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_only_in_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    mk.sample(normal, 0, seed=0, progress=False)
    assert not stream.getvalue()
    mk.sample(normal, 0, seed=0, progress=True)
    assert "100%" in stream.getvalue()
    assert ("\r" in stream.getvalue()) == terminal


@pytest.mark.parametrize(
    "target",
    [
        targets.TwoWells(),
        targets.CorrelatedNormal(),
        targets.IllConditionedNormal(),
        targets.StudentT(3, 7),
        targets.Banana(),
    ],
    ids=lambda target: type(target).__name__,
)
def test_built_in_targets(target):
    assert_moments(mk.sample(target, seed=0, compile=False).draws["x"], target.mean, target.variance)


def test_a_start_in_a_mode_without_mass_is_left():
    x = mk.sample(lambda x: np.logaddexp(normal(x / 0.1) - 40, normal(x - 9)), [0, 0], seed=0).draws["x"]
    assert_mean(x, 9)


def test_the_function_gets_the_callers_blas_threads_and_they_are_restored():
    controller, seen = ThreadpoolController().select(user_api="blas"), set()

    def threads():
        return frozenset(library.num_threads for library in controller.lib_controllers)

    def log_density(x):
        seen.add(("function", threads()))
        return normal(x)

    def propose(x, rng):
        seen.add(("sampler", threads()))
        return x + rng.normal(), 0.0

    with controller.limit(limits=2):
        mk.sample(log_density, 0, sampler=mk.MetropolisHastings(propose), warmup=0, draws=5, diagnose=False)
        assert threads() == {2}
    assert seen == {("function", frozenset({2})), ("sampler", frozenset({1}))}


def test_overlapping_runs_leave_the_warning_filters_as_they_were():
    before, first_in, second_in, first_out = list(warnings.filters), *(threading.Event() for _ in range(3))

    def run(began, awaited):
        def log_density(x):
            began.set()
            assert awaited.wait(60)
            return -x * x / 2

        mk.sample(log_density, 0.0, draws=10, compile=False, diagnose=False, progress=False)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(run, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
    assert list(warnings.filters) == before
