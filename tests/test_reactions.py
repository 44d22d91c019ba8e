"""Reading reactions, and simulating them."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import mcmckit as mk
from mcmckit.targets import SIR, BirthDeath, LotkaVolterra, MM1Queue, ReactionNetwork, _gillespie, _jit

LIMIT = 4.5  # Standard errors: a chance of 7e-6 for each comparison.


def assert_mean(draws, mean):
    assert (np.abs(draws.mean(axis=0) - mean) < LIMIT * draws.std(axis=0) / np.sqrt(len(draws))).all()


@pytest.mark.parametrize("paths", [150, pytest.param(20_000, marks=pytest.mark.slow)])
def test_textbook_peak(paths):
    if paths > 150:
        pytest.importorskip("numba")
    sir, rng = SIR(0.5, 0.2), np.random.default_rng(1)
    peaks = np.array([sir.simulate_events(60, rng).values[0, :, 1].max() for _ in range(paths)])
    assert_mean(peaks, 248.6)
    assert_mean((peaks - 248.6) ** 2, 23.8**2)


def test_textbook_final_susceptible():
    values = SIR(0.5, 0.2).simulate([0, 60], 5000, seed=1).values
    assert (values[:, 0] == (990, 10, 0)).all() and (values.sum(axis=2) == 1000).all()
    assert_mean(values[:, 1, 0], 107.7)


@pytest.mark.parametrize("equation", ["2 X -> Y", "2X->Y", "X + X → Y", " 2*X --> 1 Y "])
def test_pairs(equation):
    network, rng = ReactionNetwork([(equation, 0.5)], {"X": 9, "Y": 0}), np.random.default_rng(1)
    assert (network.simulate([1e3], 100, rng).values == (1, 4)).all()
    assert_mean(np.array([network.simulate_events(1e3, rng).events[0][0] for _ in range(500)]), 1 / 18)


def test_names_that_overlap():
    network = ReactionNetwork([("S + 2S1 -> 3SS", 1)], {"SS": 0, "S": 1, "S1": 2})
    paths = network.simulate([0, 100], seed=1)
    assert paths.values.tolist() == [[[0, 1, 2], [3, 0, 0]]] and paths.names == ("SS", "S", "S1")


def one(rate=1, equation="X ->", start=5, **options):
    return ReactionNetwork([(equation, rate)], {"X": start}, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: one(equation="X -> Z"), "unknown species 'Z'"),
        (lambda: one(equation="X <-> 2 X"), "reversible"),
        (lambda: one(equation="X = 2 X"), "one arrow"),
        (lambda: one(equation="1.5 X ->"), "Can't read '1.5 X'"),
        (lambda: one(equation="X + -> "), "Can't read"),
        (lambda: one(equation="X -> X"), "changes nothing"),
        (lambda: one(-1), "rate of 'X ->' must be at least 0"),
        (lambda: one(np.nan), "finite"),
        (lambda: one([1, 2]), "one number"),
        (lambda: one("1"), "one number"),
        (lambda: one(start=2.5), "start of X"),
        (lambda: one(start=-1), "start of X"),
        (lambda: one(tau=0), "tau"),
        (lambda: one(tau=1e-12).simulate([1]), "leaps"),
        (lambda: one(lambda x, t: t), "depends on time"),
        (lambda: one(lambda x: x["t"]).simulate([1]), "asked for 't'"),
        (lambda: one(lambda x: -1).simulate([1]), "is -1.0 at {'X': 5}"),
        (lambda: one(lambda x: np.nan).simulate([1]), "is nan"),
        (lambda: one(lambda x: None).simulate([1]), "Return one number"),
        (lambda: one().simulate(np.arange(1e5), 10**9), "GB"),
        (lambda: ReactionNetwork(["X ->"], {"X": 1}), "list of pairs"),
        (lambda: ReactionNetwork([("X ->", 1)], [1]), "dict"),
        (lambda: SIR(-1, 1), "beta"),
        (lambda: SIR(1, 1, (9, 1)), "three counts"),
        (lambda: BirthDeath(lambda x: 1, 1), "use ReactionNetwork"),
        (lambda: MM1Queue(2, 1).stationary(0), "never settles"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mk.MCMCKitError, match=message):
        call()


def test_custom_propensity_is_never_stale():
    """P is made while a gene, which the reaction doesn't consume, is on."""
    network = ReactionNetwork([("G ->", 1), ("-> P", lambda x: 5 * x["G"])], {"G": 1, "P": 0})
    assert_mean(network.simulate([2], 4000, seed=1).values[:, 0, 1], 5 * (1 - np.exp(-2)))
    assert network.mean(2)[1] == pytest.approx(5 * (1 - np.exp(-2)))


def test_custom_propensity_needs_its_reactants():
    assert (one(lambda x: 3).simulate([100], 50, seed=1).values == 0).all()


