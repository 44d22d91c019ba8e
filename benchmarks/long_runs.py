"""How time and memory grow with a run's length, and what a checkpoint adds: `python -m benchmarks.long_runs`.

Each run has a fresh process, which makes a short run first, so that imports are not counted. Needs Linux or macOS.
"""

import argparse
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import mcmckit as mk

LENGTHS = {1: 400_000, 50: 20_000}  # Draws of all chains in the shorter run, by dimension.
EFFICIENCY = {1: 0.5, 50: 0.25}  # About the ESS that a draw is worth.


def peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def run(dim: int, goal: dict[str, int], saved: bool, vectorized: bool) -> tuple[float, int, int, int]:
    """Seconds, draws, bytes stored, and the bytes by which the peak rose."""
    target = mk.Target(lambda x: -0.5 * np.sum(x**2, axis=-1), np.zeros(dim), vectorized=vectorized)
    str(mk.sample(target, draws=200, seed=0, compile=False, diagnose=False, progress=False).report)
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder) / "run.ckpt" if saved else None
        before, began = peak(), time.perf_counter()
        result = mk.sample(target, seed=1, compile=False, checkpoint=checkpoint, progress=False, **goal)
        seconds = time.perf_counter() - began
    stored = sum(array.nbytes for array in (*result.draws.values(), *result.sample_stats.values()))
    return seconds, result.sample_stats["lp"].size, stored, peak() - before


def fresh(dim: int, goal: dict[str, int], saved: bool, vectorized: bool = True) -> tuple[float, int, int, int]:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(run, dim, goal, saved, vectorized).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every run's length")
    parser.add_argument("--dims", type=int, nargs="*", default=list(LENGTHS), choices=list(LENGTHS))
    parser.add_argument("--by", nargs="*", default=["draws", "ess"], choices=["draws", "ess"])
    parser.add_argument("--repeats", type=int, default=5, help="pairs of runs for the checkpoint's cost")
    given = parser.parse_args()
    print("| dim | by | checkpoint | draws, long / short | time, long / short | stored MB | rise of peak MB | ratio |")
    print("| --- " * 8 + "|")
    for dim in given.dims:
        for by in given.by:
            short = int(given.scale * LENGTHS[dim] * (EFFICIENCY[dim] if by == "ess" else 1 / 4))
            for saved in (False, True):
                brief, (seconds, draws, stored, rise) = (fresh(dim, {by: n * short}, saved) for n in (1, 10))
                print(
                    f"| {dim} | {by} | {saved} | {draws / brief[1]:.1f} | {seconds:.1f} s / {brief[0]:.1f} s = "
                    f"{seconds / brief[0]:.1f} | {stored / 1e6:.0f} | {rise / 1e6:.0f} | {rise / stored:.1f} |",
                    flush=True,
                )
    goal = {"draws": int(given.scale * 100_000)}
    pairs = [[fresh(5, goal, saved, vectorized=False)[0] for saved in (False, True)] for _ in range(given.repeats)]
    if pairs:
        plain, saving = (statistics.median(side) for side in zip(*pairs, strict=True))
        print(f"\nA checkpoint adds {saving / plain - 1:.1%} to a run of {plain:.1f} s.")


if __name__ == "__main__":
    main()
