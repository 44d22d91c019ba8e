"""Workers of every kind give the serial run's draws, survive deaths, and leave nothing behind."""

import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mcmckit as mk
from mcmckit.evaluation.workers import job, resident, team

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # As for a notebook's functions.
ROOT = Path(__file__).parents[1]
SPAWN = multiprocessing.get_context("spawn")


def run(target, workers=None, **options):
    start = None if isinstance(target, mk.Target) else np.zeros(2)
    options = {"draws": 40, "seed": 1, "diagnose": False, "compile": False} | options
    return mk.sample(target, start, workers=workers, **options)


def assert_same(one, other):
    assert one.evaluations == other.evaluations
    for field in ("draws", "extras", "sample_stats"):
        np.testing.assert_equal(dict(getattr(one, field)), dict(getattr(other, field)))


def normal(x):
    return -0.5 * float(x @ x)


def awkward(x):
    np.exp(1e3 * x)  # Overflows.
    return normal(x) + 0 * math.sqrt(2 - x[0]), {"twice": 2 * x}


def children():
    return {child.pid for child in psutil.Process().children() if "resource_tracker" not in str(child.cmdline())}


def killing_once(marker):
    driver = os.getpid()

    def density(x):
        if os.getpid() != driver and np.abs(x).max() > 20:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return normal(x)
            os.kill(os.getpid(), signal.SIGKILL)
        return normal(x)

    return density


class OnlyMap:
    """Like an MPI pool: plain pickle, and nothing but `map`."""

    size = 2

    def __init__(self, pool):
        self.pool = pool

    def map(self, function, tasks):
        return self.pool.map(pickle.loads(pickle.dumps(function)), tasks, chunksize=1)


@pytest.fixture(scope="module")
def pool():
    with SPAWN.Pool(2) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as threads:
        yield threads


@pytest.fixture(scope="module")
def mapped(pool):
    return OnlyMap(pool)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    layout = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **layout) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture
def workers(request):
    return request.param if request.param == 2 else request.getfixturevalue(request.param)


@pytest.mark.parametrize("workers", [2, "threads", "pool", "mapped", "client"], indirect=True)
def test_draws_extras_and_nans_are_the_serial_runs(workers):
    before, target = children(), mk.Target(awkward, np.zeros(2), gradient=lambda x: -x)
    spread, serial = run(target, workers), run(target)
    assert_same(spread, serial)
    assert "NaN" in str(serial.report) and str(spread.report) == str(serial.report)
    assert children() == before and not resident._held


@pytest.mark.parametrize("workers", [2, "pool", "client"], indirect=True)
def test_data_reaches_each_worker_once_and_is_dropped(workers, tmp_path):
    class Data:
        def __init__(self):
            self.centre = np.ones(100_000)

        def __setstate__(self, state):
            vars(self).update(state, copy=True)
            with open(tmp_path / "loaded", "a") as log:
                print(os.getpid(), file=log)

        def __del__(self):
            if hasattr(self, "copy"):
                (tmp_path / f"dropped{os.getpid()}").touch()

    data = Data()
    result = run(lambda x: (normal(x - data.centre[0]), {"pid": os.getpid()}), workers)
    loaded = (tmp_path / "loaded").read_text().split()
    assert len(loaded) == len(set(loaded)) and {str(pid) for pid in result.extras["pid"][:, -1]} <= set(loaded)
    if workers != 2:
        assert len(list(tmp_path.glob("dropped*"))) == len(loaded)


@pytest.mark.parametrize("workers", ["threads", "pool"], indirect=True)
def test_a_model_with_a_particle_filter(workers):
    @mk.model
    def drifting(m):
        hidden = mk.targets.BrownianMotion(drift=m.param("drift", mk.dist.Normal(0, 1)))
        m.observe("seen", mk.targets.PartlyObserved(hidden, lambda state: mk.dist.Normal(state, 0.5), [1]), [0.7])

    assert_same(run(drifting(), workers, max_evaluations=2000), run(drifting(), max_evaluations=2000))


def test_a_vectorized_function_is_not_cut(threads):
    target = mk.Target(lambda x: -0.5 * (x**2).sum(axis=1) + 1e-9 * len(x), np.zeros(2), vectorized=True)
    with pytest.warns(UserWarning, match="each batch whole"):
        assert_same(run(target, threads), run(target))


@pytest.mark.parametrize("usable", [pytest.param(True, marks=pytest.mark.slow), False])
def test_compiled_batches_go_to_workers_that_can_compile(usable, pool, threads, monkeypatch):
    pytest.importorskip("jax")
    answers, spread = [], team.Team.spread

    def watched(self, written, kind, *rest):
        arrays = spread(self, written, kind, *rest)
        answers.extend([arrays is not None] * (kind == "compiled"))
        return arrays

    def density(x):
        return -np.sum(np.cosh(x))

    monkeypatch.setattr(team, "WORTH_SENDING", 0)
    monkeypatch.setattr(team.Team, "spread", watched)
    monkeypatch.setattr(job, "inherited_xla", lambda: not usable)
    assert_same(run(density, pool if usable else threads, compile=True), run(density, compile=True))
    assert set(answers) == {usable}


