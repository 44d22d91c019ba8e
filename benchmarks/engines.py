"""The vector lanes beside XLA, on the same traces: `python -m benchmarks.engines [posterior ...]`.

Each figure is XLA's time over that of the lanes: to compile HMC, for a batch of values, and for a leapfrog step.
"""

import sys
import time
import timeit
from contextlib import nullcontext
from unittest import mock

import numpy as np

import mcmckit as mk
from benchmarks import panel
from benchmarks.compare import show
from mcmckit.evaluation.evaluator import Evaluator
from mcmckit.evaluation.lanes import Unsupported
from mcmckit.evaluation.leapfrog import Plan
from mcmckit.warmup.metric import diagonal

CHAINS, TRANSITIONS, STEPS, BATCH = 4, 64, 10, 4096


def seconds(posterior, lanes):
    with nullcontext() if lanes else mock.patch("mcmckit.evaluation.lanes.scan.check_machine", side_effect=Unsupported):
        evaluator = Evaluator(mk.Target(posterior.log_density, posterior.start, bounds=posterior.bounds), compile=True)
        began = time.perf_counter()
        state = evaluator.with_gradient(evaluator.start.points.repeat(CHAINS, axis=0))
        compiling = time.perf_counter() - began
    compiled, shape = evaluator.compiler.compiled, (TRANSITIONS, CHAINS)
    plan = Plan(np.ones((*shape, evaluator.dim)), np.full(shape, 1e-9), np.full(TRANSITIONS, STEPS), np.zeros(shape))
    first, metric = (state.points, state.log_density, state.gradient), diagonal(np.ones(evaluator.dim))
    values = evaluator.start.values.repeat(BATCH, axis=0)
    calls = (lambda: compiled(values)), (lambda: compiled.transitions(first, plan, metric))
    return np.array([compiling, *(min(timeit.repeat(call, number=1, repeat=9)) for call in calls)])


def main(names):
    lines = []
    for name in names:
        posterior = panel.load(name)
        seconds(posterior, lanes=True)  # So that both find JAX's caches filled.
        lines.append([name, *(seconds(posterior, lanes=False) / seconds(posterior, lanes=True))])
    show("XLA's time over that of the lanes", ["posterior", "compiling HMC", "values", "leapfrog steps"], lines)


if __name__ == "__main__":
    main(sys.argv[1:] or panel.BUILDERS)
