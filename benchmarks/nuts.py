"""Effective draws for each gradient: mk.NUTS beside NumPyro's NUTS, on the panel.

    python -m benchmarks.nuts [--only mcmckit|numpyro] [--seeds N] [posterior ...]

The figure is ArviZ's bulk ESS of the worst parameter over the leapfrog steps of the kept draws. It counts gradients,
so the load on the machine doesn't matter.
"""

import argparse

import arviz
import numpy as np

import mcmckit as mk
from benchmarks import panel

CHAINS, DRAWS, NUMPYRO_WARMUP = 4, 1000, 1000
# The panel's garch has a wall, which NumPyro's version transforms away. These two rows give both the same coordinates.
WALLED, SMOOTH = "garch:wall", "garch:share"
OPTIONS = {"diamonds": {"condensed": True}, WALLED: {"walled": True}}


def from_share(x):
    """garch's point, where its last entry is given as beta1 / (1 - alpha1)."""
    return np.concatenate([x[..., :3], x[..., 3:] * (1 - x[..., 2:3])], axis=-1)


def ours(name, seeds):
    """For each seed: the draws, the leapfrog steps and the divergences."""
    posterior = panel.load(name.partition(":")[0])

    def in_shares(x):
        return posterior.log_density(from_share(x)) + np.log1p(-x[2])

    target = mk.Target(in_shares if name == SMOOTH else posterior.log_density, posterior.start, bounds=posterior.bounds)
    for seed in seeds:
        result = mk.sample(target, sampler=mk.NUTS(), draws=DRAWS, seed=seed, diagnose=False, progress=False)
        draws = from_share(result.draws["x"]) if name == SMOOTH else result.draws["x"]
        yield draws, result.sample_stats["n_steps"], result.sample_stats["diverging"]


def numpyros(name, seeds, dense):
    import jax
    from numpyro.infer.hmc import hmc

    from benchmarks import jax_panel

    potential = jax_panel.load(name.partition(":")[0], **OPTIONS.get(name, {}))
    begin, step = hmc(potential, algo="NUTS")

    def transition(state, _):
        state = step(state)
        return state, (state.z, state.num_steps, state.diverging)

    @jax.jit  # The kernel that numpyro.infer.NUTS wraps, so that all chains and seeds share one compilation.
    def chain(key):
        first = begin(potential.start, NUMPYRO_WARMUP, dense_mass=dense, trajectory_length=None, rng_key=key)
        return [field[NUMPYRO_WARMUP:] for field in jax.lax.scan(transition, first, length=NUMPYRO_WARMUP + DRAWS)[1]]

    for seed in seeds:
        chains = map(chain, jax.random.split(jax.random.PRNGKey(seed), CHAINS))
        draws, steps, diverging = map(np.array, zip(*chains, strict=True))
        yield potential.to_panel(draws), steps, diverging


def cell(name, runs):
    """The median figure, with the median count of divergences where there are any."""
    posterior, rows = panel.load(name.partition(":")[0]), []
    for draws, steps, diverging in runs:
        ess = min(float(arviz.ess(draws[..., index], method="bulk")) for index in range(draws.shape[2]))
        rows.append((ess / steps.sum(), diverging.sum(), not posterior.matches(draws)))
    (figure, divergences, _), wrong = np.median(rows, axis=0), any(row[2] for row in rows)
    return f"{figure:#.3g}" + f" ({divergences:.0f})" * bool(divergences) + " off the reference" * wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*panel.BUILDERS, WALLED, SMOOTH])
    parser.add_argument("--only", choices=["mcmckit", "numpyro"])
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    seeds = range(1, options.seeds + 1)
    columns = {
        "mcmckit": lambda name: ours(name, seeds),
        "NumPyro, diagonal": lambda name: numpyros(name, seeds, dense=False),
        "NumPyro, dense": lambda name: numpyros(name, seeds, dense=True),
    }
    columns = {title: runs for title, runs in columns.items() if title.lower().startswith(options.only or "")}
    skipped = {("radon", "NumPyro, dense")}  # It takes minutes.
    print("| posterior |", " | ".join(columns), "|\n|" + " --- |" * (len(columns) + 1))
    for name in options.names:
        cells = ("not run" if (name, title) in skipped else cell(name, runs(name)) for title, runs in columns.items())
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