@pytest.mark.parametrize("numba", [True, False])
@pytest.mark.parametrize("paths", [1, 100])
@pytest.mark.parametrize(
    ("network", "limit"),
    [
        (one(equation="2 X -> 3 X", max_events=6000), "max_events = 6,000"),
        (one(equation="X -> 2 X", tau=0.5), r"2\*\*53"),
        (one(1e308, "X -> 2 X"), "finite propensities"),
    ],
)
def test_explosion(monkeypatch, network, limit, paths, numba):
    if not numba:
        monkeypatch.setattr(_jit, "has_numba", lambda: False)
    with pytest.raises(OverflowError, match=limit) as caught:
        network.simulate([1000], paths, seed=1)
    assert isinstance(caught.value, mk.MCMCKitError)


CHAIN = ReactionNetwork([(f"2 X{i} -> X{i + 1}", 0.2) for i in range(9)], {f"X{i}": 8 for i in range(10)})


@pytest.mark.parametrize(
    "network", [CHAIN, SIR(2, 0.5, (60, 2, 0)), MM1Queue(3, 4), LotkaVolterra(1, 0.05, 1, (20, 20)), SIR(2, 1, tau=0.5)]
)
def test_same_paths_by_every_route(monkeypatch, network):
    def paths():
        return network.simulate([0, 0.5, 0.501, 3], 150, seed=1).values, network.simulate_events(3, seed=1).times

    first = paths()
    for module, name, value in [
        (_gillespie, "_THREADED", 10**9),
        (_jit, "has_numba", lambda: False),
        (_gillespie, "_SCOUT", 3),
        (_gillespie, "_ABREAST", 10**9),
    ]:
        monkeypatch.setattr(module, name, value)
        for got, wanted in zip(paths(), first, strict=True):
            np.testing.assert_array_equal(got, wanted)


def test_events_are_the_path_on_the_grid():
    sir, grid = SIR(2, 0.5, (60, 5, 0)), np.linspace(0, 5, 21)
    events = sir.simulate_events(5, seed=1)
    seen = events.values[:, np.searchsorted(events.times, grid, "right") - 1]
    np.testing.assert_array_equal(seen, sir.simulate(grid, seed=1).values)


def test_advance_in_pieces():
    process, rng = BirthDeath(1, 1.2, 20), np.random.default_rng(1)
    first = process._initial(4000, rng)
    last = process._advance(process._advance(first, 0, 1, rng), 1, 2.5, rng)
    assert (first == 20).all()
    assert_mean(last, 20 * np.exp(-0.5))


def test_memory_does_not_grow_with_events():
    queue = MM1Queue(1, 2)
    queue.simulate([1])
    tracemalloc.start()
    try:
        queue.simulate([5000], seed=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30_000  # The times of its 10,000 events would take 80,000.


def test_leaps_have_eulers_mean():
    values = one(start=10**9, tau=0.1).simulate([0.3, 1], 2000, seed=1).values[..., 0]
    assert_mean(values, 1e9 * 0.9 ** np.array([3, 10]))


def test_leaps_never_go_negative():
    network = ReactionNetwork([("2 X -> Y", 1), ("X ->", 5), ("Y -> X", 0.02)], {"X": 31, "Y": 0}, tau=0.5)
    assert network.simulate(np.arange(20), 2000, seed=1).values.min() == 0
    assert_mean(one(start=10, tau=2).simulate([2], 4000, seed=1).values, 10 * np.exp(-2))


def test_final_size():
    np.testing.assert_allclose(SIR(3, 1, (2, 1, 0)).final_size(), [1 / 3, 1 / 6, 1 / 2])
    sir = SIR(1.5, 1, (12, 2, 1))
    cases = 12 - sir.simulate([1e3], 10_000, seed=1).values[:, 0, 0]
    assert stats.chisquare(np.bincount(cases), 10_000 * sir.final_size()).pvalue > 1e-4


@pytest.mark.parametrize(("birth", "death"), [(1, 0.5), (1, 1), (0.5, 1), (0, 1)])
def test_birth_death(birth, death):
    process = BirthDeath(birth, death, 3)
    states, chances = process.chances(2)
    assert process.extinction_probability(2) == pytest.approx(chances[0])
    assert process.extinction_probability() == pytest.approx(process.extinction_probability(1e9))
    assert process.mean(2) == pytest.approx(3 * np.exp(2 * (birth - death)))
    assert process.variance(2) == pytest.approx(chances @ states**2 - process.mean(2) ** 2)
    assert_mean(process.simulate([2], 4000, seed=1).values == 0, chances[0])


def test_queue():
    queue = MM1Queue(1, 2)
    lengths = queue.simulate([100], 4000, seed=1).values
    assert_mean(lengths == np.arange(4), [1 / 2, 1 / 4, 1 / 8, 1 / 16])
    np.testing.assert_allclose(queue.stationary([-1, 0, 0.5, 3]), [0, 1 / 2, 0, 1 / 16])
    assert queue.mean(200) == pytest.approx(1) and queue.stationary_mean() == 1


def test_lotka_volterra_has_no_drift_at_equilibrium():
    rest = LotkaVolterra().equilibrium()
    np.testing.assert_allclose(rest, [120, 200])
    assert_mean(LotkaVolterra(start=rest.round()).simulate([0.05], 4000, seed=1).values[:, 0], rest)
