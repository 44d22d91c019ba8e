"""Findings that need only draws: each appears where it was planted, and not in healthy draws."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mcmckit as mk
from benchmarks.gauntlet_targets import load
from mcmckit.diagnostics import _arviz, check
from mcmckit.errors import InputError
from mcmckit.run.remarks import notes_on_draws

SHAPE = (4, 1000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def wandering(rng, bfmi):
    """An autoregression, whose BFMI is 2 (1 - correlation)."""
    correlation = 1 - bfmi / 2
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(SHAPE))


def found(kind, draws, **sample_stats):
    return [problem for problem in check(draws, sample_stats=sample_stats).problems if problem.kind == kind]


def test_low_bfmi_names_the_parameter_that_follows_the_energy(rng):
    energy = wandering(rng, 0.1)
    draws = {"mu": rng.normal(size=SHAPE), "tau": np.exp(energy + 0.5 * rng.normal(size=SHAPE))}
    (problem,) = found("bfmi", draws, energy=energy)
    assert problem.parameter == "tau"
    assert "4 of 4 chains" in problem
    draws["tau"] *= rng.choice([-1, 1], SHAPE)
    assert found("bfmi", draws, energy=energy)[0].parameter == "tau"
    assert found("bfmi", draws["mu"], energy=energy)[0].parameter is None
    assert not found("bfmi", draws, energy=wandering(rng, 0.6))


def test_bfmi_passes_over_steps_without_an_energy(rng):
    x, gaps = rng.normal(size=SHAPE), np.where(rng.random(SHAPE) < 0.3, np.nan, 0)
    assert found("bfmi", x, energy=wandering(rng, 0.1) + gaps)
    for energy in (wandering(rng, 1) + gaps, np.full(SHAPE, np.nan), np.ones(SHAPE)):
        assert not found("bfmi", x, energy=energy)
    with pytest.raises(InputError, match="one energy a draw"):
        found("bfmi", x, energy=x[:2])


def test_energy_is_read_from_traces_and_tables(rng):
    import pandas as pd

    x, energy = rng.normal(size=SHAPE), wandering(rng, 0.1)
    trace = _arviz.to_trace({"posterior": {"x": x}, "sample_stats": {"energy": energy}})
    assert [problem.kind for problem in check(trace).problems] == ["bfmi"]
    for column, read in (("energy__", True), ("energy", False)):
        problems = check(pd.DataFrame({"x": x[0], column: energy[0]})).problems
        assert any(problem.kind == "bfmi" for problem in problems) == read


def exact(name, rng):
    return {key: array.reshape(*SHAPE, *array.shape[1:]) for key, array in load(name).exact(rng, 4000).items()}


@pytest.mark.parametrize(("sign", "side"), [(1, "low"), (-1, "high")])
def test_a_funnel_is_named_on_either_side(rng, sign, side):
    v, x = exact("funnel", rng).values()
    draws = {"v": sign * v, "x": x[..., :2], "variance": np.exp(v), "other": rng.standard_cauchy(SHAPE)}
    (problem,) = found("divergences", draws, diverging=v < -5)
    assert problem.parameter == "v"
    assert "funnel: the spread of x[0] and x[1] is" in problem
    assert f"where v is {side}" in problem


def test_a_funnel_about_a_centre(rng):
    draws = dict(reversed(exact("centred_schools", rng).items()))
    (problem,) = found("divergences", draws, diverging=draws["tau"] < 0.3)
    assert "theta[0], theta[1], theta[2] and 5 more about mu" in problem


def test_an_edge_is_not_called_a_funnel(rng):
    x = rng.normal(size=(*SHAPE, 3))
    (problem,) = found("divergences", x, diverging=x[..., 0] > 2)
    assert "funnel" not in problem


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_recovers_a_known_tail(rng, k):
    logs = k * rng.exponential(size=100_000) - 5000
    kept, error = logs.copy(), (1 + k) / np.sqrt(3 * np.sqrt(len(logs)))
    assert abs(_arviz.pareto_k(logs) - k) < 4 * error
    assert _arviz.pareto_k(np.r_[logs, -np.inf, np.nan]) == _arviz.pareto_k(logs)
    assert np.array_equal(logs, kept)


def test_pareto_k_of_degenerate_weights(rng):
    assert _arviz.pareto_k(np.log(rng.random(4000))) < 0
    assert _arviz.pareto_k(np.zeros(1000)) == _arviz.pareto_k(1e-14 * rng.normal(size=1000)) == -np.inf
    for logs in ([], np.zeros(5), np.full(100, -np.inf), np.r_[np.zeros(99), np.inf], 1e4 * rng.normal(size=1000)):
        assert _arviz.pareto_k(logs) == np.inf
    assert _arviz.pareto_k(30 * rng.normal(size=1000)) > 1


def notes(draws, bounds=None, target=None):
    start = {name: array[0, 0] for name, array in draws.items()}
    target = target or mk.Target(lambda **point: 0.0, start, bounds=bounds)
    return notes_on_draws(target, target._space.join(draws, next(iter(draws.values())).shape[:2]))


def test_piles_at_bounds(rng):
    (note,) = notes({"a": 5 - rng.exponential(0.3, SHAPE)}, {"a": (-10, 5)})
    assert "a (upper bound 5)" in note
    (note,) = notes({"a": 2 + np.abs(rng.normal(size=SHAPE))}, {"a": (2, None)})
    assert "a (lower bound 2)" in note
    (note,) = notes({"a": rng.gamma(0.3, size=SHAPE)}, {"a": (0, None)})
    assert "a (lower bound 0)" in note


def test_ordinary_draws_get_no_notes(rng):
    draws = {
        "half_normal": np.abs(rng.normal(size=SHAPE)),
        "exponential": rng.exponential(size=SHAPE),
        "half_cauchy": np.abs(rng.standard_cauchy(SHAPE)),
        "capped": rng.exponential(size=SHAPE),
        "shifted": 1 + rng.gamma(2, size=SHAPE),
        "chance": rng.beta(2, 2, SHAPE),
        "free": rng.normal(size=(*SHAPE, 20)),
    }
    bounds = dict.fromkeys(draws, (0, None)) | {"capped": (0, 100), "shifted": (1, None), "chance": (0, 1)}
    assert notes(draws, bounds | {"free": None}) == []


def test_even_draws(rng):
    (note,) = notes({"a": rng.uniform(1, 3, SHAPE), "b": rng.uniform(1, 2, SHAPE) + 0.5}, {"a": (1, 3), "b": (1, 3)})
    assert "of a fill the bounds evenly" in note


def test_other_supports_and_poor_draws_get_no_notes(rng):
    draws = {"angle": rng.random(SHAPE), "n": rng.integers(0, 1000, SHAPE), "w": rng.dirichlet([1, 1], SHAPE)}
    assert notes(draws, {"angle": mk.Periodic(0, 1), "n": mk.Integer(0, 999), "w": mk.Simplex()}) == []
    stuck = np.repeat(rng.normal(size=(4, 1)), 1000, axis=1)
    assert notes({"a": stuck, "b": stuck}) == []
    target = mk.Target(lambda x: 0.0, np.zeros(2))
    assert notes_on_draws(target, np.empty((4, 0, 2))) == notes_on_draws(target, np.full((*SHAPE, 2), np.nan)) == []


def test_ridges(rng):
    a, b, c, d, noise = rng.normal(size=(5, *SHAPE))
    (note,) = notes({"a": a, "b": b, "c": 1e-9 * (0.01 * noise - a)})
    assert note.startswith("a and c are so correlated")
    (note,) = notes({"a": np.exp(a), "b": np.exp(0.01 * noise - a)})
    assert note.startswith("a and b are")
    first, second = notes({"a": a, "b": b, "c": a + b, "d": d, "e": d, "f": c})
    assert first.startswith("a, b and c are")
    assert second.startswith("d and e are")
    assert notes({"a": a, "b": a + 0.3 * noise}) == []


def test_modes_and_paths_are_not_ridges(rng):
    assert notes({"x": rng.normal(size=(*SHAPE, 3)) + 100 * rng.integers(2, size=(*SHAPE, 1))}) == []
    assert notes({"x": rng.normal(size=(*SHAPE, 150)).cumsum(axis=-1) + 30 * rng.normal(size=(*SHAPE, 1))}) == []


@mk.model
def hierarchy(m):
    mu = m.param("mu", mk.dist.Normal(0, 5))
    tau = m.param("tau", mk.dist.LogNormal(0, 0.1))
    m.param("z", mk.dist.Normal(0, 1), shape=3)
    m.param("theta", mk.dist.Normal(mu, 4 * tau), shape=2)
    m.param("beta", mk.dist.Normal(0, 3), shape=2)
    m.param("share", mk.dist.Uniform(0, 1))
    m.param("inner", mk.dist.Uniform(0, tau))


def test_a_parameter_that_looks_like_its_prior(rng):
    draws = {
        "mu": rng.normal(0, 0.1, SHAPE),
        "tau": rng.normal(1, 0.01, SHAPE),
        "z": rng.normal(size=(*SHAPE, 3)),
        "theta": rng.normal(0, 4, (*SHAPE, 2)),
        "beta": rng.normal(0, 3, (*SHAPE, 2)),
        "share": rng.random(SHAPE),
        "inner (relative to its bounds)": rng.beta(5, 5, SHAPE),
    }
    (note,) = notes(draws, target=hierarchy())
    assert "of beta and share look like the prior" in note
    draws["beta"][..., 1] /= 2
    (note,) = notes(draws, target=hierarchy())
    assert "of share look like the prior" in note
