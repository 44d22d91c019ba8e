"""Walks, Markov chains, hidden Markov models and branching, against exact answers."""

import itertools

import numpy as np
import pytest
from scipy import sparse, stats

from mcmckit import dist, targets
from mcmckit.errors import InputError
from mcmckit.targets import _jit
from tests.exact import assert_average

MATRIX = np.array([[0.5, 0.3, 0.2], [0.1, 0.6, 0.3], [0.4, 0.1, 0.5]])
WITH_ZEROS = np.array([[0.7, 0.3, 0], [0, 0.6, 0.4], [0.2, 0, 0.8]])
EMISSION, INITIAL = np.array([[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]]), np.array([0.2, 0.5, 0.3])


@pytest.fixture(params=["numba", "plain"])
def either(request, monkeypatch):
    if request.param == "numba":
        pytest.importorskip("numba")
    else:
        monkeypatch.setattr(_jit, "has_numba", lambda: False)


def test_worked_walk():
    paths = targets.RandomWalk(5, lower=0, upper=10).simulate(8, uniforms=[0.2, 0.7, 0.1, 0.3, 0.4, 0.2, 0.1, 0.9])
    assert paths.values.tolist() == [[5, 4, 5, 4, 3, 2, 1, 0, 0]]


def test_absorbing_walk():
    walk = targets.RandomWalk(5, lower=0, upper=10)
    assert (walk.hitting_chance(10), walk.mean_hitting_time()) == pytest.approx((0.5, 25))
    assert walk.mean_hitting_time(10) == np.inf
    paths = walk.simulate(400, 4000, seed=1)
    assert_average(paths.values[:, -1] == 10, 0.5)
    assert_average(paths.hitting_times([0, 10]), 25)


def test_hitting_with_bias_and_open_ends():
    assert targets.RandomWalk(3, 0.6, lower=0, upper=8).hitting_chance(8) == pytest.approx(
        (1 - 1.5**-3) / (1 - 1.5**-8)
    )
    assert targets.RandomWalk(3, 0.6, lower=0).hitting_chance() == pytest.approx(1.5**-3)
    assert targets.RandomWalk(p=0.6).mean_hitting_time(4) == pytest.approx(20)
    assert targets.RandomWalk(lower=0, boundary="reflect").mean_hitting_time(7) == pytest.approx(49)


def test_reflecting_walk():
    walk = targets.RandomWalk(p=0.4, lower=0, boundary="reflect")
    values = walk.simulate(30, 4000, seed=1).values
    assert set(values[:, 1:][values[:, :-1] == 0]) == {1}
    assert_average(values[:, -1], mean := walk.mean(30)[-1])
    assert_average((values[:, -1] - mean) ** 2, walk.variance(30)[-1])


def test_walk_on_the_plane():
    x, y = targets.RandomWalk(dim=2).simulate(20, 20_000, seed=1).values.T
    assert_average((2 * x + 3 * y**2).sum(axis=0), 3 * 20 * 21 / 4)


@pytest.mark.parametrize(
    ("process", "states", "times"),
    [
        (targets.RandomWalk(1, 0.3, lower=0, upper=3), range(4), [1, 2, 3]),
        (targets.RandomWalk(1, 0.3, lower=0, upper=2, boundary="reflect"), range(3), [1, 2, 3]),
        (targets.RandomWalk(0, 0.3), range(-5, 6), [2, 5]),
        (targets.RandomWalk(0, [0.3, 0.6], 2, upper=1), list(itertools.product(range(-2, 2), repeat=2)), [1, 2]),
        (targets.MarkovChain(WITH_ZEROS, 1), range(3), [1, 2, 5]),
        (targets.MarkovChain(sparse.csr_matrix(WITH_ZEROS), 1), range(3), [1, 2, 5]),
        (targets.ContinuousMarkovChain([[0, 1, 2], [0.5, 0, 1], [0, 0, 0]]), range(3), [0.2, 0.3, 1]),
        (targets.ContinuousMarkovChain(sparse.csr_array(MATRIX - np.eye(3)), 2), range(3), [1, 2.5]),
        (targets.HiddenMarkov(MATRIX, EMISSION, INITIAL), range(2), [0, 1, 4]),
        (targets.Branching([0.3, 0.2, 0.5]), range(5), [1, 2]),
    ],
)
def test_paths_come_as_often_as_their_density_says(process, states, times):
    every = np.array(list(itertools.product(states, repeat=len(times))))
    chances = np.exp(process.log_density(every, times))
    assert chances.sum() == pytest.approx(1)
    values = process.simulate(times, 10_000, seed=1).values
    counts = np.array([(values == path).reshape(len(values), -1).all(axis=1).sum() for path in every])
    assert stats.chisquare(counts[chances > 0], 10_000 * chances[chances > 0]).pvalue > 1e-4


