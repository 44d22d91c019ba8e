"""The speed-up from workers over a whole default run: `python -m benchmarks.workers {compute,sleep,batches}`.

compute: a density that computes for 10 ms, on two processes against one. Starting the processes is counted.
sleep: one that sleeps for 100 ms, on 32 Dask workers of one thread each. The serial time is not measured: it is
    taken as the evaluations times the sleep. Starting the cluster is not counted.
batches: the most that any number of workers could gain for each sampler, from its batch sizes alone.
"""

import argparse
import time
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np

import mcmckit as mk
from mcmckit.evaluation.written import Written


def normal(x):
    return -0.5 * float(np.sum(((x - 1) / np.arange(1, len(x) + 1)) ** 2))


def computing(seconds, x):
    end = time.thread_time() + seconds  # Processor time, so that sharing a core is no gain.
    while time.thread_time() < end:
        sum(range(1000))
    return normal(x)


def sleeping(seconds, x):
    time.sleep(seconds)
    return normal(x)


def timed(density, dim, workers):
    began = time.perf_counter()
    result = mk.sample(density, np.zeros(dim), seed=1, compile=False, workers=workers, progress=False)
    return result, time.perf_counter() - began


def compute(options):
    density, workers = partial(computing, (options.milliseconds or 10) / 1000), options.workers or 2
    (serial, one), (spread, many) = timed(density, options.dim, 1), timed(density, options.dim, workers)
    assert np.array_equal(serial.draws["x"], spread.draws["x"])
    print(f"{serial.evaluations:,} evaluations: {one:.1f} s on 1, {many:.1f} s on {workers}: {one / many:.2f} times")


def sleep(options):
    from distributed import Client, LocalCluster

    seconds, workers = (options.milliseconds or 100) / 1000, options.workers or 32
    layout = {"n_workers": workers, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", protocol="tcp://", **layout) as cluster, Client(cluster) as client:
        result, took = timed(partial(sleeping, seconds), options.dim, client)
    serial = result.evaluations * seconds
    print(f"{result.evaluations:,} evaluations x {seconds} s = {serial:.0f} s, taken as the serial time")
    print(f"{took:.1f} s on {workers} workers: {serial / took:.1f} times")


def batches(options):
    sizes, original = [], Written._log_densities
    Written._log_densities = lambda self, values: (sizes.append(len(values)), original(self, values))[1]
    warnings.simplefilter("ignore", mk.ConvergenceWarning)
    others = [mk.Rejection(), mk.SMC(), mk.ParallelTempering(), mk.MetropolisHastings(), mk.NUTS(), mk.Slice()]
    runs = [SimpleNamespace(sampler=None, dim=dim) for dim in (2, 5, 10)]
    print("| sampler | dim | evaluations | batches | 8 | 32 | 100 | no limit |")
    for run in runs + [SimpleNamespace(sampler=sampler, dim=options.dim) for sampler in others]:
        sizes[:] = [1]  # The start.
        mk.sample(normal, np.zeros(run.dim), sampler=run.sampler, seed=1, compile=False, progress=False)
        gains = [f"{sum(sizes) / np.ceil(np.divide(sizes, count)).sum():.1f}" for count in (8, 32, 100, max(sizes))]
        name = "default" if run.sampler is None else f"`{type(run.sampler).__name__}`"
        print("|", " | ".join([name, str(run.dim), f"{sum(sizes):,}", f"{len(sizes):,}", *gains]), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("which", choices=["compute", "sleep", "batches"])
    parser.add_argument("--milliseconds", type=float, help="the cost of one evaluation")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--dim", type=int, default=2)
    arguments = parser.parse_args()
    mk.sample(normal, np.zeros(1), seed=1)  # So that no timing includes importing SciPy and ArviZ.
    {"compute": compute, "sleep": sleep, "batches": batches}[arguments.which](arguments)
