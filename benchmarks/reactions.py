"""Gillespie's method against rebop, on the SIR epidemic. Run `python -m benchmarks.reactions`; it needs rebop."""

import timeit

import numpy as np
import rebop

from mcmckit import targets

BETA, GAMMA = 0.5, 0.2


def compare(label, start, days, paths, repeats, wanted):
    peer = rebop.Gillespie()
    peer.add_reaction(BETA / sum(start), ["S", "I"], ["I", "I"])
    peer.add_reaction(GAMMA, ["I"], ["R"])
    counts, rng = dict(zip("SIR", start, strict=True)), np.random.default_rng(1)

    def theirs(count):
        return [peer.run(counts, tmax=days, nb_steps=days, rng=rng) for _ in range(count)]

    def ours(count):
        return targets.SIR(BETA, GAMMA, start).simulate(np.arange(days + 1), count, rng).values

    ours(1), theirs(1)
    # Taking turns spreads any other load on the machine over both.
    runs = [[timeit.timeit(lambda f=f: f(paths), number=1) for f in (ours, theirs)] for _ in range(repeats)]
    mine, other = np.min(runs, axis=0)
    last = ours(paths)[:, -1]
    events = (start[0] - last[:, 0] + last[:, 2] - start[2]).sum()
    print(
        f"{label}: mcmckit {mine:.3f} s ({mine / events * 1e9:.0f} ns an event), rebop {other:.3f} s, "
        f"{other / mine:.2f} times as fast (wanted: {wanted})"
    )


if __name__ == "__main__":
    compare("one path of 2,000,000 people", (1_999_000, 1000, 0), 120, 1, repeats=15, wanted=1)
    compare("10,000 paths of 1,000 people", (990, 10, 0), 60, 10_000, repeats=1, wanted=10)
