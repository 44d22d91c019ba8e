"""NUTS is invariant, is the same with NumPy and compiled, and is true about what it spent and met."""

import numpy as np
import pytest

import mcmckit as mk
from mcmckit.evaluation import tree
from mcmckit.evaluation.evaluator import Evaluator
from tests.test_invariance import LEVEL, gradient, least_p_value, log_density

QUIET = {"seed": 1, "diagnose": False, "progress": False}
SKEWED = mk.Target(log_density, [1, 0, 0.5], bounds=[(0, None), None, (0, 1)], gradient=gradient, vectorized=True)


def normal(covariance):
    precision = np.linalg.inv(covariance)
    return mk.Target(
        lambda x: -((x @ precision) * x).sum(axis=1) / 2,
        np.ones(len(precision)),
        gradient=lambda x: -x @ precision,
        vectorized=True,
    )


@pytest.fixture(params=[False, pytest.param(True, marks=pytest.mark.slow)], ids=["numpy", "compiled"])
def compile(request):
    if request.param:
        pytest.importorskip("jax")
    return request.param


@pytest.mark.parametrize(
    ("sampler", "slope"),
    [(mk.NUTS(), gradient), (mk.NUTS(0.55, max_depth=2), None), (mk.NUTS(max_depth=4), lambda x: 0.6 * gradient(x))],
    ids=["given gradient", "differences", "inexact gradient"],
)
def test_invariance(sampler, slope):
    assert least_p_value(sampler, gradient=slope) > LEVEL


def test_always_taking_the_newest_leaf_is_caught(monkeypatch):
    honest = tree.Grower._uniform
    monkeypatch.setattr(tree.Grower, "_uniform", lambda self, keys, at: honest(self, keys, at) * (at % 3 == 0))
    assert least_p_value(mk.NUTS(0.6, max_depth=3)) < LEVEL


def test_compiled_trees_are_numpys_trees():
    pytest.importorskip("jax")
    with np.errstate(all="ignore"):
        evaluator = Evaluator(SKEWED)
        kernel = mk.NUTS()._warm_up(evaluator, 4, 40, np.random.default_rng(0))
        start, blocks = kernel.state, []
        for kernel.update.evaluator in (evaluator, Evaluator(SKEWED, compile=True)):
            kernel.move_to(start)
            before = kernel.update.evaluator.budget.evaluations
            blocks.append(kernel.advance(40, 40, np.random.default_rng(1)))
            assert kernel.update.evaluator.budget.evaluations - before == blocks[-1].stats["n_steps"].sum() + 4
    np.testing.assert_allclose(blocks[0].states.values, blocks[1].states.values, rtol=1e-5)
    assert blocks[0].stats.keys() == {"diverging", "energy", "tree_depth", "n_steps", "step_size", "acceptance_rate"}
    for name, stat in blocks[0].stats.items():
        np.testing.assert_allclose(stat, blocks[1].stats[name], rtol=1e-5)


def test_a_run_is_right_and_its_statistics_agree():
    result = mk.sample(SKEWED, sampler=mk.NUTS(0.9), draws=400, warmup=150, compile=False, **QUIET)
    stats, errors = result.sample_stats, list(result.report.mcse_mean.values())
    assert (np.abs(result.draws["x"].mean(axis=(0, 1)) - [3, 0, 2 / 7]) < 4 * np.array(errors)).all()
    assert (2 ** (stats["tree_depth"] - 1) <= stats["n_steps"]).all()
    assert (stats["n_steps"] < 2 ** stats["tree_depth"]).all()
    assert result.acceptance_rate == pytest.approx(stats["acceptance_rate"].mean())
    assert result.acceptance_rate == pytest.approx(0.9, abs=0.07)


def test_a_wall_is_no_divergence_and_nan_is_counted(compile):
    def half(x):
        return np.where(x > 0, -x * x / 2, np.nan)

    with np.errstate(all="ignore"):
        evaluator = Evaluator(mk.Target(half, 1.0, vectorized=True), compile=compile)
        kernel = mk.NUTS()._warm_up(evaluator, 4, 40, np.random.default_rng(0))
        evaluator.nan_count = 0
        block = kernel.advance(50, 50, np.random.default_rng(1))
    assert block.states.values.min() > 0 and len(np.unique(block.states.values)) > 50
    assert evaluator.nan_count > 0 and not block.stats["diverging"].any()


def test_the_budget_is_kept_and_the_draws_so_far_begin_the_full_run(compile):
    def with_extra(x):
        return -x @ x / 2, {"twice": 2 * x[0]}

    options = {"sampler": mk.NUTS(), "warmup": 20, "compile": compile, **QUIET}
    target = mk.Target(with_extra, np.ones(2), gradient=lambda x: -x)
    cut = mk.sample(target, draws=10_000, max_evaluations=7000, **options)
    assert 6800 < cut.evaluations <= 7000
    np.testing.assert_allclose(cut.draws["twice"], 2 * cut.draws["x"][..., 0])
    np.testing.assert_array_equal(mk.sample(target, draws=45, **options).draws["x"], cut.draws["x"][:, :45])


@pytest.mark.parametrize(
    ("correlation", "forced", "named"),
    [(0.99, None, ("dense", "low-rank")), (0.99, "diagonal", ("diagonal",)), (0, "dense", ("dense",))],
)
def test_the_metric_is_chosen_or_forced_and_named(correlation, forced, named):
    target = normal(correlation + (1 - correlation) * np.eye(3))
    result = mk.sample(target, sampler=mk.NUTS(metric=forced), warmup=60, draws=20, **QUIET)
    assert result.method.split()[3] in named
    assert (result.sample_stats["n_steps"].mean() > 8) == (forced == "diagonal")


def test_divergences_are_marked_and_bring_smaller_steps():
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        kernel = mk.NUTS()._warm_up(Evaluator(normal(np.eye(3))), 4, 100, rng)
        tuned = kernel.update.size
        assert kernel.revised(None, kernel.advance(20, 20, rng).stats, 0, rng) is None
        kernel.update.size = 100.0  # Leapfrog is unstable beyond 2.
        stats = kernel.advance(20, 20, rng).stats
        assert stats["diverging"].all()
        kernel.update.size = tuned
        careful = kernel.revised(None, stats, 0, rng)
        assert careful.remarks().tuning["step_size"] < tuned
        assert careful.advance(100, 100, rng).stats["acceptance_rate"].mean() == pytest.approx(0.95, abs=0.03)


def test_divergences_in_warm_up_raise_the_aim():
    with np.errstate(all="ignore"):
        smooth, funnel = (
            mk.NUTS(0.6, max_depth=3)._warm_up(Evaluator(target), 16, 160, np.random.default_rng(0)).update.aim
            for target in (normal(np.eye(3)), mk.targets.Funnel(3))
        )
    assert smooth == 0.6 < funnel


@pytest.mark.parametrize(
    "options", [{"target_acceptance": 1}, {"target_acceptance": "high"}, {"max_depth": 0}, {"metric": "full"}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(mk.MCMCKitError, match=next(iter(options))):
        mk.NUTS(**options)


def test_an_integer_is_refused():
    with pytest.raises(mk.MCMCKitError, match=r"k is discrete.*Gibbs"):
        mk.sample(lambda k, x: -x * x, {"k": 1, "x": 0}, bounds={"k": mk.Integer(0, 3)}, sampler=mk.NUTS())
