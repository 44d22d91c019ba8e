"""What all processes share: seeds, steps for a filter, plots, and inference from an observed path."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import targets
from mcmckit.errors import InputError
from mcmckit.targets import _jit
from tests.exact import assert_average

# Each is built from a number between 0 and 1.
FAMILIES = {
    "walk": lambda p: targets.RandomWalk(p=p),
    "box": lambda p: targets.RandomWalk(0, p, 2, -2, 3, "reflect"),
    "ruin": lambda p: targets.RandomWalk(0, p, 1, -9, 3),
    "chain": lambda p: targets.MarkovChain([[p, 1 - p, 0], [0.2, 0.3, 0.5], [0.5, 0, 0.5]]),
    "jumps": lambda p: targets.ContinuousMarkovChain([[0, p], [1, 0]]),
    "hidden": lambda p: targets.HiddenMarkov([[p, 1 - p], [0.5, 0.5]], np.eye(2), [1, 0]),
    "branching": lambda p: targets.Branching([p / 2, 1 - p, p / 2], 5),
    "poisson": lambda p: targets.PoissonProcess(p),
    "thinned": lambda p: targets.PoissonProcess(lambda t: p * np.cos(t) ** 2, 1),
    "integrated": lambda p: targets.PoissonProcess(lambda t: p / (1 + t), 1, cumulative=lambda t: p * np.log1p(t)),
    "brownian": lambda p: targets.BrownianMotion(1, p, dim=2),
    "geometric": lambda p: targets.GeometricBrownianMotion(0.1, p, 2),
    "ornstein": lambda p: targets.OrnsteinUhlenbeck(p, 3),
    "sde": lambda p: targets.SDE(lambda x, t: np.sin(t) - p * x, lambda x, t: 1, 2, step=1),
}
AS_WRITTEN = {"jumps", "hidden", "branching", "thinned"}
each_family = pytest.mark.parametrize("name", FAMILIES)


@mk.model
def watched(m, family, data, low=0):
    m.observe("path", family(m.param("p", mk.dist.Uniform(low, 1))), data)


@each_family
@pytest.mark.parametrize(("paths", "steps"), [(1, 2500), (40, 150)])
def test_one_seed_gives_the_same_paths_without_numba(name, paths, steps, monkeypatch):
    first, other = (FAMILIES[name](0.4).simulate(np.arange(steps), paths, seed).values for seed in (1, 2))
    monkeypatch.setattr(_jit, "has_numba", lambda: False)
    assert np.array_equal(first, FAMILIES[name](0.4).simulate(np.arange(steps), paths, 1).values)
    assert not np.array_equal(first, other)


@each_family
def test_advancing_in_stages_has_the_law_of_a_simulation(name):
    process, rng = FAMILIES[name](0.4), np.random.default_rng(1)
    staged = process._advance(process._advance(process._initial(4000, rng), 0, 1, rng), 1, 3, rng)
    direct = process.simulate([3], 4000, rng).values[:, 0]
    for power in (1, 2):
        assert_average((staged**power - direct**power).reshape(4000, -1).sum(axis=1), 0)


@each_family
def test_a_model_scores_a_path_and_refuses_invalid_parameters(name):
    family = FAMILIES[name]
    data = family(0.4).simulate(np.arange(12), 3, seed=1).values
    model = watched(family, data, low=-0.5)
    with np.errstate(all="ignore"):
        valid, invalid = (model.log_density(p=p) for p in np.array([0.3, -0.3]))
    assert valid == pytest.approx(family(0.3).log_density(data).sum() - np.log(1.5))
    assert name == "sde" or not invalid > -np.inf


@each_family
def test_densities_compile_or_say_that_they_do_not(name):
    jax = pytest.importorskip("jax")
    from mcmckit.evaluation.tracing import trace

    model = watched(FAMILIES[name], FAMILIES[name](0.4).simulate(np.arange(12), 2, seed=1).values)
    compiled = jax.jit(jax.value_and_grad(lambda p: trace(model.log_density, (), {"p": p}, lambda out: (out, {}))[0]))
    with jax.enable_x64(True):
        if name in AS_WRITTEN:
            with pytest.raises(mk.errors.CompileError):
                compiled(0.3)
            return
        value, slope = compiled(np.float64(0.3))
    with np.errstate(all="ignore"):
        low, middle, high = (model.log_density(p=p) for p in 0.3 + np.array([-1e-6, 0, 1e-6]))
    assert [float(value), float(slope)] == pytest.approx([middle, (high - low) / 2e-6], rel=1e-5)


def exact_posteriors():
    states = targets.MarkovChain([[0.7, 0.3], [0.3, 0.7]]).simulate(60, 2, seed=1).values
    stays = (np.diff(states) == 0).sum()
    yield lambda p: targets.MarkovChain([[p, 1 - p], [1 - p, p]]), states, stats.beta(1 + stays, 121 - stays)
    yield lambda p: targets.PoissonProcess(p).at([3, 50, 100]), [1, 9, 20], stats.gamma(21, scale=0.01)
    drift = stats.norm(np.log(5000 / 100) / 8 + 0.02, 0.2 / 8**0.5)
    yield lambda p: targets.GeometricBrownianMotion(p, 0.2, 100).at([1, 2.5, 8]), [150, 400, 5000], drift
    seen = [0, np.nan, 1, 1, 0, np.nan, 1]
    yield lambda p: targets.HiddenMarkov([[p, 1 - p]] * 2, np.eye(2), [p, 1 - p]), seen, stats.beta(3, 4)


@pytest.mark.parametrize(("family", "data", "exact"), list(exact_posteriors()))
def test_inference_finds_the_exact_posterior(family, data, exact):
    model = watched(family, data)
    result = mk.sample(model, draws=1000, seed=1, diagnose=False, progress=False)
    batches = result.draws["p"].reshape(40, -1)
    assert_average(batches.mean(axis=1), exact.mean())
    assert_average(((batches - exact.mean()) ** 2).mean(axis=1), exact.var())
    assert family(0.5)._draw((2, *np.shape(data)), np.random.default_rng(1)).shape == (2, *np.shape(data))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: targets.BrownianMotion().simulate(10), "list of times"),
        (lambda: targets.BrownianMotion().simulate([0, 2, 1]), r"times\[2\]"),
        (lambda: targets.BrownianMotion().simulate(np.arange(10**4), 10**10), "GB"),
        (lambda: targets.RandomWalk().simulate(10**14), "GB"),
        (lambda: targets.RandomWalk().simulate([0, 0.5]), "moves in steps"),
        (lambda: targets.RandomWalk().simulate(3, uniforms=[0.5]), r"\(1, 3\)"),
        (lambda: targets.RandomWalk(lower=1), "between"),
        (lambda: targets.OrnsteinUhlenbeck(-1), "rate is -1"),
        (lambda: targets.OrnsteinUhlenbeck().log_density(np.zeros((9, 1))), "many paths of one value"),
        (lambda: targets.OrnsteinUhlenbeck().log_density([0, 1], [0, 1, 2]), "3 times"),
        (lambda: watched(FAMILIES["ornstein"], [0, np.nan, 1]), "partly missing"),
        (lambda: watched(FAMILIES["chain"], [0, 3, 1]), "outside the support"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_plot_and_xarray():
    process = targets.BrownianMotion([1, -1])
    paths = process.simulate([0, 1, 3], 50, seed=1)
    figure = paths.plot(paths=4)
    assert [len(panel.lines) for panel in figure.axes] == [5, 5]
    assert figure.axes[1].lines[-1].get_ydata() == pytest.approx([0, -1, -3])
    assert np.array_equal(paths.to_xarray().sel(time=3, state=1), paths.values[:, 2, 1])
    labelled = targets.MarkovChain([[0, 1], [1, 0]], labels=["$a^$", "b"]).simulate(2)
    figure, panel = plt.subplots()
    assert labelled.plot(axes=panel) is figure
    figure.canvas.draw()
    assert labelled.to_xarray().label.values.tolist() == [["$a^$", "b", "$a^$"]]
    plt.close("all")
