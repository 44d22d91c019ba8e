"""Is a default run right, or does it say that it is not? `python -m benchmarks.gauntlet [options] [target ...]`.

Prints a line for each run, a table of the targets and the totals. Exits with 1 if a total misses its goal. A run that
raises counts as neither right nor converged. Evidence is judged on the converged runs of the targets where it is
known, and a run that gives none misses.
"""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import mcmckit as mk
from benchmarks.gauntlet_targets import BUILDERS, load
from mcmckit.errors import CompileError

MODES = {"off": False, "on": True, "auto": "auto"}
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
EVIDENCE_TOLERANCE = 0.1
MOST_WRONG, LEAST_RIGHT, LEAST_EVIDENCE = 0.01, 0.85, 0.95
METHOD_WORDS = 6


class Errors(NamedTuple):
    """The worst error of a mean, in deviations; of a deviation, as a share of it; and of a mode's weight."""

    mean: float = np.nan
    sd: float = np.nan
    weight: float = np.nan

    @property
    def right(self):
        return bool(self.mean <= 0.2 and self.sd <= 0.2 and self.weight <= 0.05)


def judge(case, draws):
    """How far draws are from the answers. With no draws the errors are NaN, which is not right."""
    if not draws or not all(np.size(array) for array in draws.values()):
        return Errors()
    values = case.quantities(draws).reshape(-1, len(case.mean))
    weight = 0.0
    if case.weights is not None:
        shares = np.bincount(case.mode_of(draws).ravel(), minlength=len(case.weights)) / len(values)
        weight = np.max(np.abs(shares - case.weights))
    mean = np.max(np.abs(values.mean(axis=0) - case.mean) / case.sd)
    return Errors(mean, np.max(np.abs(values.std(axis=0) / case.sd - 1)), weight)


@dataclass
class Run:
    name: str
    mode: str
    seed: int
    converged: bool = False
    errors: Errors = Errors()  # noqa: RUF009
    evidence_known: bool = False
    evidence_error: float = np.nan
    stated_error: float = np.nan
    evaluations: int = 0
    seconds: float = 0.0
    method: str = ""
    problem: str = ""

    def __str__(self):
        verdict = "converged" if self.converged else "doubtful"
        truth = "right" if self.errors.right else "WRONG" if self.converged else "wrong"
        errors = "mean {:.2f} sd {:.2f} weight {:.3f}".format(*self.errors)
        return (
            f"{self.name:<18} {self.mode:<7} {self.seed:>2} {verdict:<9} {truth} ({errors}) "
            f"evidence {self.evidence_error:+.3f} +- {self.stated_error:.3f} {self.evaluations:>10,} evaluations "
            f"{self.seconds:5.1f} s | {' '.join(self.method.split()[-METHOD_WORDS:])} | {self.problem}"
        )


def run(name, mode, seed):
    row = Run(name, mode, seed)

    def sample(compile):
        return mk.sample(case.log_density, case.start, bounds=case.bounds, seed=seed, compile=compile, progress=False)

    began = time.perf_counter()
    try:
        case = load(name)
        began = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mk.ConvergenceWarning)
            try:
                result = sample(MODES[mode])
            except CompileError:
                if mode != "on":
                    raise
                row.mode = "on>auto"
                result = sample("auto")
    except Exception as error:
        row.problem = f"raised {error!r}"
        return row
    finally:
        row.seconds = time.perf_counter() - began
    row.converged, row.errors = result.report.converged, judge(case, result.draws)
    row.evaluations, row.method = result.evaluations, result.method
    row.problem = next((problem.kind for problem in result.report.problems), "")
    row.evidence_known = case.log_evidence is not None
    if row.evidence_known and result.log_evidence is not None:
        row.evidence_error = result.log_evidence.value - case.log_evidence
        row.stated_error = result.log_evidence.error
    return row


def tallies(runs):
    """For each total: how many runs count towards it, out of how many, and the range that its share must be in."""
    trusted = [row for row in runs if row.converged]
    right = sum(row.errors.right for row in trusted)
    known = [row for row in trusted if row.evidence_known]
    near = sum(abs(row.evidence_error) <= EVIDENCE_TOLERANCE for row in known)
    # An exact sum may state no error at all, and still differs by rounding.
    honest = sum(abs(row.evidence_error) <= 3 * row.stated_error + 1e-9 for row in known)
    return {
        "wrong yet converged": (len(trusted) - right, len(runs), (0, MOST_WRONG)),
        "right and converged": (right, len(runs), (LEAST_RIGHT, 1)),
        f"evidence within {EVIDENCE_TOLERANCE}": (near, len(known), (LEAST_EVIDENCE, 1)),
        "evidence within three errors": (honest, len(known), (LEAST_EVIDENCE, 1)),
    }


def missed(runs):
    """The totals that miss their goals."""
    return [what for what, (count, of, (low, high)) in tallies(runs).items() if of and not low <= count / of <= high]


def table(runs):
    rows = [["target", *tallies([]), "median evaluations", "median seconds"]]
    rows.append(["---"] * len(rows[0]))
    for name in BUILDERS:
        if own := [row for row in runs if row.name == name]:
            counts = [f"{count} of {of}" if of else "" for count, of, _ in tallies(own).values()]
            evaluations, seconds = np.median([(row.evaluations, row.seconds) for row in own], axis=0)
            rows.append([name, *counts, f"{evaluations:,.0f}", f"{seconds:.1f}"])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def totals(runs):
    return "\n".join(
        f"- {what}: {count} of {of} ({count / of:.1%}); the goal is "
        + (f"at least {low:.0%}" if low else f"at most {high:.0%}")
        + (": MISSED" if what in missed(runs) else "")
        for what, (count, of, (low, high)) in tallies(runs).items()
        if of
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gauntlet", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(BUILDERS)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--modes", default=",".join(MODES), help="compile=False, True where it can, or 'auto'")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args(arguments)
    names, modes = options.names or list(BUILDERS), options.modes.split(",")
    for given, known in ((names, BUILDERS), (modes, MODES)):
        if unknown := [word for word in given if word not in known]:
            parser.error(f"{unknown[0]!r} is not one of {', '.join(known)}.")
    if min(options.seeds, options.jobs) < 1 or options.first_seed < 0:
        parser.error("--seeds and --jobs must be at least 1, and --first-seed at least 0.")
    if "gp_poisson" in names:
        load("gp_poisson")  # Without its data, stop now.

    os.environ.update(dict.fromkeys(THREADS, "1"))  # Fresh processes read these as they import NumPy.
    seeds, runs = range(options.first_seed, options.first_seed + options.seeds), []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(run, name, mode, seed) for seed in seeds for name in names for mode in modes]
        try:
            for future in as_completed(futures):
                runs.append(future.result())
                print(runs[-1], flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
    print(f"\n{table(runs)}\n\n{totals(runs)}")
    return int(bool(missed(runs)))


if __name__ == "__main__":
    sys.exit(main())