def test_worked_chains():
    chain = targets.MarkovChain([[0.9, 0.1], [0.3, 0.7]], "dry", labels=["dry", "wet"])
    assert chain.simulate(2, uniforms=[0.95, 0.25]).values.tolist() == [[0, 1, 0]]
    assert chain.stationary() == pytest.approx([0.75, 0.25])
    assert chain.log_density(["wet", "wet", "dry"]) == pytest.approx(np.log(0.7 * 0.3))
    assert chain.mean_hitting_time("wet") == pytest.approx(10)
    other = targets.MarkovChain([[0.9, 0.1], [0.4, 0.6]])
    assert other.stationary() == pytest.approx([0.8, 0.2])
    assert_average(other.occupancy(other.simulate(np.arange(50, 1000), 100, seed=1))[:, 0], 0.8)
    assert targets.MarkovChain(MATRIX).occupancy([0] * 2 + [1] * 5 + [2] * 3) == pytest.approx([0.2, 0.5, 0.3])


def test_stationary_laws():
    with pytest.raises(InputError, match="not unique"):
        targets.MarkovChain(np.eye(2)).stationary()
    assert targets.MarkovChain([[0, 1], [1, 0]]).stationary() == pytest.approx([0.5, 0.5])
    assert targets.MarkovChain([[0.5, 0.5], [0, 1]]).stationary() == pytest.approx([0, 1])
    assert targets.MarkovChain([[1, 1e-20], [3e-20, 1]]).stationary() == pytest.approx([0.75, 0.25])
    queue = targets.ContinuousMarkovChain(sparse.diags_array([[2.0] * 4999, [1.0] * 4999], offsets=[-1, 1]))
    assert queue.stationary()[:20] == pytest.approx(0.5 ** np.arange(1, 21))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_chances_are_checked_by_index(form):
    targets.MarkovChain(form(MATRIX.astype(np.float32)))
    for row, message in (([0.5, 0.48], "Row 1"), ([np.nan, 1], r"\[1, 0\]"), ([1.1, -0.1], r"\[1, 1\]")):
        with pytest.raises(InputError, match=message):
            targets.MarkovChain(form([[0.5, 0.5], row]))


def test_jumps_in_continuous_time():
    chain = targets.ContinuousMarkovChain([[-2, 2], [1, -1]])
    assert chain.chances([0.4])[0, 1] == pytest.approx(2 / 3 * (1 - np.exp(-1.2)))
    assert chain.events_log_density([0, 1, 0], [0, 1, 1.5], 3) == pytest.approx(np.log(2) - 2 * 2.5 - 0.5)
    paths = chain.simulate([1, 20], 500, seed=1, events=True)
    assert_average([events[0] for events in paths.events], 0.5)
    assert [len(events) % 2 for events in paths.events] == paths.values[:, -1].tolist()
    with pytest.raises(InputError, match="use MarkovChain"):
        targets.ContinuousMarkovChain(MATRIX)


