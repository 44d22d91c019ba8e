"""The discrete stochastic models test suite (Evans, Gillespie and Wilkinson 2008), from the folder $DSMTS.

The suite asks for |Z| < 3 and |Y| < 5, and expects a few failures by chance. They come in clusters, as the times
share their paths. So a species may fail Z at a fifth of its times, but never by far; and Y's limit is scaled by
its standard deviation in the cases whose counts are far from normal. A case that fails is carried on to
ten times the paths, the first ones included, under the same limits: a real bias then grows threefold, and a chance
one shrinks. Run with -s to see the suite's own counts.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from mcmckit.targets import ReactionNetwork

PATHS = 10_000
Z_FAILURES = 10
Z_NEVER = 4.5  # Over about 1,000 points, a false alarm has a chance below 1%.
Y_DEVIATION = {"001-03": 6.9, "001-04": 1.7, "004-03": 1.7}
LIGHT = ["001-01", "001-04", "001-07", "001-11", "002-01", "002-02", "002-03", "002-06", "003-01", "003-02", "004-01"]
HEAVY = ["001-03", "001-05", "002-04", "004-02", "004-03"]


def side(counts):
    return " + ".join(f"{count} {name}" for name, count in counts.items())


@pytest.mark.parametrize("name", LIGHT + [pytest.param(name, marks=pytest.mark.slow) for name in HEAVY])
def test_case(name):
    if not os.environ.get("DSMTS"):
        pytest.skip("Set DSMTS to the folder that holds the suite's cases as JSON.")
    if name in HEAVY:
        pytest.importorskip("numba")
    case = json.loads((Path(os.environ["DSMTS"]) / f"{name}.json").read_text())
    reactions = [(f"{side(r['reactants'])} -> {side(r['products'])}", r["rate"]) for r in case["reactions"]]
    network = ReactionNetwork(reactions, case["species"])
    mean, sd = (np.transpose([case[key][species] for species in network.species]) for key in ("mean", "sd"))
    np.testing.assert_allclose(network.mean(case["times"]), mean, rtol=1e-4)
    np.testing.assert_allclose(network.variance(case["times"]), sd**2, rtol=1e-4, atol=1e-9)

    def passes(paths):
        errors = network.simulate(case["times"], paths, seed=int(name.replace("-", ""))).values - mean
        assert not errors[:, 0].any()
        scaled = errors[:, 1:] / sd[1:]
        z = np.abs(np.sqrt(paths) * scaled.mean(axis=0))
        y = np.abs(np.sqrt(paths / 2) * ((scaled**2).mean(axis=0) - 1))
        print(f"{name}, {paths} paths, {z.size} points: Z fails {(z >= 3).sum()} (most {z.max():.2f}),", end=" ")
        print(f"Y fails {(y >= 5).sum()} (most {y.max():.2f})")
        return (z >= 3).sum(axis=0).max() <= Z_FAILURES and z.max() < Z_NEVER and y.max() < 5 * Y_DEVIATION.get(name, 1)

    assert passes(PATHS) or passes(10 * PATHS)
