"""Slice and Gibbs are invariant, whatever the blocks; and what they share with NUTS."""

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit import proposals
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.samplers import slice as slicing
from mcmckit.warmup.blocks import narrowed
from tests.test_invariance import LEVEL, LogStep, least_p_value

MH, QUIET = mk.MetropolisHastings, {"seed": 1, "diagnose": False, "progress": False}
CHAINS, STEPS = 3000, 5
SAMPLERS = [mk.NUTS(), mk.Slice(), mk.Gibbs()]
CHANCES = np.array([0.35, 0.02, 0.43, 0.2])


def log_density(k, rate, y):
    """k is categorical, rate given k is Gamma(3 + k), and each y given those is normal about k / 2."""
    log_gamma = np.log([2, 6, 24, 120])[k]
    spread = ((y - k[..., None] / 2) ** 2).sum(axis=-1)
    return np.log(CHANCES)[k] - log_gamma + (3 + k) * np.log(rate) - rate - rate * spread / 2


BOUNDS = {"k": mk.Integer(0, 3), "rate": (0, None)}
TARGET = mk.Target(log_density, {"k": 0, "rate": 1.0, "y": np.zeros(2)}, bounds=BOUNDS, vectorized=True)


def draw_k(point, rng):
    return np.argmax(log_density(np.arange(4), point["rate"], point["y"]) + rng.gumbel(size=4))


def draw_rate(point, rng):
    return rng.gamma(4 + point["k"], 1 / (1 + ((point["y"] - point["k"] / 2) ** 2).sum() / 2))


def draw_y(point, rng):
    return rng.normal(point["k"] / 2, point["rate"] ** -0.5, 2)


def draw_both(point, rng):
    rate = rng.gamma(3 + point["k"])
    return {"rate": rate, "y": draw_y(point | {"rate": rate}, rng)}


def scale_rate(rate, rng):
    step = rng.normal(0, 0.6)
    return rate * np.exp(step), step


def least_p(sampler, compile=False):
    rng = np.random.default_rng(0)
    k = rng.choice(4, CHAINS, p=CHANCES)
    rate = rng.gamma(3 + k)
    exact = np.column_stack([k, rate, k[:, None] / 2 + rng.normal(size=(CHAINS, 2)) / np.sqrt(rate)[:, None]])
    with np.errstate(all="ignore"):
        evaluator = Evaluator(TARGET, compile=compile)
        kernel = sampler._warm_up(evaluator, 4, 40, rng)
        assert kernel.move_to(evaluator.at_values(exact, rng))
        end = kernel.advance(STEPS, STEPS, rng).states.take(slice(-CHAINS, None))
        np.testing.assert_allclose(end.log_density, evaluator(end.points).log_density, atol=1e-8)
    assert ((end.values != exact).mean(axis=0) > 0.1).all(), "a block that never moves is invariant too"
    k, rate, *y = end.values.T
    pivots = [stats.gamma(3 + k).cdf(rate), *(stats.norm.cdf((each - k / 2) * np.sqrt(rate)) for each in y)]
    counts = stats.chisquare(np.bincount(k.astype(int), minlength=4), CHAINS * CHANCES).pvalue
    return min(counts, *(stats.kstest(pivot, "uniform").pvalue for pivot in pivots)), kernel.remarks().problems


BLOCKS = {
    "defaults": {},
    "exact": {"k": draw_k, "rate": draw_rate, "y": draw_y},
    "joint exact": {("y", "rate"): draw_both},
    "two NUTS": {"y": mk.NUTS(), "rate": mk.NUTS()},
    "NUTS out of order": {("y", "rate"): mk.NUTS(max_depth=4), "k": MH(proposals.IntegerStep())},
    "own coordinates": {"rate": MH(scale_rate), "y": MH(proposals.RandomWalk(0.5)), "k": draw_k},
    "fitted": {("y", "k"): MH(proposals.LearnedMixture()), "rate": MH(proposals.CrankNicolson())},
    "fitted integer": {"k": MH(proposals.LearnedMixture()), ("rate", "y"): MH()},
    "gradients": {"y": MH(proposals.HMC()), "rate": MH([proposals.MALA(), proposals.DifferentialEvolution()])},
}


@pytest.mark.parametrize("name", BLOCKS)
def test_gibbs_is_invariant(name):
    p_value, problems = least_p(mk.Gibbs(BLOCKS[name]))
    assert p_value > LEVEL and not problems


@pytest.mark.slow
def test_gibbs_with_compiled_nuts_is_invariant():
    pytest.importorskip("jax")
    assert least_p(mk.Gibbs({("rate", "y"): mk.NUTS()}), compile=True)[0] > LEVEL


def test_a_dropped_hastings_term_is_caught():
    assert least_p(mk.Gibbs({"rate": MH(LogStep(0))}))[0] < LEVEL


def test_slice_is_invariant():
    assert least_p_value(mk.Slice()) > LEVEL
    assert least_p(mk.Slice())[0] > LEVEL


