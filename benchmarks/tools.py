"""One timed run of each tool. `benchmarks.compare` starts this module in a new process for each tool and posterior.

The peers get the benefit of every doubt: they stop at exactly 1,000 effective draws, pay for no diagnostics, and keep
their caches. mcmckit starts cold for every seed, and is timed to its own stop, which also asks for tail ESS and R-hat.
"""

import importlib
import json
import logging
import os
import resource
import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mcmckit as mk
from benchmarks import panel
from benchmarks.evaluations import emcee_sampler
from mcmckit.diagnostics._arviz import _statistics
from mcmckit.run.store import Store

GOAL, CHAINS = 1000, 4
CAP = float(os.environ.get("BENCH_CAP", 30))  # Seconds after which a run has failed.
LONG = 1.0  # Seconds of steady sampling that a throughput is measured over, at least.
LONG_DRAWS, LONG_NUMBERS = 40_000, 2_000_000  # Limits on each chain of mcmckit's long run.
now = time.perf_counter


class Timing(NamedTuple):
    answer: float = np.inf
    """Seconds from the call to the goal."""
    throughput: float = 0.0
    """Effective draws a second, once compiled and warmed up."""
    evaluations: float = np.inf
    """To the goal, where the density is a black box."""
    overhead: float = np.nan
    """The sampler's own seconds for each evaluation."""


def bulk_ess(draws):
    with _statistics() as arviz:
        return min(float(arviz.ess(draws[..., index], method="bulk")) for index in range(draws.shape[2]))


def from_rate(posterior, draws, setup, seconds):
    """For a tool that was warmed up after `setup` seconds, and then took `seconds` for the draws."""
    rate = bulk_ess(draws) / seconds
    return Timing(setup + GOAL / rate, rate) if posterior.matches(draws) else Timing()