def test_blas_has_one_thread_and_is_restored(threads):
    def blas():
        return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")

    seen = []

    def density(x):
        if len(seen) < 20:
            seen.append(blas())
        return normal(x)

    with threadpool_limits(2):
        run(density, threads)
        assert (seen[0], set(seen[1:]), blas()) == (2, {1}, 2)


@pytest.mark.parametrize("workers", [2, "threads", "client"], indirect=True)
def test_an_exception_comes_back_as_itself(workers):
    class Stiff(Exception):
        def __init__(self, code, why):
            super().__init__(f"{why} ({code})")
            self.code, self.lock = code, threading.Lock()

    def solver(x):
        if x[0] > 20:
            raise Stiff(7, "too stiff")
        return normal(x)

    before, errors = children(), []
    for choice in (None, workers):
        with pytest.raises(Stiff) as caught:
            run(solver, choice)
        errors.append(caught.value)
    serial, spread = errors
    assert (str(spread), spread.code, spread.__notes__[0]) == ("too stiff (7)", 7, serial.__notes__[0])
    assert "in solver" in "".join(traceback.format_exception(spread))
    assert spread.result.evaluations == serial.result.evaluations
    assert children() == before


@pytest.mark.parametrize(
    ("workers", "saved"), [(2, False), ("pool", False), ("client", False), ("client", True)], indirect=["workers"]
)
def test_a_killed_worker_changes_nothing(workers, saved, tmp_path):
    paths = [tmp_path / name if saved else None for name in "ab"]
    assert_same(run(killing_once(tmp_path / "died"), workers, checkpoint=paths[0]), run(normal, checkpoint=paths[1]))
    assert (tmp_path / "died").exists()


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2, "pool", "client"], indirect=True)
def test_a_point_that_always_kills_is_named(workers):
    points = []
    run(lambda x: (points.append(x), normal(x))[1])
    fatal = points[500]
    with pytest.raises(mk.MCMCKitError, match="A worker died") as caught:
        run(lambda x: os._exit(3) if np.array_equal(x, fatal) else normal(x), workers)
    assert mk.Target(normal, fatal)._space.describe(fatal) in str(caught.value)


def test_an_executor_that_breaks_says_so(tmp_path):
    with ProcessPoolExecutor(1, SPAWN) as executor, pytest.raises(mk.MCMCKitError, match="can't replace"):
        run(killing_once(tmp_path / "died"), executor)


def test_a_checkpoint_resumes_with_other_workers(pool, threads, tmp_path):
    run(normal, threads, checkpoint=tmp_path / "a")
    assert_same(*(run(normal, w, checkpoint=tmp_path / name, draws=100) for w, name in ((pool, "a"), (None, "b"))))


def test_max_time_ends_a_batch_that_hangs():
    before, driver = children(), os.getpid()
    result = run(lambda x: normal(x) if os.getpid() == driver else time.sleep(3600), 2, max_time=0.5)
    assert result.evaluations == 1 and children() == before


SCRIPT = """
import os, time, mcmckit as mk
driver = os.getpid()
def density(x):
    if os.getpid() != driver:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(3600)
    return -x * x
mk.sample(density, 0.0, workers=2, diagnose=False)
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_worker_outlives_an_unguarded_script(number, tmp_path):
    (tmp_path / "script.py").write_text("import signal; signal.signal(2, signal.default_int_handler)" + SCRIPT)
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], env=environment, stdout=subprocess.PIPE) as driver:
        pids = {int(driver.stdout.readline()) for _ in range(2)}
        driver.send_signal(number)
        driver.communicate(timeout=60)  # The pipe stays open while any worker lives.
    assert len(pids) == 2 and driver.returncode == (0 if number == signal.SIGINT else -number)


def test_a_function_that_differs_in_workers_is_refused(pool, monkeypatch):
    monkeypatch.setattr(math, "centre", 3.0, raising=False)
    with pytest.raises(ValueError, match="in a worker, but"):
        run(lambda x: normal(x - getattr(math, "centre", 0.0)), pool)


def test_what_cannot_be_pickled_is_refused_except_by_threads(threads):
    target = mk.Target(lambda x, lock: normal(x), np.zeros(2), args=[threading.Lock()])
    with pytest.raises(TypeError, match="can't be sent to workers"):
        run(target, 2)
    assert_same(run(target, threads), run(target))


@pytest.mark.parametrize("bad", [0, -1, 1.5, True, "2", ThreadPoolExecutor])
def test_bad_workers(bad):
    with pytest.raises(mk.MCMCKitError, match="workers is"):
        run(normal, bad)