def test_slice_is_invariant_when_stepping_out_is_cut_short(monkeypatch):
    monkeypatch.setattr(slicing, "MAX_WIDTHS", 2)
    monkeypatch.setattr(slicing, "WIDTH", 2.5)
    assert least_p_value(mk.Slice()) > LEVEL


@pytest.mark.parametrize(
    "blocks",
    [
        {"y": lambda point, rng: rng.normal(point["k"] / 2, 1 / point["rate"], 2)},
        {"rate": lambda point, rng: rng.gamma(3 + point["k"])},
        {"k": lambda point, rng: rng.choice(4, p=CHANCES)},
    ],
    ids=["variance for deviation", "prior for conditional", "integer's prior"],
)
def test_a_wrong_conditional_is_reported(blocks):
    problem = mk.sample(TARGET, sampler=mk.Gibbs(blocks), warmup=0, draws=10, **QUIET).report.problems[0]
    assert (problem.kind, problem.parameter) == ("conditional", *blocks)


def test_a_whole_run_with_an_integer():
    result = mk.sample(TARGET, sampler=mk.Gibbs({"k": draw_k, "y": draw_y}), ess=400, compile=False, seed=1)
    assert result.method == "Gibbs (k: exact conditional; y: exact conditional; rate: Slice sampling)"
    mean = CHANCES @ np.arange(4)
    for name, exact in {"k": mean, "rate": 3 + mean}.items():
        assert abs(result.draws[name].mean() - exact) < 4 * result.report.mcse_mean[name]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"rat": mk.Slice()}, "Did you mean 'rate'"),
        ({"y": mk.Slice(), ("k", "y"): mk.Slice()}, "'y' twice"),
        ({0: mk.Slice()}, "parameter's name"),
        (["y"], "Give a dict"),
        ({"y": mk.Slice}, "Call it"),
        ({"y": proposals.RandomWalk()}, "MetropolisHastings"),
        ({"y": mk.Rejection()}, "mk.Slice"),
        ({("k", "y"): mk.NUTS()}, "k is discrete"),
        ({"y": lambda point, rng: 0.0}, r"conditional of y returned 0.0.*shape \(2,\)"),
        ({"y": lambda point, rng: point}, "only the parameters of its block"),
        ({"rate": lambda point, rng: -1.0}, "density is zero"),
    ],
)
def test_bad_blocks_are_named(blocks, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        mk.sample(TARGET, sampler=mk.Gibbs(blocks), **QUIET)


def test_a_block_of_a_normal_guess_has_the_exact_spreads():
    with np.errstate(all="ignore"):
        guess = proposals.Setting(Evaluator(mk.targets.CorrelatedNormal(4, 0.9)), np.random.default_rng(0))._guess
    covariance, columns = guess.mixture.basis @ guess.mixture.basis.T, np.array([3, 1])
    block = np.ix_(columns, columns)
    for conditional, exact in ((False, covariance[block]), (True, np.linalg.inv(np.linalg.inv(covariance)[block]))):
        cut = narrowed(guess, columns, conditional=conditional).mixture
        top = np.argmax(cut.weights)
        np.testing.assert_allclose(cut.basis @ cut.basis.T, exact)
        np.testing.assert_allclose(cut.inverses[top] @ cut.basis, np.eye(2), atol=1e-10)
        np.testing.assert_allclose(cut.log_volumes[top], np.linalg.slogdet(exact)[1] / 2)


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
def test_calls_are_counted_and_a_short_run_begins_a_long_one(sampler):
    calls = []

    def counted(x):
        calls.append(1)
        return -x @ x / 2

    options = {"sampler": sampler, "warmup": 20, "compile": False, **QUIET}
    long = mk.sample(counted, np.ones(2), draws=10_000, max_evaluations=9000, **options)
    assert 8900 < len(calls) == long.evaluations <= 9000
    short = mk.sample(counted, np.ones(2), draws=40, **options)
    np.testing.assert_array_equal(short.draws["x"], long.draws["x"][:, :40])


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
def test_an_improper_density_and_far_modes_are_not_called_converged(sampler):
    flat = mk.sample(lambda x: -(x[0] ** 2), np.zeros(2), sampler=sampler, draws=5, compile=False, **QUIET)
    assert "improper" in str(flat.report)

    def apart(x):
        return np.logaddexp(-x * x / 2, -((x - 60) ** 2) / 2)

    draws = mk.sample(apart, 0.5, sampler=sampler, warmup=20, draws=20, compile=False, **QUIET).draws["x"]
    assert draws.min() < 30 < draws.max()


@pytest.mark.parametrize("sampler", SAMPLERS, ids=repr)
def test_an_estimated_density_is_refused(sampler):
    evaluator = Evaluator(mk.targets.TwoWells())
    evaluator.written.noisy = True
    with pytest.raises(mk.MCMCKitError, match="needs the density itself"):
        sampler._warm_up(evaluator, 4, None, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [*SAMPLERS[:2], mk.Gibbs({"x": MH()})], ids=repr)
def test_validate_passes(sampler):
    validation = mk.validate(sampler, dim=2, seed=1)
    assert validation.passed and "Error" not in repr(validation)
