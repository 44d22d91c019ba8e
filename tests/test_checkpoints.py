import errno
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcmckit as mk
from mcmckit import dist, proposals, targets
from mcmckit.run.storage import checkpoint as checkpoint_module
from mcmckit.run.storage import frames
from mcmckit.warmup import mixture
from tests.exact import assert_moments

ROOT = Path(__file__).parents[1]
START, BOUNDS = {"a": 1.0, "b": [0.5, 0.5]}, {"a": (0, None)}


class Density:
    """Counts its calls, and can fail after so many."""

    def __init__(self, calls=np.inf, error=KeyboardInterrupt, shift=0.0):
        self.left, self.error, self.shift, self.calls = calls, error, shift, 0

    def __call__(self, a, b):
        self.calls += 1
        if self.calls > self.left:
            raise self.error
        return 3 * np.log(a) - a - a * np.sum((b - self.shift) ** 2) / 2, {"large": a > 3}


def run(density, **options):
    defaults = {"seed": 1, "draws": 150, "compile": False, "diagnose": False}
    return mk.sample(density, START, bounds=BOUNDS, **defaults | options)


def assert_same(result, expected):
    assert result.draws.keys() == expected.draws.keys() and result.sample_stats.keys() == expected.sample_stats.keys()
    for name, array in (expected.draws | expected.sample_stats).items():
        np.testing.assert_array_equal((result.draws | result.sample_stats)[name], array, strict=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(checkpoint_module, "MOST_UNSAVED", 200)


class Counting(mk.Proposal):
    """Its state is in no array that the checkpoint could know of."""

    def __init__(self):
        self.scales = [1.0]

    def propose(self, points, rng):
        return mk.Candidates(points + self.scales[-1] * rng.standard_normal(points.shape), 0.0)

    def tune(self, acceptance, gain):
        self.scales.append(self.scales[-1] * np.exp(gain * (acceptance - 0.3)))
        return self


SAMPLERS = {
    "default": None,
    "adaptive in place": mk.MetropolisHastings(Counting()),
    "HMC": mk.MetropolisHastings(proposals.HMC()),
    "rejection": mk.Rejection(),
    "NUTS": mk.NUTS(),
    "slice": mk.Slice(),
    "Gibbs": mk.Gibbs({"b": lambda point, rng: rng.normal(size=2) / np.sqrt(point["a"])}),
    "tempering": mk.ParallelTempering(),
    "SMC": mk.SMC(),
}


@pytest.mark.parametrize(
    "name", [*list(SAMPLERS)[:4], *(pytest.param(name, marks=pytest.mark.slow) for name in list(SAMPLERS)[4:])]
)
def test_every_sampler_carries_on_where_it_stopped(name, path):
    options = {"sampler": SAMPLERS[name], "warmup": 80}
    unbroken, spent = run(Density(), **options), 0
    for _ in range(4):
        broken = Density(unbroken.evaluations // 4)
        run(broken, checkpoint=path, **options)
        spent += broken.calls
    assert_same(run(last := Density(), checkpoint=path, **options), unbroken)
    assert_same(mk.load(path), unbroken)
    assert last.calls < 0.9 * unbroken.evaluations
    assert_same(run(again := Density(), checkpoint=path, **options), unbroken)
    assert again.calls < 10


@pytest.mark.parametrize(
    "sampler", [None, mk.MetropolisHastings(proposals.HMC()), pytest.param(mk.NUTS(), marks=pytest.mark.slow)]
)
def test_compiled_runs_carry_on_too(sampler, path):
    pytest.importorskip("jax")
    options = {"sampler": sampler, "seed": 1, "warmup": 50, "compile": True, "diagnose": False}
    mk.sample(targets.Banana(), draws=40, checkpoint=path, **options)
    assert_same(
        mk.sample(targets.Banana(), draws=100, checkpoint=path, **options),
        mk.sample(targets.Banana(), draws=100, **options),
    )


def test_a_particle_filter_carries_on(path):
    seen = targets.PartlyObserved
    options = {"seed": 1, "diagnose": False}

    def log_density(drift):
        return seen(targets.BrownianMotion(drift), lambda x: dist.Normal(x, 1), [1, 2]).log_density([1.0, 2.5])

    mk.sample(log_density, 0, draws=10, checkpoint=path, **options)
    assert_same(
        mk.sample(log_density, 0, draws=70, checkpoint=path, **options), mk.sample(log_density, 0, draws=70, **options)
    )


def test_a_finished_run_is_extended_and_keeps_its_seed(path):
    first = run(Density(), checkpoint=path, seed=None, draws=50, thin=3)
    longer = run(Density(), checkpoint=path, seed=None, draws=400, thin=3)
    assert_same(longer, run(Density(), seed=first.seed, draws=400, thin=3))
    precise = run(Density(), checkpoint=path, seed=None, draws=None, ess=3000, thin=3)
    assert precise.report.converged and precise.report.min_ess >= 3000
    np.testing.assert_array_equal(precise.draws["b"][:, :400], longer.draws["b"])
    assert str(mk.load(path).report) == str(precise.report)
    assert_same(run(Density(), checkpoint=path, seed=None, draws=50, thin=3), first)
    assert_same(run(Density(), checkpoint=path, seed=None, draws=None, ess=3000, thin=3), precise)


def test_the_stop_rule_and_limits_across_calls(path):
    unbroken = run(Density(), draws=None)
    assert "max_time" in str(run(Density(), draws=None, checkpoint=path, max_time=1e-3).report)
    with pytest.raises(KeyError):
        run(Density(unbroken.evaluations - 500, KeyError), draws=None, checkpoint=path)
    assert_same(run(Density(), draws=None, checkpoint=path), unbroken)
    assert run(Density(), draws=10_000, checkpoint=path, max_evaluations=20_000).evaluations <= 20_000
    assert_same(run(Density(), draws=10_000, checkpoint=path), run(Density(), draws=10_000))


@pytest.mark.parametrize(
    ("density", "change", "message"),
    [(Density(shift=1e-3), {}, "function or its data has changed"), (Density(), {"seed": 2}, "seed=1, not 2"),
     (Density(), {"sampler": mk.Slice()}, "sampler="), (Density(), {"chains": 2}, "chains=4"),
     (lambda a, b: Density()(a, b)[0], {}, "extras")],
)  # fmt: skip
def test_another_run_is_refused_and_nothing_is_overwritten(path, density, change, message):
    run(Density(), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(mk.MCMCKitError, match=message):
        run(density, checkpoint=path, **change)
    assert path.read_bytes() == before


def test_a_change_away_from_the_start_is_noticed(path):
    mk.sample(lambda x: -x * x, 0, seed=0, draws=50, checkpoint=path, diagnose=False)
    with pytest.raises(mk.MCMCKitError, match="another density"):
        mk.sample(lambda x: -1.01 * x * x, 0, seed=0, draws=50, checkpoint=path, diagnose=False)


def test_a_run_that_cannot_be_replayed_keeps_its_draws(path, monkeypatch):
    first = run(Density(), checkpoint=path, draws=300)
    monkeypatch.setattr(mixture, "GUARD_SHARE", 0.25)  # As another release might.
    run(Density(3000), checkpoint=path, draws=2000)
    later = run(Density(), checkpoint=path, draws=2000)
    np.testing.assert_array_equal(later.draws["b"][:, :300], first.draws["b"])
    assert_moments(later.draws["a"], 3, 3)
    assert "could not be replayed" in str(later.report)
    assert_same(mk.load(path), later)
    assert_same(run(Density(10), checkpoint=path, draws=2000), later)


def test_a_live_run_is_read_and_a_second_writer_is_refused(path, eager):
    lengths = []

    class Peeking(Density):
        def __call__(self, a, b):
            if self.calls % 1500 == 1499:
                live = mk.load(path)
                lengths.append(live.draws["a"].shape[1])
                np.testing.assert_array_equal(live.draws["b"], unbroken.draws["b"][:, : lengths[-1]])
                assert "had not ended" in str(live.report)
                with pytest.raises(mk.MCMCKitError, match="Another run is writing"):
                    run(Density(), checkpoint=path)
            return super().__call__(a, b)

    unbroken = run(Density(), draws=1500)
    assert_same(run(Peeking(), draws=1500, checkpoint=path), unbroken)
    assert lengths[0] == 0 < lengths[-2] < lengths[-1]
    assert path.stat().st_size < 3 * sum(a.nbytes for a in (unbroken.draws | unbroken.sample_stats).values())


def test_a_full_disk_loses_nothing(path, eager, monkeypatch):
    write, room = frames.Writer._write_all, [60_000]

    def cramped(self, part):
        write(self, memoryview(part)[: max(room[0], 0)])
        room[0] -= len(part)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space left"):
        patch.setattr(frames.Writer, "_write_all", cramped)
        unsaved = run(Density(), checkpoint=path, draws=600)
    assert mk.load(path).evaluations < unsaved.evaluations
    assert_same(run(Density(), checkpoint=path, draws=600), unsaved)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "run.ckpt"
    return path, run(Density(), sampler=mk.MetropolisHastings(Counting()), warmup=0, draws=30, checkpoint=path)


@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7), cut=st.booleans())
def test_a_damaged_checkpoint_never_loads_as_a_good_one(small, place, bit, cut):
    contents = bytearray(small[0].read_bytes())
    at = int(place**3 * len(contents))  # The header gets its share.
    contents[at] ^= 1 << bit
    (damaged := small[0].with_name("damaged")).write_bytes(contents[: at + 1] if cut else contents)
    try:
        loaded = mk.load(damaged)
    except mk.MCMCKitError:
        return
    assert not cut and at < frames.HEADER, "only one of the header's two copies can be spared"
    assert_same(loaded, small[1])


@pytest.mark.parametrize(
    ("spoil", "which"),
    [
        (lambda b: b[:-9], "truncated"),
        (lambda b: b"a,b\n1,2\n", "foreign"),
        (lambda b: b[:20] + b"\x07" + b[21:], "newer"),
    ],
)
def test_bad_files_are_named_and_left_alone(small, path, spoil, which):
    path.write_bytes(contents := spoil(small[0].read_bytes()))
    for use in (mk.load, lambda path: run(Density(), checkpoint=path)):
        with pytest.raises(mk.MCMCKitError, match=which):
            use(path)
    assert path.read_bytes() == contents


def test_a_model_loads_with_its_names_and_labels(path):
    @mk.model
    def nested(m):
        m.coords(side=["left", "right"])
        m.param("inner", dist.Uniform(0, m.param("top", dist.Gamma(3, rate=1))), dims="side")
        m.param("k", dist.Bernoulli(0.3))

    result = mk.sample(nested(), draws=100, seed=0, checkpoint=path, diagnose=False)
    assert_same(mk.load(path), result)
    assert mk.load(path).summary().equals(result.summary())


def test_the_checkpoint_of_format_1_opens_and_carries_on(path):
    shutil.copy(ROOT / "tests/files/checkpoint-1.ckpt", path)
    old = mk.load(path)
    assert old.seed == 1 and old.draws["b"].shape == (4, 32, 2) and old.draws["large"].dtype == bool
    np.testing.assert_allclose(old.sample_stats["lp"][2, 7], Density()(old.draws["a"][2, 7], old.draws["b"][2, 7])[0])
    longer = run(
        Density(), sampler=mk.MetropolisHastings(proposals.RandomWalk(1.0)), warmup=0, draws=64, checkpoint=path
    )
    np.testing.assert_array_equal(longer.draws["b"][:, :32], old.draws["b"])


SCRIPT = """
    import sys, time
    import numpy as np
    import mcmckit as mk
    from mcmckit.run.storage import checkpoint

    checkpoint.MOST_UNSAVED = int(sys.argv[2])  # When small, many kills land inside a save.
    sampler = [None, mk.MetropolisHastings(), mk.Slice(), mk.Rejection(), mk.SMC()][int(sys.argv[3])]

    def log_density(x):
        return np.logaddexp(-x @ x, -(x - 3) @ (x - 3))

    print(flush=True)
    began = time.perf_counter()
    options = {"seed": 5, "compile": False, "diagnose": False, "checkpoint": sys.argv[1]}
    mk.sample(log_density, [0, 0], sampler=sampler, draws=int(sys.argv[4]), **options)
    print(time.perf_counter() - began)
"""


def launch(path, unsaved, sampler, draws):
    command = [sys.executable, "-c", textwrap.dedent(SCRIPT), path, *map(str, (unsaved, sampler, draws))]
    child = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env={**os.environ, "PYTHONPATH": str(ROOT)})
    child.stdout.readline()
    return child


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, -signal.SIGTERM), (signal.SIGINT, 0)])
def test_signals_save(path, number, status):
    with launch(path, 10**9, 1, 10**7) as child:
        while not (path.exists() and path.stat().st_size and mk.load(path).draws["x"].size):
            time.sleep(0.05)
        child.send_signal(number)
        assert child.wait(60) == status
    assert "interrupted" in str(mk.load(path).report)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", range(5))
def test_ten_runs_killed_at_random_moments(tmp_path, sampler):
    rng, draws, kills = np.random.default_rng(sampler), [8000, 1500, 500, 8000, 1000][sampler], []
    with launch(tmp_path / "unbroken", 100, sampler, draws) as child:
        seconds = float(child.communicate()[0])
    for index in range(30):
        path, killed = tmp_path / str(index), 0
        for _ in range(1 + 3 * (index % 3 == 0)):
            with launch(path, 100, sampler, draws) as child:
                time.sleep(rng.uniform(0, 0.8 * seconds))
                child.kill()
                killed += not child.communicate()[0]
            if path.exists() and path.stat().st_size:
                mk.load(path)
        with launch(path, 100, sampler, draws) as child:
            assert child.wait() == 0
        assert_same(mk.load(path), mk.load(tmp_path / "unbroken"))
        kills += [killed] * bool(killed)
        if len(kills) == 10:
            break
    assert len(kills) == 10 and max(kills) > 1
