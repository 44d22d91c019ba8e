"""The gauntlet's answers belong to its functions, and its judge tells right from wrong."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import mcmckit as mk
from benchmarks import gauntlet
from benchmarks.gauntlet import Errors, Run, judge, missed
from benchmarks.gauntlet_targets import BUILDERS, load
from mcmckit.errors import CompileError

EXACT = [name for name in BUILDERS if name != "gp_poisson"]


def exact(name, n, seed=0):
    return load(name).exact(np.random.default_rng(seed), n)


def log_densities(case, draws):
    points = [dict(zip(draws, values, strict=True)) for values in zip(*draws.values(), strict=True)]
    named = isinstance(case.start, dict)
    return np.array([case.log_density(**point) if named else case.log_density(point["x"]) for point in points])


@pytest.mark.parametrize("name", EXACT)
def test_exact_draws_are_judged_right(name):
    case, n = load(name), 10_000
    mk.Target(case.log_density, case.start, bounds=case.bounds)
    draws = {key: array.reshape(4, -1, *array.shape[1:]) for key, array in exact(name, n).items()}
    errors = judge(case, draws)
    kurtosis = np.mean(((case.quantities(draws) - case.mean) / case.sd) ** 4, axis=(0, 1)).max()
    assert errors.right
    assert errors.mean < 5 / np.sqrt(n)
    assert errors.sd < 5 * np.sqrt(kurtosis / (4 * n))
    assert errors.weight < 5 * 0.5 / np.sqrt(n)
    # With 1,000 draws, 20% is then four standard errors of a deviation.
    assert kurtosis < 11


def drift(case, draws):
    """The mean change of the log-density in a Metropolis step towards or away from another draw, in errors."""
    rng, n = np.random.default_rng(1), len(next(iter(draws.values()))) // 3
    here, moved = ({key: array[:n] for key, array in draws.items()} for _ in range(2))
    lengths = 10 ** rng.uniform(-1, 0, n)
    for key, array in draws.items():
        if array.dtype.kind == "f":
            moved[key] = here[key] + ((array[n : 2 * n] - array[2 * n :]).T * lengths).T
    target = mk.Target(case.log_density, case.start, bounds=case.bounds)
    inside = target._space.contains(target._space.join(moved, (n,)))
    before, after = (log_densities(case, {key: a[inside] for key, a in side.items()}) for side in (here, moved))
    change = np.nan_to_num(after - before, neginf=-1e3)
    expected = change * np.exp(np.minimum(change, 0))
    return expected.sum() / max(np.linalg.norm(expected), 1e-300)


# Such steps show nothing on a flat density, nor without a real parameter, and don't wrap.
@pytest.mark.parametrize("name", [name for name in EXACT if name not in ("ball", "ising", "seam")])
def test_exact_draws_are_at_rest_under_the_function(name):
    assert abs(drift(load(name), exact(name, 1500))) < 4


def test_draws_of_another_function_are_not_at_rest():
    case = load("banana")
    assert drift(replace(case, log_density=lambda x: 3 * case.log_density(x)), exact("banana", 1500)) > 4


def test_planted_errors_are_flagged():
    case, x = load("skewed_40d"), exact("skewed_40d", 10_000)["x"]
    one = np.arange(40) == 17
    assert not judge(case, {"x": x + 0.25 * case.sd * one}).right
    for change in (-0.25, 0.25):
        assert not judge(case, {"x": x + change * (x - case.mean) * one}).right
    assert not judge(case, {"x": np.where(one, np.nan, x)}).right
    assert not judge(case, {"x": x[:0]}).right


def test_a_wrong_weight_is_flagged_where_the_moments_pass():
    x = exact("two_wells", 10_000)["x"]
    x[:1500] = np.abs(x[:1500])
    errors = judge(load("two_wells"), {"x": x})
    assert not errors.right
    assert errors._replace(weight=0).right


def test_each_total_can_miss():
    good = Run("ring", "off", 0, True, Errors(0, 0, 0), True, 0.01, 0.01)
    wrong = replace(good, errors=Errors(1, 0, 0))
    assert missed([good] * 99 + [wrong]) == []
    assert missed([good] * 98 + [wrong] * 2) == ["wrong yet converged"]
    assert missed([good] * 84 + [replace(good, converged=False)] * 16) == ["right and converged"]
    assert missed([replace(good, evidence_error=-0.2, stated_error=0.1)]) == ["evidence within 0.1"]
    assert missed([replace(good, evidence_error=0.05)]) == ["evidence within three errors"]
    assert len(missed([replace(good, evidence_error=np.nan)])) == 2
    assert "| ring | 1 of 2 | 1 of 2 | 2 of 2 | 2 of 2 |" in gauntlet.table([good, wrong])
    assert gauntlet.totals([good, wrong]).count("MISSED") == 2


def test_a_run_falls_back_when_it_cannot_compile_and_records_a_crash(monkeypatch):
    def sample(*args, compile, **options):
        if compile != "auto":
            raise CompileError("no")
        report, evidence = SimpleNamespace(converged=True, problems=[]), SimpleNamespace(value=0.5, error=0.1)
        draws = exact("funnel", 4000)
        return SimpleNamespace(draws=draws, report=report, evaluations=9, method="exact", log_evidence=evidence)

    monkeypatch.setattr(mk, "sample", sample)
    assert "on>auto  0 converged right" in str(row := gauntlet.run("funnel", "on", 0))
    assert row.evidence_error == 0.5
    assert "raised CompileError" in str(row := gauntlet.run("funnel", "off", 0))
    assert not row.converged
