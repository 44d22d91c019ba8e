"""Densities as users write them compile unchanged, or else run as written; either way the answer is never stale."""

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit.errors import CompileError
from tests.user_densities import CASES

jax = pytest.importorskip("jax")

from mcmckit.evaluation.returns import unpack  # noqa: E402
from mcmckit.evaluation.tracing import trace  # noqa: E402

REFUSED = {
    "masked_array": r"masked arrays.*\n.*flagged",
    "ode_solver": r"solvers.*\n.*odeint",
    "distance_integral": r"actual number.*\n.*quad",
    "kepler_root": r"function of the parameters to brentq.*\n.*brentq",
}


def run(function, start=0.0, draws=20, warmup=0, **options):
    walk = mk.MetropolisHastings(lambda x, rng: (x + rng.normal(size=np.shape(x)), 0.0))
    return mk.sample(function, start, sampler=walk, draws=draws, warmup=warmup, seed=1, diagnose=False, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in REFUSED])
def test_values_and_gradients_match(name):
    function, start, args = CASES[name]
    target = mk.Target(function, start, args=args)

    def original(point):
        positional, named = target._arguments(point.copy())
        return unpack(function(*positional, **named))[0]

    def traced(point):
        return trace(function, *target._arguments(point), unpack)[0]

    rng, dim = np.random.default_rng(0), len(target._start)
    points = target._start + rng.normal(size=(8, dim)) * np.repeat([0.03, 1.0], 4)[:, None]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(traced)))(points)
        np.testing.assert_allclose(values, list(map(original, points)), rtol=1e-9)
        assert np.isfinite(values[:4]).all()
        for point, value, gradient in zip(points[:4], values, gradients, strict=False):
            slopes = [(original(point + h) - original(point - h)) / 2e-6 for h in 1e-6 * np.eye(dim)]
            np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7 * (1 + abs(value)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if name not in REFUSED])
def test_sample_compiles_them(name):
    function, start, args = CASES[name]
    result = mk.sample(function, start, args=args, compile=True, max_evaluations=300, seed=1, diagnose=False)
    assert result.compiled


@pytest.mark.parametrize("name", REFUSED)
def test_the_rest_are_refused_with_the_line_and_the_reason(name):
    function, start, args = CASES[name]
    with pytest.raises(CompileError, match=rf"user_densities.py, line \d+.*{REFUSED[name]}") as caught:
        run(function, start, args=args, compile=True)
    assert str(caught.value).count("can't be compiled") == 1


PRIOR = stats.norm(0, 1)


def reads_a_global(x):
    return PRIOR.logpdf(x)


def test_a_global_that_changes_between_runs_is_read_again(monkeypatch):
    for centre in (0, 5):
        monkeypatch.setitem(globals(), "PRIOR", stats.norm(centre, 1))
        compiled, written = (run(reads_a_global, compile=mode) for mode in (True, False))
        assert compiled.compiled
        np.testing.assert_allclose(compiled.draws["x"], written.draws["x"])


CALLS, DRAW = [], stats.norm(0, 0.1).rvs


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: -(x**2) + DRAW(random_state=np.random.default_rng()), "random"),
        (lambda x: CALLS.append(x) or -(x**2), "keeps state"),
        (lambda x: -sum(np.sin(x * i) ** 2 for i in range(20)) - x**2, "more than 50 operations"),
    ],
)
def test_auto_runs_as_written_what_it_must_not_compile(monkeypatch, function, reason):
    monkeypatch.setattr("mcmckit.evaluation.compiler.Compiler.is_due", lambda self: self.is_untried)
    monkeypatch.setattr("mcmckit.evaluation.tracing.recording.MAX_OPERATIONS", 50)
    result = run(function)
    assert not result.compiled
    assert reason in result.compile_note
