"""The panel as a PyMC user would write it. `load(name)` gives the model, and the variables that make the flat point."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from benchmarks import panel


def regression(design, y, beta, sigma):
    pm.Normal("y", design @ beta, sigma, observed=y)
    return ["beta", "sigma"]


def kilpisjarvi(d):
    beta = pm.Normal("beta", [d["pmualpha"], d["pmubeta"]], [d["psalpha"], d["psbeta"]])
    return regression(panel.with_intercept(d["x"]), d["y"], beta, pm.HalfFlat("sigma"))


def kidiq(d):
    design = panel.with_intercept(d["mom_hs"], d["mom_iq"], d["mom_hs"] * d["mom_iq"])
    return regression(design, d["kid_score"], pm.Flat("beta", shape=4), pm.HalfCauchy("sigma", 2.5))


def mesquite(d):
    logs = [np.log(d[k]) for k in ("diam1", "diam2", "canopy_height", "total_height", "density")]
    design = panel.with_intercept(*logs, d["group"])
    return regression(design, np.log(d["weight"]), pm.Flat("beta", shape=7), pm.HalfFlat("sigma"))


def ar5(d):
    design = panel.with_intercept(*[d["y"][5 - k : -k] for k in range(1, 6)])
    return regression(design, d["y"][5:], pm.Normal("beta", 0, 10, shape=6), pm.HalfCauchy("sigma", 2.5))


def diamonds(d):
    centred = d["X"][:, 1:] - d["X"][:, 1:].mean(axis=0)
    mean = pm.StudentT("intercept", nu=3, mu=8, sigma=10) + centred @ pm.Normal("b", 0, 1, shape=24)
    pm.Normal("y", mean, pm.HalfStudentT("sigma", nu=3, sigma=10), observed=d["Y"])
    return ["b", "intercept", "sigma"]


def eight_schools(d):
    theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", 0, 1, shape=8)
    pm.Normal("y", theta, d["sigma"], observed=d["y"])
    return ["z", "mu", "tau"]


def mixture(d):
    mu = pm.Normal("mu", 0, 2, shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1])
    weight = pm.Beta("weight", 5, 5)
    pm.NormalMixture("y", pt.stack([weight, 1 - weight]), mu, pm.HalfNormal("sigma", 2, shape=2), observed=d["y"])
    return ["mu", "sigma", "weight"]


def garch(d):
    mu, alpha0, alpha1 = pm.Flat("mu"), pm.HalfFlat("alpha0"), pm.Uniform("alpha1", 0, 1)
    beta1 = pm.Uniform("beta1", 0, 1 - alpha1)
    pm.Potential("flat", pt.log(1 - alpha1))
    first = pt.as_tensor(np.float64(d["sigma1"] ** 2))
    shocks = alpha0 + alpha1 * (d["y"][:-1] - mu) ** 2
    later, _ = pytensor.scan(lambda shock, last, b: shock + b * last, [shocks], [first], [beta1])
    pm.Normal("y", mu, pt.sqrt(pt.concatenate([first[None], later])), observed=d["y"])
    return ["mu", "alpha0", "alpha1", "beta1"]


def gp_poisson(d):
    rho, alpha = pm.Gamma("rho", 25, 4), pm.HalfNormal("alpha", 2)
    covariance = alpha**2 * pt.exp(-0.5 * (d["x"][:, None] - d["x"]) ** 2 / rho**2) + 1e-10 * np.eye(11)
    latent = pt.linalg.cholesky(covariance, on_error="nan") @ pm.Normal("z", 0, 1, shape=11)
    pm.Poisson("k", pt.exp(latent), observed=d["k"])
    return ["rho", "alpha", "z"]


def radon(d):
    county, scales, means = d["county_idx"] - 1, pm.HalfNormal("scales", 1, shape=3), pm.Normal("means", 0, 10, shape=2)
    intercept = means[0] + scales[1] * pm.Normal("a", 0, 1, shape=d["J"])
    slope = means[1] + scales[2] * pm.Normal("b", 0, 1, shape=d["J"])
    pm.Normal("y", intercept[county] + d["floor_measure"] * slope[county], scales[0], observed=d["log_radon"])
    return ["scales", "means", "a", "b"]


def logistic(d):
    pm.Bernoulli("y", logit_p=d["design"] @ pm.Normal("beta", 0, 1, shape=d["design"].shape[1]), observed=d["y"])
    return ["beta"]


def load(name, data):
    with pm.Model() as model:
        return model, globals()[name](data)
