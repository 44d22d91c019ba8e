"""Evaluations to convergence as a black box, beside emcee: `python -m benchmarks.evaluations [posterior ...]`.

mcmckit's figure is everything up to its default stop. emcee's is 1,000 over its bulk ESS for each evaluation in the
second half of a long run, so its burn-in is free. Each is the median over the seeds; a run that misses the
reference counts as failed.
"""

import sys

import emcee
import numpy as np

import mcmckit as mk
from benchmarks import panel

SEEDS = range(5)
EMCEE_EVALUATIONS = 300_000
NAMES = [name for name in panel.BUILDERS if name not in ("gp_poisson", "radon")]


def ours(posterior, seed):
    result = mk.sample(posterior.log_density, posterior.start, bounds=posterior.bounds, compile=False, seed=seed)
    return result.evaluations if result.report.converged and posterior.matches(result.draws["x"]) else np.inf


def emcee_sampler(posterior, seed, moves=None, **options):
    """A sampler with four walkers for each dimension, and their starts in a small ball about the naive one."""
    low, high = np.transpose(posterior.bounds)

    def log_density(x):
        value = posterior.log_density(x) if (x > low).all() and (x < high).all() else -np.inf
        return -np.inf if np.isnan(value) else value

    dim = len(posterior.start)
    walkers = max(32, 4 * dim)
    ball = posterior.start + 0.01 * np.random.default_rng(seed).standard_normal((walkers, dim))
    state = emcee.State(ball, random_state=np.random.RandomState(seed).get_state())
    return emcee.EnsembleSampler(walkers, dim, log_density, moves=moves, **options), state


def emcees(posterior, seed):
    sampler, state = emcee_sampler(posterior, seed)
    steps = EMCEE_EVALUATIONS // sampler.nwalkers
    with np.errstate(all="ignore"):
        sampler.run_mcmc(state, steps)
    draws = sampler.get_chain(discard=steps // 2).swapaxes(0, 1)
    if not posterior.matches(draws):
        return np.inf
    return 1000 * draws[..., 0].size / min(mk.diagnostics.check(draws).ess_bulk.values())


def main(names):
    print("| posterior | dimensions | mcmckit | emcee |\n| --- | --- | --- | --- |")
    for name in names:
        posterior = panel.load(name)
        medians = [np.median([count(posterior, seed) for seed in SEEDS]) for count in (ours, emcees)]
        cells = [f"{round(median, -2):,.0f}" if np.isfinite(median) else "fails" for median in medians]
        print(f"| {name} | {len(posterior.start)} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or NAMES)