def mcmckit(name, variant, seed):
    posterior, compile = load(name), "auto" if variant == "fast" else False
    options = {"bounds": posterior.bounds, "seed": seed, "progress": False, "compile": compile}
    began = now()
    result = mk.sample(posterior.log_density, posterior.start, max_time=2 * CAP, **options)
    answer = now() - began
    if answer > CAP or not (result.report.converged and posterior.matches(result.draws["x"])):
        return Timing()
    if name not in panel.BUILDERS:
        return Timing(answer)
    length = result.draws["x"].shape[1]
    if compile:
        return Timing(answer, steady_rate(posterior, min(LONG_DRAWS, LONG_NUMBERS // posterior.start.size), options)[0])
    # The sampler's own cost is what is left of a run when the density is timed too.
    spent = [0.0]

    def timed(x):
        before = now()
        value = posterior.log_density(x)
        spent[0] += now() - before
        return value

    rate, seconds, evaluations = steady_rate(replace(posterior, log_density=timed), length, options)
    return Timing(answer, rate, result.evaluations, (seconds - spent[0]) / evaluations)


def steady_rate(posterior, draws, options):
    """Timed over the later part of a run's draws. Also gives the whole run's seconds and evaluations."""
    stamps, add = [], Store.add

    def stamped(store, block):
        add(store, block)
        stamps.append((store.draws, now()))

    Store.add, called = stamped, now()
    try:
        result = mk.sample(posterior.log_density, posterior.start, draws=draws, diagnose=False, **options)
    finally:
        Store.add = add
    seconds = now() - called
    (first, began), (last, ended) = next(stamp for stamp in stamps if stamp[0] >= draws / 2.5), stamps[-1]
    rate = bulk_ess(result.draws["x"]) / draws * (last - first) / (ended - began)
    return rate * posterior.matches(result.draws["x"]), seconds, result.evaluations


def emcee(name, variant, seed):
    """Run until the last three quarters of the chain reach the goal."""
    from emcee import moves

    posterior = load(name)
    mixed = [(moves.DEMove(), 0.8), (moves.DESnookerMove(), 0.2)]
    sampler, state = emcee_sampler(posterior, seed, mixed if variant == "DE" else None)
    seconds, steps = 0.0, 100
    while seconds < CAP:
        began = now()
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        seconds, steps = seconds + now() - began, sampler.iteration // 5
        draws = sampler.get_chain(discard=sampler.iteration // 4).swapaxes(0, 1)
        if posterior.matches(draws) and (ess := bulk_ess(draws)) >= GOAL:
            share = max(GOAL / ess, 1 / 1.2)  # It was short of the goal at the last look.
            return Timing(share * seconds, ess / (0.75 * seconds), share * sampler.iteration * sampler.nwalkers)
    return Timing()


def nutpie(name, variant, seed):
    import nutpie

    from benchmarks import pymc_panel

    posterior = load(name)
    began = now()
    model, names = pymc_panel.load(name if name in panel.BUILDERS else "logistic", data(name))
    compiled = nutpie.compile_pymc_model(model)
    compiling = now() - began

    def timed(draws):
        began = now()
        options = {"low_rank_modified_mass_matrix": variant == "low-rank", "progress_bar": False, "save_warmup": False}
        running = nutpie.sample(compiled, draws=draws, chains=CHAINS, cores=2, seed=seed + 1, blocking=False, **options)
        try:
            trace = running.wait(timeout=CAP)
        except TimeoutError:
            running.cancel()
            return None, np.inf
        seconds = now() - began
        return np.concatenate(
            [np.reshape(trace["posterior"][n].values, (CHAINS, draws, -1)) for n in names], 2
        ), seconds

    # Two runs with one seed have the same warm-up, so their difference is steady sampling.
    _, warming = timed(1)
    if warming == np.inf:
        return Timing()
    values, seconds = timed(int(np.clip(3000 / warming, 1500, 15_000)))
    return (
        Timing()
        if values is None
        else from_rate(posterior, values, compiling + warming, max(seconds - warming, seconds / 10))
    )


def numpyro(name, variant, seed, warmup=1000, chunk=100):
    """The kernel that numpyro.infer.NUTS wraps, compiled once, with a chain on each of four devices."""
    import jax
    from numpyro.infer.hmc import hmc

    from benchmarks import jax_panel

    jax.clear_caches()
    posterior = load(name)
    potential = jax_panel.load(name) if name in panel.BUILDERS else jax_panel.logistic(data(name))
    began = now()
    begin, step = hmc(potential, algo="NUTS")
    advance = jax.pmap(lambda state: jax.lax.scan(lambda old, _: (new := step(old), new.z), state, length=chunk))
    state = jax.pmap(
        lambda key: begin(potential.start, warmup, dense_mass=variant == "dense", trajectory_length=None, rng_key=key)
    )(jax.random.split(jax.random.PRNGKey(seed), CHAINS))
    chunks, setup = [], 0.0
    while len(chunks) < warmup // chunk + 10 or now() - began - setup < LONG / 2:
        state, points = advance(state)
        chunks.append(np.asarray(points))
        if len(chunks) == warmup // chunk:
            setup = now() - began
        if now() - began > CAP:
            return Timing()
    seconds = now() - began - setup
    return from_rate(posterior, potential.to_panel(np.concatenate(chunks[warmup // chunk :], axis=1)), setup, seconds)


class Unchecked(panel.Posterior):
    """It has no reference; its chains must agree instead."""

    def matches(self, draws):
        return mk.diagnostics.check(draws[..., :20], ess=100).max_rhat < 1.05


def data(name):
    """A posterior of the panel, or "dim-x-rows": a logistic regression on correlated predictors."""
    if name in panel.BUILDERS:
        return panel.data(name)
    rng, (dim, rows) = np.random.default_rng(0), map(int, name.split("-x-"))
    design = (rng.standard_normal((rows, dim)) + 0.5 * rng.standard_normal((rows, 1))) / np.sqrt(dim)
    return {"design": design, "y": (rng.logistic(size=rows) < design @ rng.standard_normal(dim)).astype(int)}


def load(name):
    if name in panel.BUILDERS:
        return panel.load(name)
    design, y = data(name).values()

    def log_density(beta):
        logits = design @ beta
        return np.sum(y * logits - np.logaddexp(0, logits)) - 0.5 * beta @ beta

    return Unchecked(log_density, np.zeros(design.shape[1]), [panel.FREE] * design.shape[1])


TOOLS = {
    "mcmckit": (
        ("fast", "plain"),
        ["llvmlite.binding", "mcmckit.run.sample", "mcmckit.evaluation.compiled", "threadpoolctl"],
    ),
    "emcee": (("default", "DE"), ["emcee"]),
    "nutpie": (("diagonal", "low-rank"), ["nutpie", "benchmarks.pymc_panel", "numba"]),
    "numpyro": (("diagonal", "dense"), ["numpyro.infer", "benchmarks.jax_panel"]),
}


def main(tool, name, seeds, *variants):
    """Print a line of JSON for each run. `seeds` is a list, such as 0,1,2.

    A variant gets no more seeds once it has been cut off in most of them, or, for a peer that is shown by its better
    variant, once it has been well behind the other on both measures.
    """
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    np.seterr(all="ignore")
    if tool == "numpyro":
        os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"
    for module in TOOLS[tool][1]:
        importlib.import_module(module)
    if "jax" in sys.modules:
        sys.modules["jax"].numpy.zeros(1).block_until_ready()  # Starting JAX counts as importing it.
    mk.diagnostics.check(np.random.default_rng(0).random((4, 100)))
    idle = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    live, seeds, cut_off = list(variants or TOOLS[tool][0]), list(map(int, seeds.split(","))), Counter()
    for seed in seeds:
        timings = {}
        for variant in list(live):
            began = now()
            timings[variant] = timing = globals()[tool](name, variant, seed)
            cut_off[variant] += timing.answer == np.inf and now() - began >= CAP
            if cut_off[variant] > len(seeds) / 2:
                live.remove(variant)
            megabytes = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - idle) / 1024
            row = {"tool": tool, "variant": variant, "posterior": name, "memory": megabytes, **timing._asdict()}
            print(json.dumps(row), flush=True)
        if tool in ("nutpie", "numpyro") and len(live) == 2:
            worse, better = sorted(live, key=lambda variant: timings[variant].throughput)
            if (
                timings[better].throughput > 1.5 * timings[worse].throughput
                and timings[better].answer < timings[worse].answer
            ):
                live.remove(worse)


if __name__ == "__main__":
    main(*sys.argv[1:])