@pytest.mark.parametrize("matrix", [MATRIX, WITH_ZEROS])
@pytest.mark.parametrize("kind", ["matrix", "together", "list"])
@pytest.mark.parametrize("missing", [[], [0, 3]])
def test_hidden_markov_equals_the_sum_over_all_paths(either, matrix, kind, missing):
    seen, means = np.array([0, 1, 1, 0, 1, 1]), [-1, 0.3, 2]
    emission = {"matrix": EMISSION, "together": dist.Normal(means, 1), "list": [dist.Normal(m, 1) for m in means]}[kind]
    weights = EMISSION[:, seen].T if kind == "matrix" else stats.norm.pdf(seen[:, None], means)
    observed = seen.astype(float)
    observed[missing], weights[missing] = np.nan, 1
    every = np.array(list(itertools.product(range(3), repeat=6)))
    joint = INITIAL[every[:, 0]] * matrix[every[:, :-1], every[:, 1:]].prod(1) * weights[range(6), every].prod(1)
    model = targets.HiddenMarkov(matrix, emission, INITIAL)
    assert model.log_density(observed) == pytest.approx(np.log(joint.sum()), rel=1e-12)
    assert model.smooth(observed) == pytest.approx(np.tensordot(joint, np.eye(3)[every], 1) / joint.sum())
    assert model.most_likely_path(observed).tolist() == every[joint.argmax()].tolist()


def test_a_state_that_underflows_comes_back(either):
    model = targets.HiddenMarkov(np.eye(2), [[1, 0], [0.1, 0.9]], [0.5, 0.5])
    seen = np.append(np.zeros(10**6, int), 1)
    assert model.log_density(seen) == pytest.approx(np.log(0.45) + 1e6 * np.log(0.1), rel=1e-10)
    assert model.smooth(seen[-1000:])[:, 1] == pytest.approx(1)
    never = targets.HiddenMarkov(np.eye(2), np.eye(2), [0.5, 0.5])
    assert never.log_density([0, 1, 0]) == -np.inf
    for decode in (never.smooth, never.most_likely_path):
        with pytest.raises(InputError, match="No hidden path"):
            decode([0, 1, 0])


def test_emissions_follow_the_hidden_states():
    means = np.array([[0, 1], [5, 6], [-4, 2]])
    laws = [dist.MultivariateNormal(mean, np.eye(2)) for mean in means]
    for emission, centres in ((laws, means), (dist.Normal(means[:, 0], 1), means[:, 0])):
        model = targets.HiddenMarkov(MATRIX, emission, INITIAL)
        paths = model.simulate(2000, 2, seed=1)
        assert_average(((paths.values - centres[paths.hidden]) ** 2).ravel(), 1)
        assert (model.most_likely_path(paths.values) == paths.hidden).mean() > 0.9
    replayed = targets.HiddenMarkov(MATRIX, EMISSION, INITIAL).simulate(1, uniforms=[0.1, 0.95, 0.6, 0.3])
    assert (replayed.hidden.tolist(), replayed.values.tolist()) == ([[0, 1]], [[1, 0]])


def test_branching():
    process = targets.Branching([0.25, 0.25, 0.5])
    assert process.mean(6) == pytest.approx(1.25 ** np.arange(7))
    assert process.extinction_probability() == pytest.approx(0.5)
    sizes = process.simulate([6, 100], 10_000, seed=1).values
    assert_average(sizes[:, 0], 1.25**6)
    assert_average((sizes[:, 0] - 1.25**6) ** 2, process.variance(6)[-1])
    assert_average(sizes[:, 0] == 0, process.extinction_probability(by=6))
    assert_average(sizes[:, 1] == 0, 0.5)
    assert process.simulate(2, uniforms=[0.9, 0.1, 0.3]).values.tolist() == [[1, 2, 1]]
    assert [targets.Branching(law).extinction_probability() for law in ([0.5, 0, 0.5], [0, 1], [1])] == [1, 0, 1]
    with pytest.raises(OverflowError, match="limit of 1e"):
        targets.Branching([0, 0, 1]).simulate(1000)


@pytest.mark.parametrize(("parents", "children"), [(3, 4), (5000, 3), (5000, 9999), (10**7, 6 * 10**6), (4, 9)])
def test_branching_density_far_into_the_tails(parents, children):
    found = targets.Branching(stats.binom.pmf(range(3), 2, 0.3)).log_density([parents, children])
    assert found == pytest.approx(stats.binom.logpmf(children, 2 * parents, 0.3), rel=1e-7)
