"""Three posteriors of the panel as models, against the plain functions: `python -m benchmarks.models`.

Prints the model's cost over the function's: for one evaluation as written, and for a whole run to the default stop.
"""

import time
import timeit

import numpy as np

import mcmckit as mk
from benchmarks import panel
from mcmckit import dist

SEEDS = range(7)


@mk.model
def eight_schools(m, d):
    z = m.param("z", dist.Normal(0, 1), shape=8)
    mu = m.param("mu", dist.Normal(0, 5))
    tau = m.param("tau", dist.HalfCauchy(5))
    theta = m.derived("theta", mu + tau * z)
    m.observe("y", dist.Normal(theta, d["sigma"]), d["y"])


@mk.model
def kidiq(m, d):
    beta = m.param("beta", dist.Flat(), shape=4)
    sigma = m.param("sigma", dist.HalfCauchy(2.5))
    m.observe("score", dist.Normal(d["design"] @ beta, sigma), d["kid_score"])


@mk.model
def radon(m, d):
    scales = m.param("scales", dist.HalfNormal(1), shape=3)
    means = m.param("means", dist.Normal(0, 10), shape=2)
    intercept = means[0] + scales[1] * m.param("intercept_z", dist.Normal(0, 1), shape=d["J"])
    slope = means[1] + scales[2] * m.param("slope_z", dist.Normal(0, 1), shape=d["J"])
    expected = intercept[d["county"]] + d["floor_measure"] * slope[d["county"]]
    m.observe("log_radon", dist.Normal(expected, scales[0]), d["log_radon"])


MODELS = {"eight_schools": eight_schools, "kidiq": kidiq, "radon": radon}


def bind(name):
    d = panel.data(name)
    if name == "kidiq":
        d["design"] = panel.with_intercept(d["mom_hs"], d["mom_iq"], d["mom_hs"] * d["mom_iq"])
    if name == "radon":
        d["county"] = d["county_idx"] - 1
    return MODELS[name](d)


def flat_draws(result):
    """The parameters end to end, as the plain function has them."""
    arrays = [array for name, array in result.draws.items() if name not in result.extras]
    return np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays], axis=2)


def seconds(function, *args, **kwargs):
    began = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - began


def compare(name):
    plain, model = panel.load(name), bind(name)
    start = model.start
    calls = (lambda: model.log_density(**start), lambda: plain.log_density(plain.start))
    one = [min(timeit.repeat(call, number=2000, repeat=7)) for call in calls]
    runs = []
    for compile in ("auto", True):
        options = [{"seed": seed, "compile": compile, "progress": False} for seed in SEEDS]
        ours = np.median([seconds(lambda o=o: mk.sample(bind(name), **o)) for o in options])
        theirs = np.median(
            [seconds(mk.sample, plain.log_density, plain.start, bounds=plain.bounds, **o) for o in options]
        )
        runs.append(ours / theirs)
    return one[0] / one[1], *runs


if __name__ == "__main__":
    print("| posterior | one evaluation | a default run | a compiled run |\n| --- | --- | --- | --- |")
    for name in MODELS:
        print(f"| {name} | {' | '.join(f'{ratio:.2f}' for ratio in compare(name))} |", flush=True)
