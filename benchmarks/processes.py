"""Markov chains, hidden Markov models and SDEs against QuantEcon, hmmlearn and diffrax, once compiled.

Run with `python -m benchmarks.processes`, with those three installed.
"""

import timeit

import numpy as np

from mcmckit import dist, targets


def compare(name, ours, theirs, wanted, repeats=5):
    ours(), theirs()
    mine, peer = np.min([[timeit.timeit(run, number=1) for run in (ours, theirs)] for _ in range(repeats)], axis=0)
    print(f"{name:<58}{1e3 * mine:9.2f} ms{1e3 * peer:10.2f} ms{peer / mine:8.1f}x  (wanted {wanted}x)", flush=True)


def random_rows(rows, columns):
    return np.random.default_rng(0).dirichlet(np.ones(columns), rows)


def chain(states, paths, steps):
    import quantecon

    matrix = random_rows(states, states)
    ours, theirs = targets.MarkovChain(matrix), quantecon.MarkovChain(matrix)
    compare(
        f"QuantEcon: {states} states, {paths:,} paths of {steps:,} steps",
        lambda: ours.simulate(steps, paths, seed=1),
        lambda: theirs.simulate_indices(steps + 1, init=0, num_reps=paths, random_state=np.random.default_rng(1)),
        wanted=1,
    )


def hidden(kind, states=4, steps=100_000):
    from hmmlearn import hmm

    matrix, initial = random_rows(states, states), np.full(states, 1 / states)
    if kind == "categorical":
        theirs = hmm.CategoricalHMM(states, implementation="scaling")
        theirs.emissionprob_ = emission = random_rows(states, 6)
    else:
        theirs, emission = hmm.GaussianHMM(states, implementation="scaling"), dist.Normal(np.arange(states), 1)
        theirs.means_, theirs.covars_ = np.arange(states, dtype=float)[:, None], np.ones((states, 1))
    theirs.startprob_, theirs.transmat_ = initial, matrix
    ours = targets.HiddenMarkov(matrix, emission, initial)
    seen = ours.simulate(steps - 1, seed=1).values[0]
    np.testing.assert_allclose(ours.log_density(seen), theirs.score(seen[:, None]), rtol=1e-9)
    name = f"hmmlearn: {kind}"
    compare(f"{name} likelihood, {steps:,}", lambda: ours.log_density(seen), lambda: theirs.score(seen[:, None]), 1)
    for n in (steps // 10, steps):
        compare(
            f"{name} simulation, {n:,}", lambda n=n: ours.simulate(n - 1, seed=1), lambda n=n: theirs.sample(n), 100, 2
        )


def euler(paths=10_000, steps=252):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    times, keys = np.linspace(0, 1, steps + 1), jax.random.split(jax.random.key(1), paths)
    ours = targets.SDE(lambda x, t: 0.05 * x, lambda x, t: 0.2 * x, 100, step=1 / steps)

    def solve(key, noise, **options):
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: 0.05 * x), diffrax.ControlTerm(lambda t, x, _: 0.2 * x, noise(key))
        )
        saved = diffrax.SaveAt(t0=True, steps=True)
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, 1, 1 / steps, 100.0, saveat=saved, max_steps=steps + 1, **options
        ).ys

    # Its quickest noise, for fixed steps.
    theirs = jax.jit(
        jax.vmap(lambda key: solve(key, lambda k: diffrax.UnsafeBrownianPath((), k), adjoint=diffrax.ForwardMode()))
    )
    compare(
        f"diffrax: Euler-Maruyama, {paths:,} paths of {steps} steps",
        lambda: ours.simulate(times, paths, seed=1),
        lambda: theirs(keys).block_until_ready(),
        wanted=3,
    )


if __name__ == "__main__":
    print(f"{'':<58}{'mcmckit':>12}{'peer':>13}")
    for size in ((3, 1, 1_000_000), (100, 1, 1_000_000), (10, 1_000, 1_000)):
        chain(*size)
    hidden("categorical")
    hidden("normal")
    euler()
